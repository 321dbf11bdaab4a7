"""Would a model fit clearly better with its smoothness, nugget or anisotropy free? A score test on few pairs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import fdtrc

from xmaxid.dependence.estimation.search import (
    FIRST_PAIR_YEARS,
    ROUGH_SLACK,
    Objective,
    PointByRecord,
    some_pairs,
)
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.uncertainty import FEWEST_RECORDS_TO_CHOOSE, firm_inverse
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import OPTIONAL, open_options
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import unit_range
from xmaxid.errors import Argument, Message

_SIGNIFICANT = 0.001  # With three options, a right model gets a warning in about one fit of 300.
# Long records show up trifles too. To matter, freeing must move the range by a tenth, about the width of its bounds
# on real data, or gain a hundredth of the log-likelihood.
_NOTABLE_MOVE, _NOTABLE_GAIN = np.log(1.1), 0.01
_Q = 0.9  # It is the default of the dependence range.


def lack_of_fit(
    data: PairData, fitted: Parameters, free: Iterable[str], fixed: Mapping[str, Any] | None, penalty: Iterable[float]
) -> list[str]:
    """One warning, or none. Only a model that fails the test is fitted again, roughly, to say what would change."""
    free, penalty = tuple(free), tuple(penalty)
    options = open_options(fitted.family, list(data.columns), free, fixed)
    few = some_pairs(data, FIRST_PAIR_YEARS)
    if not options or np.count_nonzero(few.record_weight) < FEWEST_RECORDS_TO_CHOOSE:
        return []
    space = Space(data, fitted.family, (*free, *options), fixed, penalty)
    few = space.standardised(few)
    point = Objective(few, space)(space.coordinates(fitted), quick=True)
    if not point.is_finite:
        return []
    failed = [option for option in options if _p_value(point, space, few, option, options) < _SIGNIFICANT]
    if not failed:
        return []
    spaces = (Space(data, fitted.family, freed, fixed, penalty) for freed in (free, (*free, *failed)))
    (before, old_range, _), (after, new_range, wider) = (_rough_fit(few, own, fitted) for own in spaces)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, gain = np.divide(new_range, old_range), (after - before) / abs(before)
        if not (abs(np.log(ratio)) > _NOTABLE_MOVE or gain > _NOTABLE_GAIN):
            return []
    values = ", ".join(f"{OPTIONAL[option][0]} = {getattr(wider, OPTIONAL[option][0]):.2f}" for option in failed)
    move = f"about {ratio:.2g} times what it is now" if 0 < ratio < np.inf else "very different"
    move = "about the same" if f"{ratio:.1f}" == "1.0" else move
    found = f" the model would fit clearly better ({values}), and the dependence range would be {move}. Free "
    remedy = "that" if len(failed) == 1 else "those", ", or let ", Argument("model", "auto"), " choose."
    return [Message("With ", Argument("free", failed if len(failed) > 1 else failed[0]), found, *remedy)]


def _p_value(point: PointByRecord, space: Space, data: PairData, option: str, options: Iterable[str]) -> float:
    """Hotelling's test of the years' gradients, less the part that the fitted parameters would take up."""
    own = np.flatnonzero(np.isin(space.names, OPTIONAL[option]))
    unfitted = np.isin(space.names, [name for other in options for name in OPTIONAL[other]])
    rest = np.flatnonzero(~unfitted & (point.x > space.lower) & (point.x < space.upper))
    slopes = firm_inverse(point.information[np.ix_(rest, rest)], data) @ point.information[np.ix_(rest, own)]
    gradients, weight = point.by_record[:, own] - point.by_record[:, rest] @ slopes, data.record_weight
    total, records = gradients.sum(axis=0), np.count_nonzero(weight)
    if option == "nugget" and total[0] <= 0:
        return 1.0
    centred = gradients - np.outer(weight / weight.sum(), total)
    statistic = total @ np.linalg.pinv(centred.T @ centred) @ total * (records - len(own)) / (records * len(own))
    return float(fdtrc(len(own), records - len(own), statistic))


def _rough_fit(data: PairData, space: Space, start: Parameters) -> tuple[float, float, Parameters]:
    """The log-likelihood at the top, the dependence range there at the mean covariates, and the parameters."""
    objective, x = Objective(data, space), space.coordinates(start)
    point = objective.maximise(x, None, ROUGH_SLACK).point if space.names else objective(x)
    top = space.inner(point.x)
    return point.value, unit_range(top, _Q)[0] * np.exp(top.log_range[0]), top
