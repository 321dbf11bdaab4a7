"""The ufunc that fits a GEV regression at each site."""

import functools
import math
import threading
from typing import Any

import numba
import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.gev.likelihood import TERMS, evaluate
from xmaxid.kernels.gev.newton import minimise

_BUILDING = threading.Lock()


def _fit(table, count, model, penalty, start, terms, work, theta, system, minimum):  # type: ignore[no-untyped-def]
    for j in range(start.size):
        theta[j] = start[j]
    parts = (count, model[0], model[1], model[2], model[3])
    minimum[0] = minimise(table, parts, penalty, theta, (math.nan, math.nan, False), (math.inf, 1e-8), terms, work)[0]
    if minimum[0] < math.inf:
        minimum[0] = evaluate(table, parts, penalty, theta, terms, system)


@functools.cache
def _ufunc() -> Any:
    types = "void(f8[:,::1], i8, i8[::1], f8, f8[::1], f8[:,::1], f8[:,:,::1], f8[::1], f8[:,::1], f8[::1])"
    return numba.guvectorize([types], "(q,r),(),(m),(),(p),(t,r),(w,q,p)->(p),(q,p),()")(_fit)


def fit_sites(
    tables: Floats, counts: Array, model: Array, penalties: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    """Coefficients, Hessians and minima of `evaluate`, a row a site. A minimum is infinite where the fit failed.

    `model` holds the `Parts` that all sites share, which are all but the first.
    """
    with _BUILDING:
        ufunc = _ufunc()
    sites, size = start.shape
    # The ufunc takes its arrays to be in C order, without checking.
    tables, start = np.ascontiguousarray(tables), np.ascontiguousarray(start)
    theta, systems, minima = np.empty((sites, size)), np.zeros((sites, size + 1, size)), np.empty(sites)
    terms, work = np.empty((TERMS, tables.shape[2])), np.zeros((3, size + 1, size))
    with np.errstate(all="ignore"):  # Trial steps overflow.
        ufunc(tables, counts, model, penalties, start, terms, work, theta, systems, minima)
    return theta, systems[:, :size], minima
