"""Fits on arrays, with the fields of a `Request` as keywords."""

from xmaxid.margins.additive.recipes import SMOOTH
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.protocol import Request


def fit_smooth(values, covariates, trend="s(year)", shape="1", **request):
    return SMOOTH.fit(values, covariates, Request(trend, shape=shape, **request))


def fit_local(values, covariates, progress=None, **request):
    return LocalMargins.fit(values, covariates, Request(**request), progress)
