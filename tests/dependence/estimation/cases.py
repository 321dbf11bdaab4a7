"""Data for the tests of the fitter: the paper's scores, and Gaussian fields drawn without the package's simulator."""

import functools

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites


def pair_data(scores, sites, columns=None, pairs="auto", cutoff=None):
    scores = np.clip(scores, 1e-6, 1 - 1e-6)
    usable, _ = usable_pairs(scores, choose_pairs(sites, pairs, cutoff))
    return PairData(scores, columns or {}, usable)


@functools.cache
def paper_scores(shared):
    return xr.load_dataset(shared / "data" / "ecad_uniform_scores.nc").transpose("year", ...)


def paper_data(shared, altitude=None, order=slice(None)):
    ds = paper_scores(shared).isel(station=order)
    columns = {}
    if isinstance(altitude, str):
        columns = {"alt": ds[altitude].values[None] / 1000, "t": (ds.year.values[:, None] - 1917) / 102}
    return pair_data(ds.U.values, Sites(ds.lon.values, ds.lat.values, True), columns)


def scattered(count, seed=0):
    return Sites(*np.random.default_rng(seed).random((2, count)), False)


def gaussian_scores(sites, years, length=0.5, *, ratio=1.0, angle=0.0, smoothness=1.0, seed=0):
    """Scores of a Gaussian field whose range is `length` √ratio along `angle`, and `length` / √ratio across it."""
    first, second = np.indices((len(sites), len(sites))).reshape(2, -1)
    east, north = sites.separation(first, second)
    turned = (east + 1j * north) * np.exp(-1j * angle)
    distance = np.sqrt(turned.real**2 / ratio + turned.imag**2 * ratio).reshape(len(sites), -1)
    sizes, axes = np.linalg.eigh(np.exp(-((distance / length) ** smoothness)))
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    return ndtr(np.random.default_rng(seed).standard_normal((years, len(sites))) @ root)


def errors(fit):
    return dict(zip(fit.names, np.sqrt(np.diag(fit.covariance)), strict=True))
