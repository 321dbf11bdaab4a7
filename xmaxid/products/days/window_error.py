"""What the error of the persistence adds to a regional answer over several days."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Floats
from xmaxid.days.persistence import ERROR_WINDOWS
from xmaxid.model.days import DayModel
from xmaxid.products.days.day_region import DayRegion
from xmaxid.products.events.dependence_moves import STEP
from xmaxid.products.events.draws import Draws

# An extent's levels come from the same persistence, so its error cancels.
_IN_UNITS_OF_THE_DATA = ("mean", "max", "min")


def independent_shifts(error: Floats, count: int) -> Floats:
    """Evenly spread normal shifts [replicate, ...], in a fixed order that is unrelated to those of other errors."""
    normal = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
    return np.multiply.outer(normal, error)


def with_window_error(
    shifts: Floats | None,
    days: DayModel,
    region: DayRegion,
    draws: Draws,
    answer: Callable[[Draws], Floats],
    count: int,
) -> Floats | None:
    """The `shifts` of an answer in each of `count` replicates, with that of one more, independent error."""
    if region.kind not in _IN_UNITS_OF_THE_DATA or (region.lengths == 1).all():
        return shifts
    errors = np.interp(np.log(region.lengths), np.log([1, *ERROR_WINDOWS]), [0, *days.settings.window_errors])
    unit = draws.statistic if region.is_amount else draws.statistic.std(axis=2, keepdims=True)
    step = STEP * errors[:, None] * unit
    below, above = (answer(Draws(draws.statistic + sign * step, draws.weights, draws.group)) for sign in (-1, 1))
    slope = np.nan_to_num(above - below, posinf=0, neginf=0) / (2 * STEP)
    return np.asarray(independent_shifts(slope, count) + (0 if shifts is None else shifts))
