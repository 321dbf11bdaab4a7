"""Dead spells: a gauge repeats one value, often zero, while its neighbours have weather."""

from collections.abc import Iterator

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.network import Network

_LEAST_DAYS = 10  # A shorter run hardly matters to a year's extreme, and sound gauges have them.
_CLASSES = 12  # Of the neighbours' weather. The last holds all from about three times its mean.
_CLASS_WIDTH = 0.25  # Of that mean.
_LEAST_DRY_SPELLS = 20  # With fewer, zero is a value like any other, as it is for wind.
_LONG_RUNS = 0.95  # The quantile of a gauge's runs that shows how its repeats persist, and that few faults cannot move.
_PERSISTENCE = 2.0
"""Shelter and drought last for weeks, so the longest runs are likelier than the usual ones foretell."""


def dead_spells(network: Network, level: float) -> Iterator[Fault]:
    """The size of each is its number of days with a value."""
    around = network.scores_around
    wetness = network.around(np.sqrt(network.values)) if network.is_amount else None
    for gauge, values in enumerate(network.values):
        days = np.flatnonzero(np.isfinite(values + around[gauge]))
        if len(days) < _LEAST_DAYS:
            continue
        own, repeats = values[days], np.diff(_run_numbers(values)[days]) == 0
        surprise = _surprise(own, repeats, None if wetness is None else wetness[gauge, days], around[gauge, days])
        starts = np.flatnonzero(np.r_[True, ~repeats])
        lengths = np.diff(starts, append=len(days))
        if lengths.max() < _LEAST_DAYS:
            continue
        # Were the days independent, a run's sum would pass s with a chance of at most exp(-s).
        evidence = np.add.reduceat(np.r_[0, surprise * repeats], starts)
        scale = _PERSISTENCE * max(1, np.quantile(evidence, _LONG_RUNS) / -np.log(1 - _LONG_RUNS))
        p_values = len(starts) * np.exp(-evidence / scale)
        for run in np.flatnonzero((p_values < level) & (lengths >= _LEAST_DAYS)):
            first, last = days[[starts[run], starts[run] + lengths[run] - 1]]
            yield Fault("dead", gauge, first, last, lengths[run], p_values[run])


def _run_numbers(values: Floats) -> Array:
    """They rise wherever the value changes, also on a day when the neighbours have no data. Gaps end no run."""
    days = np.flatnonzero(np.isfinite(values))
    changes = np.zeros(len(values), int)
    changes[days[1:]] = np.diff(values[days]) != 0
    return np.cumsum(changes)


def _surprise(own: Floats, repeats: Array, wetness: Floats | None, scores: Floats) -> Floats:
    """For each day but the first, -log of how often the gauge repeats its value in such weather.

    After a dry day the weather is the neighbours' `wetness`, and after any other the change of their `scores`.
    A day on which they too stay dry, or the same, is no surprise.
    """
    was_dry, weather = np.zeros(len(repeats), bool), _relative(np.abs(np.diff(scores)))
    if wetness is not None and ((own[:-1] == 0) & ~repeats).sum() >= _LEAST_DRY_SPELLS:
        was_dry = own[:-1] == 0
        weather = np.where(was_dry, _relative(wetness[1:]), weather)
    classes = np.minimum(np.ceil(weather / _CLASS_WIDTH), _CLASSES - 1).astype(int) + _CLASSES * was_dry
    chance = (np.bincount(classes, repeats) + 1) / (np.bincount(classes) + 2)
    return np.where(weather > 0, -np.log(chance)[classes], 0)


def _relative(sizes: Floats) -> Floats:
    """Over the mean of those that are not zero."""
    return sizes / sizes[sizes > 0].mean() if sizes.any() else sizes
