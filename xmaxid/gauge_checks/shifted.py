"""Shifted spells: a gauge agrees better with its neighbours' day before, or day after, than with the same day."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from xmaxid.arrays import Floats
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.network import Network

_LEAST_DAYS = 60  # Fewer hold too few storms for the normal law of their sum.
_LEAST_GAIN = 3.0  # In standard errors: the other day must fit better, and not only less badly than usual.
_LEAST_SHARE = 0.25
"""Of the squared misfit, which the shift must remove. A gauge that is read half a day apart gains less."""
_FURTHEST = 200.0
"""In km from the neighbours. A slow front crosses this in half a day, so beyond it the weather itself may be late."""


def _misfits(network: Network, lag: int) -> Floats:
    """The squared difference between a gauge's score and that of its neighbours `lag` days earlier."""
    around = network.calendar.moved(network.scores_around, lag) if lag else network.scores_around
    return (network.scores - around) ** 2


def shifted_spells(network: Network, level: float) -> Iterator[Fault]:
    """The size is 1 if the gauge's dates are a day late, and -1 if they are early."""
    same_day = _misfits(network, 0)
    for lag in (1, -1):
        for gauge, gains in enumerate(same_day - _misfits(network, lag)):
            if network.distances[gauge] > _FURTHEST:
                continue
            days = np.flatnonzero(np.isfinite(gains))
            gains = gains[days].astype(float)
            for spell in _gaining_spells(gains, 0, len(days)):
                p_value = _p_value(gains, spell)
                if p_value < level and gains[spell].sum() >= _LEAST_SHARE * same_day[gauge, days[spell]].sum():
                    yield Fault("shifted", gauge, days[spell][0], days[spell][-1], lag, p_value)


def _best_spell(gains: Floats) -> slice:
    """The run with the highest sum."""
    sums = np.r_[0, np.cumsum(gains)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return slice(int(np.argmin(sums[: stop + 1])), stop)


def _is_clear(gains: Floats) -> bool:
    return len(gains) >= _LEAST_DAYS and bool(gains.sum() > _LEAST_GAIN * gains.std() * np.sqrt(len(gains)))


def _gaining_spells(gains: Floats, start: int, stop: int) -> Iterator[slice]:
    """The runs that gain clearly, and hold no run that clearly loses."""
    best = _best_spell(gains[start:stop])
    first, end = start + best.start, start + best.stop
    if not _is_clear(gains[first:end]):
        return
    worst = _best_spell(-gains[first:end])
    if _is_clear(-gains[first:end][worst]):
        yield from _gaining_spells(gains, start, first + worst.start)
        yield from _gaining_spells(gains, first + worst.stop, stop)
    else:
        yield from _gaining_spells(gains, start, first)
        yield slice(first, end)
        yield from _gaining_spells(gains, end, stop)


def _p_value(gains: Floats, spell: slice) -> float:
    """Of the spell's mean gain against the loss on other days, for either lag and any two ends that differ by weeks."""
    others = np.delete(gains, spell)
    usual = min(others.mean(), 0) if len(others) >= _LEAST_DAYS else 0
    score = (gains[spell].mean() - usual) / gains[spell].std() * np.sqrt(spell.stop - spell.start)
    return float(ndtr(-score) * (2 * len(gains) / _LEAST_DAYS) ** 2)
