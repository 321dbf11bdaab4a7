"""The windows of a year on which a user's function is worth calling.

Most functions are highest when the area's mean or its highest site is high. Nothing says so of a given one, so it is
called on every window of some trial years, which show how far down that order its worst window can lie.
"""

import numpy as np

from xmaxid.arrays import Array, Floats

TRIAL_YEARS = 40
_FEWEST_TELLING = 30  # Of the trial years. One in which the function never changes tells nothing.
# Another year's worst window lies deeper than those of all trial years once in 41 times. A list is so many times as
# long as that, and has some more windows for the candidates that other margins may make the worst.
_SAFETY, _SPARE = 2, 5


def likeliest_first(means: Array) -> Array:
    """The windows [year, window] of values [year, window, site], by the better of their ranks in mean and maximum."""
    ranks = [np.argsort(-each, axis=1).argsort(axis=1) for each in (means.mean(axis=2), means.max(axis=2))]
    return np.argsort(np.minimum(*ranks), axis=1, kind="stable")


def depths(means: Array, severity: Floats) -> Array:
    """How many of `likeliest_first` it takes to reach the highest `severity` [year, window], in the years that tell."""
    in_order = np.take_along_axis(severity, likeliest_first(means), axis=1)
    return np.asarray(1 + in_order.argmax(axis=1)[in_order.max(axis=1) > in_order.min(axis=1)])


def shortlist_length(found: Array) -> int | None:
    """From the `depths` of the trial years. None stands for all windows."""
    return _SAFETY * int(found.max()) + _SPARE if len(found) >= _FEWEST_TELLING else None
