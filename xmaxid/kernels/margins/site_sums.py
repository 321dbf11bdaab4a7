"""Each site's log-likelihood in an additive fit, with its derivatives by the site's own effects."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Family
from xmaxid.kernels.margins.terms import FIRST_FIRST, TERMS, Rules, Values, penalised_loss
from xmaxid.kernels.options import fast_kernel, kernel
from xmaxid.kernels.simd.borrowing import borrowed


class SiteDesign(NamedTuple):
    """How a site's effects give its predictors."""

    offsets: Floats
    """[site, predictor, record]: the predictors with no effects."""
    multipliers: Floats
    """[1 or site, effect, record]"""
    predictors: Array
    """[effect]: the one that each adds to."""


class Sums(NamedTuple):
    """Over each site's values."""

    log_likelihood: Floats
    """[site]"""
    gradient: Floats
    """[site, effect]"""
    information: Floats
    """[site, effect, effect]"""


@fast_kernel
def _add_up(terms: Floats, multipliers: Floats, predictors: Array, gradient: Floats, information: Floats) -> None:
    """Set one site's `gradient` and `information` from its `terms` [term, record]."""
    for first in range(len(predictors)):
        total = 0.0
        for record in range(terms.shape[1]):
            total -= terms[predictors[first], record] * multipliers[first, record]
        gradient[first] = total
        for second in range(first + 1):
            high, low = max(predictors[first], predictors[second]), min(predictors[first], predictors[second])
            row, total = FIRST_FIRST + high * (high + 1) // 2 + low, 0.0
            for record in range(terms.shape[1]):
                total += terms[row, record] * multipliers[first, record] * multipliers[second, record]
            information[first, second] = information[second, first] = total


@kernel
def fill_sums(
    family: Family, rules: Rules, data: Values, design: SiteDesign, effects: Floats, sites: Array, sums: Sums
) -> None:
    """Fill the `sums` of those `sites`, at their `effects` [site, effect]. The `data` run site by site."""
    data, design, sums = borrowed(data), borrowed(design), borrowed(sums)
    records = design.offsets.shape[2]
    terms, predictors = np.empty((TERMS, records)), np.empty((3, records))
    for site in sites:
        multipliers = design.multipliers[min(site, len(design.multipliers) - 1)]
        for predictor in range(3):
            for record in range(records):
                predictors[predictor, record] = design.offsets[site, predictor, record]
        for effect in range(len(design.predictors)):
            predictor, size = design.predictors[effect], effects[site, effect]
            for record in range(records):
                predictors[predictor, record] += size * multipliers[effect, record]
        loss = 0.0
        for record in range(records):
            index = site * records + record
            if math.isfinite(data.values[index]):
                own = predictors[0, record], predictors[1, record], predictors[2, record]
                loss += penalised_loss(family, rules, data, index, own, terms, record)
            else:
                for row in range(TERMS):
                    terms[row, record] = 0.0
        sums.log_likelihood[site] = -loss
        _add_up(terms, multipliers, design.predictors, sums.gradient[site], sums.information[site])
