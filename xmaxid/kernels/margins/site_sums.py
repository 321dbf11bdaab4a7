"""Each site's log-likelihood in an additive fit, with its derivatives by the site's own effects."""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Family
from xmaxid.kernels.margins.penalised import LOSS, PREDICTORS, Rules, Values, fill_batch, new_batch, take_values
from xmaxid.kernels.margins.terms import FIRST_FIRST
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros, load, spread, store


class SiteDesign(NamedTuple):
    """How a site's effects give its predictors."""

    offsets: Floats
    """[predictor, record, site]: the predictors with no effects."""
    multipliers: Floats
    """[effect, record, 1 or site]"""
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


class _Lanes(NamedTuple):
    """Of `WIDTH` sites at a time, each as [row, lane]. The `multipliers` are those of one record."""

    effects: Floats
    multipliers: Floats
    loss: Floats
    gradient: Floats
    information: Floats


@inline
def _set_predictors(design: SiteDesign, record: int, sites: Array, lanes: _Lanes, batch: Floats) -> None:
    for predictor in range(3):
        for lane in range(WIDTH):
            batch[PREDICTORS + predictor, lane] = design.offsets[predictor, record, sites[lane]]
    for effect in range(len(design.predictors)):
        if design.multipliers.shape[2] == 1:
            store(lanes.multipliers, effect, spread(design.multipliers[effect, record, 0]))
        else:
            for lane in range(WIDTH):
                lanes.multipliers[effect, lane] = design.multipliers[effect, record, sites[lane]]
        row = PREDICTORS + design.predictors[effect]
        store(batch, row, load(batch, row) + load(lanes.effects, effect) * load(lanes.multipliers, effect))


@inline
def _add_terms(batch: Floats, predictors: Array, lanes: _Lanes) -> None:
    """Only the lower triangle of the information is summed."""
    store(lanes.loss, 0, load(lanes.loss, 0) + load(batch, LOSS))
    for first in range(len(predictors)):
        multiplier = load(lanes.multipliers, first)
        store(lanes.gradient, first, load(lanes.gradient, first) - load(batch, predictors[first]) * multiplier)
        for second in range(first + 1):
            high, low = max(predictors[first], predictors[second]), min(predictors[first], predictors[second])
            weight = load(batch, FIRST_FIRST + high * (high + 1) // 2 + low) * multiplier
            row = first * len(predictors) + second
            store(lanes.information, row, load(lanes.information, row) + weight * load(lanes.multipliers, second))


@kernel
def _fill_sums(
    family: Family,
    rules: Rules,
    data: Values,
    design: SiteDesign,
    effects: Floats,
    sites: Array,
    sums: Sums,
    scratch: tuple[_Lanes, Floats],
) -> None:
    data, design, sums, (lanes, batch) = borrowed((data, design, sums, scratch))
    _, records, all_sites = design.offsets.shape
    count, some = len(design.predictors), np.empty(WIDTH, np.int64)
    for start in range(0, len(sites), WIDTH):
        lanes.loss[:], lanes.gradient[:], lanes.information[:] = 0.0, 0.0, 0.0
        for lane in range(WIDTH):
            some[lane] = sites[min(start + lane, len(sites) - 1)]  # Spare lanes repeat the last site.
            for effect in range(count):
                lanes.effects[effect, lane] = effects[some[lane], effect]
        for record in range(records):
            take_values(data, record * all_sites, some, batch)
            _set_predictors(design, record, some, lanes, batch)
            fill_batch(family, rules, batch)
            _add_terms(batch, design.predictors, lanes)
        for lane, site in enumerate(some):
            sums.log_likelihood[site] = -lanes.loss[0, lane]
            for first in range(count):
                sums.gradient[site, first] = lanes.gradient[first, lane]
                for second in range(first + 1):
                    total = lanes.information[first * count + second, lane]
                    sums.information[site, first, second] = sums.information[site, second, first] = total


def fill_sums(
    family: Family, rules: Rules, data: Values, design: SiteDesign, effects: Floats, sites: Array, sums: Sums
) -> None:
    """Fill the `sums` of those `sites`, at their `effects` [site, effect]."""
    count = len(design.predictors)
    lanes = _Lanes(*(aligned_zeros(rows, WIDTH) for rows in (count, count, 1, count, count**2)))
    _fill_sums(family, rules, data, design, effects, sites, sums, (lanes, new_batch()))
