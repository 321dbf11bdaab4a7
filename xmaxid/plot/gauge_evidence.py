"""`daily.maxid.plot`: the figures of daily data. One shows what the screen sees at a gauge."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.arrays import Floats
from xmaxid.gauge_checks.all_checks import check
from xmaxid.gauge_checks.breaks import histories
from xmaxid.gauge_checks.faults import FALSE_ALARMS, Fault
from xmaxid.gauge_checks.gauges import Gauges
from xmaxid.gauge_checks.network import Calendar, Network
from xmaxid.labelled.alignment import site_index
from xmaxid.plot import canvas
from xmaxid.plot.words import capital, plain, with_units

_FAULT = canvas.colour(2)
_LAGS = {0: ("same day", canvas.colour(0)), 1: ("day before", canvas.colour(1)), -1: ("day after", canvas.colour(3))}
_LEAST_DAYS = 30  # For a year's correlation.


class DataPlots:
    """The figures of daily data. Each method returns its matplotlib Figure."""

    def __init__(self, data: xr.DataArray) -> None:
        self._data = data

    def screen(self, station: Any) -> Figure:
        """Show a gauge against its neighbours: its days, its level in each year, and the day that it agrees with.

        What `screen` suspects is marked in red.

        Parameters
        ----------
        station : label or name
        """
        gauges = Gauges.of(self._data)
        stations = gauges.stations
        label = station.item() if isinstance(station, xr.DataArray) and station.size == 1 else station
        chosen = site_index([label], stations.coords.variables, {stations.dim: len(stations.points)})[0]
        near = stations.with_neighbours(stations.group_of(chosen))
        network, gauge = gauges.network(near), int(np.searchsorted(near, chosen))
        checked = check(network, len(stations.placed))
        faults = [fault for fault in checked.faults if fault.gauge == gauge]

        figure = canvas.new_figure(figsize=(8, 7), layout="constrained")
        days, levels, lags = figure.subplots(3, sharex=True)
        units = self._data.attrs.get("units")
        _draw_days(days, network, checked.cleared.expected[gauge], gauge, faults)
        _draw_levels(levels, checked.cleared, gauge, faults, FALSE_ALARMS["break"] / len(stations.placed))
        _draw_lags(lags, network, gauge, faults)
        canvas.set_labels(days, y=with_units(str(self._data.name or "Value"), units))
        level = "Ratio to the neighbours" if network.is_amount else with_units("Difference from the neighbours", units)
        canvas.set_labels(levels, y=level)
        canvas.set_labels(lags, x="Year", y="Correlation with the neighbours")
        kinds = ", ".join(dict.fromkeys(fault.kind for fault in faults)) or "nothing suspect"
        figure.suptitle(plain(f"{capital(stations.label(chosen))}: {kinds}"), fontsize=canvas.SMALL + 3)
        canvas.stamp(days, self._data.attrs)
        for ax in (days, levels, lags):
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=canvas.SMALL)
        return figure


def _decimal_years(calendar: Calendar) -> Floats:
    """Near enough for an axis, in any calendar."""
    month = 12 * calendar.years + calendar.months - 1
    return np.asarray((month + (np.arange(len(month)) - np.searchsorted(month, month)) / 31) / 12)


def _of_kind(faults: list[Fault], kind: str, label: str) -> list[tuple[Fault, str | None]]:
    """Only the first has the label, so that the legend names it once."""
    own = [fault for fault in faults if fault.kind == kind]
    return [(fault, None if index else label) for index, fault in enumerate(own)]


def _draw_days(ax: Axes, network: Network, expected: Floats, gauge: int, faults: list[Fault]) -> None:
    time, values = _decimal_years(network.calendar), network.values[gauge]
    ax.plot(time, values, color=canvas.colour(0), linewidth=0.5, label="the gauge")
    ax.plot(time, expected, color="0.6", linewidth=0.5, alpha=0.6, label="expected from its neighbours")
    for fault, label in _of_kind(faults, "dead", "dead"):
        ax.axvspan(time[fault.first], time[fault.last], color=_FAULT, alpha=0.3, zorder=3, label=label)
    for fault, label in _of_kind(faults, "wild", "wild"):
        ax.plot(time[fault.first], values[fault.first], "o", color=_FAULT, fillstyle="none", label=label)


def _draw_levels(ax: Axes, network: Network, gauge: int, faults: list[Fault], level: float) -> None:
    """Relative to the latest part."""
    calendar, found = network.calendar, histories(network, level).by_gauge
    if gauge not in found:
        ax.plot([], [], " ", label="Too few years in common with the neighbours")
        return
    comparison, time = found[gauge].comparison, _decimal_years(calendar)
    years, steps = calendar.years[calendar.year_starts[comparison.years]] + 0.5, np.zeros(len(time))
    for fault, label in _of_kind(faults, "break", "break"):
        steps[: fault.first] -= np.log(fault.size) if network.is_amount else fault.size
        ax.axvline(time[fault.first], color=_FAULT, label=label)
    offset = np.average(comparison.series - np.interp(years, time, steps), weights=comparison.weights)
    shown = np.exp if network.is_amount else np.positive
    ax.plot(years, shown(comparison.series - offset), color=canvas.colour(0), label="each year", **canvas.DOT)
    ax.plot(time, shown(steps), color="black", linewidth=1, label="level")


def _draw_lags(ax: Axes, network: Network, gauge: int, faults: list[Fault]) -> None:
    calendar, scores = network.calendar, network.scores[gauge]
    years, time = calendar.years[calendar.year_starts] + 0.5, _decimal_years(calendar)
    for lag, (name, colour) in _LAGS.items():
        around = calendar.moved(network.scores_around[gauge], lag)
        correlations = [_correlation(scores[year], around[year]) for year in calendar.each_year()]
        ax.plot(years, correlations, ".-", color=colour, linewidth=1, label=f"their {name}")
    for fault, label in _of_kind(faults, "shifted", "shifted"):
        ax.axvspan(time[fault.first], time[fault.last], color=_FAULT, alpha=0.3, label=label)


def _correlation(first: Floats, second: Floats) -> float:
    both = np.isfinite(first + second)
    if both.sum() < _LEAST_DAYS or not (first[both].std() and second[both].std()):
        return np.nan
    return float(np.corrcoef(first[both], second[both])[0, 1])
