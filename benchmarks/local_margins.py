"""Whether unpenalised local GEV fits reach as high a likelihood as SciPy's."""

import warnings

import numpy as np
from scipy.stats import genextreme

from benchmarks.speed.inputs import nrcan
from benchmarks.unit import report
from xmaxid.margins.gev import Gev
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.protocol import Request

CELLS = 100


def beside_scipy(name, values):
    values = values[:, np.linspace(0, values.shape[1] - 1, CELLS).astype(int)]
    ours = LocalMargins.fit(values, {}, Request(shape_penalty=None), progress=False)
    with warnings.catch_warnings(action="ignore"):  # Its trial steps overflow.
        theirs = np.array([genextreme.fit(series) for series in values.T]).T
    gain = ours.estimates.log_likelihoods - genextreme.logpdf(values, *theirs).sum(axis=0)
    comparable = np.abs(theirs[0]) <= Gev.shape_limit
    worse = np.sum(comparable & ~(gain > -1e-6))
    report(f"{name}: lower likelihood than SciPy's, of {comparable.sum()} within the bounds", worse, "cells", at_most=0)
    report(f"{name}: SciPy's log-likelihood lower by over 0.01, of {CELLS}", np.sum(gain > 0.01), "cells")


def run(unit=None):
    rain = nrcan().values.reshape(30, -1).astype(float)
    beside_scipy("NRCAN", rain[:, np.isfinite(rain).all(axis=0)])
    beside_scipy("Simulated heat", genextreme.rvs(0.2, 30, 2, (70, 10_000), random_state=0))


if __name__ == "__main__":
    run()
