"""Wild values: a gauge's extreme on a day when its neighbours give no reason for it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.network import Network

_HIGHEST = 5  # The values of an amount that show, at each gauge, what is usual around an extreme.
_TENTH = 0.25  # The root of a tenth, less a little because neighbours fall short of any gauge's wet days.
_SCATTERS = 3.0  # A value within three standard deviations of the neighbours is one of them.
_SOUND = 0.8  # The quantile that gives the spread of the support. Wild values elsewhere hardly move it.
_FREEDOM = 10  # Of Student's law, for the long tail that lone storms give. It holds on records drawn from the model.
_FURTHEST = 30  # The days of any other quantity that show the tail of a gauge's disagreement. Its scale is then ±20%.
_LEAST_RATIO = 2.0  # To the neighbours' expectation. A squall or a shower gives less, however well gauges agree.
_ROUND_SHARE = 0.8  # Of the false alarms, spent on values that end in 0, as a slipped decimal point leaves them.
_BY_CHANCE = 0.1  # The share of values that end in 0 if the observer favours no digit.
_YEAR_WEIGHT = 0.25  # Of the year's mean square in a month's, since some months have next to no rain.
_OTHER_UNITS = 3.0  # If the usual extremes come within this factor of the world's record, the units are wrong.


def wild_values(network: Network, level: float) -> Iterator[Fault]:
    """The size is the value over the neighbours' expectation for an amount, and else the value less that."""
    return _wild_amounts(network, level) if network.is_amount else _wild_departures(network, level)


def _highest(values: Floats, count: int) -> tuple[Array, Array]:
    """The gauges [gauge, 1] that have enough values, and the days [gauge, rank] of their highest."""
    gauges = np.flatnonzero(np.isfinite(values).sum(axis=1) > count)[:, None]
    lowered = np.where(np.isnan(values), np.inf, -values)[gauges[:, 0]]
    days = np.argpartition(lowered, min(count, values.shape[1] - 1), axis=1)[:, :count]
    return gauges, np.take_along_axis(days, np.argsort(np.take_along_axis(lowered, days, axis=1), axis=1), axis=1)


def _wild_amounts(network: Network, level: float) -> Iterator[Fault]:
    """A gauge's record is judged against the network's other extremes; and if it is wild, so is the next value."""
    values = network.values
    squares = network.monthly_mean(values**2)
    squares += _YEAR_WEIGHT * squares.mean(axis=1, keepdims=True)
    roots = np.sqrt(values / np.sqrt(np.where(squares > 0, squares, np.inf)))
    mean, mean_square = network.around(roots), network.around(roots**2)
    at = gauges, days = _highest(np.where(np.isfinite(mean) & (values > 0), values, np.nan), _HIGHEST)
    if not gauges.size:
        return
    days_in_month = network.present.sum(axis=1)[gauges] / len(np.unique(network.calendar.months))
    # The value is taken out of its month's mean square, which it could else decide, but never nine tenths of that.
    without_itself = np.maximum(squares[at] - values[at] ** 2 / days_in_month, squares[at] / 10)
    own = np.sqrt(values[at] / np.sqrt(without_itself))
    # A real storm leaves its neighbours scattered, and a value that is ten times too high leaves them even, at the
    # level of its tenth. The 1 is a usual wet day, so that in the same surroundings a higher value is wilder.
    scatter = np.sqrt((mean_square[at] - mean[at] ** 2).clip(0))
    support = (1 + _SCATTERS * scatter + np.abs(mean[at] - _TENTH * own)) / own
    shortfall = np.log(np.median(support) / support)
    deviation = max(np.quantile(shortfall, _SOUND) / stdtrit(_FREEDOM, _SOUND), 1e-6)
    p_values = stdtr(min(_FREEDOM, len(gauges)), -shortfall / deviation)
    has_right_units = _OTHER_UNITS * np.median(values[at]) < network.limits.value
    is_impossible = has_right_units & (values[at] > network.limits.value)
    p_values[is_impossible] = 0
    for row in np.flatnonzero(p_values[:, 0] < level / _BY_CHANCE):  # No round value has more weight.
        gauge = gauges[row, 0]
        weighted = p_values[row] / _weights_of_round_values(values[gauge], days[row])
        for day, p_value, is_no_weather in zip(days[row], weighted, is_impossible[row], strict=True):
            expected = network.expected[gauge, day]
            ratio = values[gauge, day] / expected if expected > 0 else np.inf
            if p_value >= level or ratio < _LEAST_RATIO:
                break
            yield Fault("wild", gauge, day, day, ratio, p_value, is_no_weather)


def _weights_of_round_values(series: Floats, days: Array) -> Floats:
    """For each of the `days`, its share of the false alarms. The weights have the mean 1 over the gauge's values."""
    positive = series[series > 0].astype(float)
    distinct = np.unique(positive)
    if len(distinct) < 2:
        return np.ones(len(days))
    gaps = np.diff(distinct)
    ten_steps = 10 * np.median(gaps[: max(len(gaps) // 4, 1)])  # Among the low values, every step is taken.

    def is_round(values: Floats) -> Array:
        return np.asarray(np.abs(values / ten_steps - np.round(values / ten_steps)) < 0.02)

    share = max(is_round(positive[positive >= np.median(positive)]).mean(), _BY_CHANCE)
    if share >= _ROUND_SHARE:
        return np.ones(len(days))
    return np.where(is_round(series[days]), _ROUND_SHARE / share, (1 - _ROUND_SHARE) / (1 - share))


def _wild_departures(network: Network, level: float) -> Iterator[Fault]:
    """On either side. Beyond its furthest few days, a gauge's disagreement is taken to have an exponential tail."""
    scores = network.departures / np.where(network.spread > 0, network.spread, np.nan)
    disagreement = np.abs(scores - network.scores_around)
    at = gauges, days = _highest(np.where(disagreement > 0, disagreement, np.nan), _FURTHEST)
    if not gauges.size:
        return
    excess = disagreement[at] / disagreement[at][:, -1:] - 1
    own_scale = np.median(excess, axis=1, keepdims=True) / np.log(2)
    scale = np.maximum(own_scale, np.median(own_scale)).clip(1e-3)
    # The exponential law, averaged over the error of its scale.
    p_values = _FURTHEST * (1 + excess / scale / _FURTHEST) ** -_FURTHEST
    is_further_out = np.abs(scores[at]) > np.abs(network.scores_around[at])  # Else the fault is a neighbour's.
    is_wild = (p_values < level) & is_further_out
    for row, rank in np.argwhere(is_wild):
        gauge, day = gauges[row, 0], days[row, rank]
        size = network.values[gauge, day] - network.expected[gauge, day]
        is_apart = _gap(network, gauge, day, days[row, is_wild[row]]) > network.limits.gap
        is_impossible = is_apart and abs(size) > network.limits.contrast
        yield Fault("wild", gauge, day, day, size, p_values[row, rank], is_impossible)


def _gap(network: Network, gauge: int, day: int, wild_days: Array) -> float:
    """How far a value lies outside the range of the gauge's sound values in that month of the year."""
    values, months = network.values[gauge], network.calendar.months
    is_other = (months == months[day]) & np.isfinite(values)
    is_other[wild_days] = False
    if not is_other.any():
        return 0.0
    return float(max(values[day] - values[is_other].max(), values[is_other].min() - values[day]))
