"""Whether unseen years support a covariate of the sites, such as altitude, in the log range.

Ranges that differ lower the correlation by the square of their difference, which no gradient at zero can see. So the
covariate is not judged by a quadratic, as the other options are, but by fits without it and with either sign of it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.left_out_years import CAUTION
from xmaxid.dependence.estimation.margin_error import gradients_through_margins
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search import (
    GAP_SHARE,
    PILOT_PAIR_YEARS,
    ROUGH_SLACK,
    Objective,
    flat_start,
    rough_top,
    some_pairs,
)
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.start import FIRST_EFFECT
from xmaxid.dependence.estimation.uncertainty import firm_inverse, repetition
from xmaxid.dependence.likelihood import PairData

# In units of a true log-likelihood. It asks for about 2.4 standard errors, since chance has two signs to try.
LEAST_MERIT = 1.5


class Verdict(NamedTuple):
    """`gain` is in log-likelihood on unseen years. `top` has the coordinates of the fit that won, if one was made."""

    is_kept: bool
    gain: float
    top: Floats | None = None


def judge_covariate(
    data: PairData, family: str, free: Iterable[str], fixed: Mapping[str, Any], margins_are_known: bool
) -> Verdict:
    """The covariate is the last column of `data`."""
    pilot, free = some_pairs(data, PILOT_PAIR_YEARS), tuple(free)
    plain, space = Space(without_splines(data, 1), family, free, fixed), Space(data, family, free, fixed)
    bare = plain.standardised(without_splines(pilot, 1))
    start = flat_start(bare, plain, 0, lambda steps: None)

    standardised = space.standardised(pilot)
    best = rough_top(Objective(standardised, space), np.append(start, -FIRST_EFFECT))
    top = best.point
    without = Objective(bare, plain).maximise(top.x[:-1], best.correction[:-1, :-1], ROUGH_SLACK, top.value, GAP_SHARE)
    if not margins_are_known:
        top = replace(top, by_cluster=top.by_cluster + gradients_through_margins(standardised, space, top.x))

    # One parameter gains `unit` more on the years that it was fitted to than on unseen ones.
    unit = repetition(top, firm_inverse(top.information, pilot), np.array([len(top.x) - 1]), pilot.cluster_weight)
    gain = top.value - without.point.value - unit
    is_kept = gain - CAUTION * unit > LEAST_MERIT * unit
    on_all_pairs = gain * data.record_weight.sum() / pilot.record_weight.sum()
    return Verdict(bool(is_kept), float(on_all_pairs), top.x if is_kept else without.point.x)
