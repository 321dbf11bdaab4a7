"""The ufunc that fits a GEV regression at each site."""

import functools
import math
import threading
from typing import Any

import numba
import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.local_likelihood import TERMS, Layout, evaluate
from xmaxid.kernels.local_newton import minimise
from xmaxid.kernels.options import kernel

_BUILDING = threading.Lock()


@kernel
def _fit_site(
    table: Floats, layout: Layout, penalty: float, starts: Floats, terms: Floats, work: Floats, theta: Floats, system: Floats
) -> float:
    """The best of the minima from `starts`. A long record with a moderate shape has one, and needs one start."""
    count, _, shape_at = layout
    best, trial = math.inf, work[2, 2]
    for start in range(starts.shape[0]):
        for j in range(theta.size):
            trial[j] = starts[start, j]
        value = minimise(table, layout, penalty, trial, (math.nan, math.nan), (math.inf, 1e-8), terms, work)[0]
        if value < best - 1e-7:
            best = value
            for j in range(theta.size):
                theta[j] = trial[j]
        # The penalty hides the far minima as well as five more values for each unit of its weight would.
        if best < math.inf and count + 5 * penalty >= 10 * theta.size and abs(theta[shape_at]) < 0.35:
            break
    return evaluate(table, layout, penalty, theta, terms, system) if best < math.inf else math.inf


def _fit(table, count, scale_at, shape_at, penalty, starts, terms, work, theta, system, minimum):  # type: ignore[no-untyped-def]
    minimum[0] = _fit_site(table, (count, scale_at, shape_at), penalty, starts, terms, work, theta, system)


@functools.cache
def _ufunc() -> Any:
    types = "void(f8[:,::1], i8, i8, i8, f8, f8[:,::1], f8[:,::1], f8[:,:,::1], f8[::1], f8[:,::1], f8[::1])"
    return numba.guvectorize([types], "(q,r),(),(),(),(),(k,p),(t,r),(w,q,p)->(p),(q,p),()")(_fit)


def fit_sites(
    tables: Floats, counts: Array, scale_at: int, shape_at: int, penalties: Floats, starts: Floats
) -> tuple[Floats, Floats, Floats]:
    """Coefficients, Hessians and minima of `evaluate`, a row a site. A minimum is infinite where the fit failed."""
    with _BUILDING:
        ufunc = _ufunc()
    sites, _, size = starts.shape
    theta, systems, work = np.zeros((sites, size)), np.zeros((sites, size + 1, size)), np.zeros((3, size + 1, size))
    terms = np.empty((TERMS, tables.shape[2]))
    # The ufunc takes its inputs to be in C order, without checking.
    tables, starts = np.ascontiguousarray(tables), np.ascontiguousarray(starts)
    with np.errstate(all="ignore"):  # Trial steps overflow.
        minima = ufunc(tables, counts, scale_at, shape_at, penalties, starts, terms, work, theta, systems, np.empty(sites))[2]
    return theta, systems[:, :size], minima
