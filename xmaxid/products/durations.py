"""Make the answers for sums over several windows agree.

The wettest five days of a year hold at least as much as its wettest day, so the true levels cannot cross; fits that
are made apart can. Each window's distribution is therefore replaced by the greatest of its own and the shorter
windows', quantile by quantile. That is again a distribution. Its level is the greatest of their levels, and its
chance of passing a value is the greatest of their chances, so that levels and return periods still invert each other.
"""

from collections.abc import Iterable

import xarray as xr

from xmaxid.errors import InputError
from xmaxid.labelled.labels import Key
from xmaxid.labelled.tail import Tail
from xmaxid.model.tree import WINDOW, ModelTree

METHOD = (
    "Each window is fitted by itself. A level, and each of its bounds, is then the greatest of the window's own and "
    "of those of all shorter windows; return periods and probabilities are those of these levels. The variable "
    "'adjusted' marks where a shorter window's number was taken."
)
LEVELS = ("return_level", "regional_level")
CHANCES = ("return_period", "event_return_period", "probability")
RISING_STATISTICS = (None, "site", "max", "min", "mean")
"""What cannot fall when every site's value rises. An extent can, since its threshold rises too."""

_ESTIMATES = (*LEVELS, "return_period", "probability")
_BOUNDS = ("lower", "upper")
_WITH_THE_ESTIMATE = ("monte_carlo_error", "is_lower_bound", "is_upper_bound")


def check_one_window(tree: ModelTree) -> None:
    """Refuse to simulate several windows."""
    if tree.labels.sizes.get(WINDOW, 1) > 1:
        raise InputError(
            "Each window was fitted by itself, so nothing says how they go together in one year, and simulated "
            "durations would cross. Simulate one, as in .maxid.sel(window=...).maxid.simulate(). The levels and "
            "periods of all windows agree: ask return_level or regional_level for those."
        )


def shorter_windows(tree: ModelTree, key: Key) -> list[Key]:
    """The labels that differ from `key` only by a shorter window, and have a model."""
    axis, durations = tree.labels.dims.index(WINDOW), tree.durations or []
    shorter = (at for at, duration in enumerate(durations) if duration < durations[key[axis]])
    return [other for at in shorter if (other := (*key[:axis], at, *key[axis + 1 :])) in tree.models]


def in_order(own: xr.Dataset, shorter: Iterable[xr.Dataset], tail: Tail) -> xr.Dataset:
    """A window's answer, given the answers of the shorter windows to the same question. NaN stays NaN."""
    name = next(name for name in _ESTIMATES if name in own.data_vars)
    # A larger sum passes a high value sooner, and stays under a low one more rarely.
    sign = 1 if name in LEVELS else tail.choose(1, -1) * (1 if name == "probability" else -1)
    adjusted = xr.zeros_like(own[name].variable, bool)
    for other in shorter:
        other = xr.align(own, other, join="left", copy=False)[1]
        own = own.assign_coords({key: v for key, v in other.coords.variables.items() if key not in own.variables})
        keys = [key for key in (name, *_BOUNDS) if key in own and key in other]
        crossed = {key: sign * other[key].variable > sign * own[key].variable for key in keys}
        for key in crossed:
            adjusted = adjusted | crossed[key]
        crossed |= {key: crossed[name] for key in _WITH_THE_ESTIMATE if key in own and key in other}
        own = own.assign({key: _taken(own[key].variable, other[key].variable, at) for key, at in crossed.items()})
    adjusted.attrs = {"long_name": "the estimate or a bound is that of a shorter window"}
    return own.assign(adjusted=adjusted).assign_attrs(durations=METHOD)


def _taken(own: xr.Variable, other: xr.Variable, crossed: xr.Variable) -> xr.Variable:
    taken = own.where(~crossed, other)
    taken.attrs = own.attrs
    return taken
