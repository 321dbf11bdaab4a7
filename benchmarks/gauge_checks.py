"""How often the screen finds faults that are planted in real networks, how often it names a sound one, and its time."""

import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.real_days import MEASURE
from benchmarks.unit import best_time, report

PLANTED, DRAWN = 50, 100
NEAR = pd.Timedelta(days=3 * 366)  # A break in rain is dated to within a few years.
SIDE = 10  # Whole years on each side of a step.


def plant_break(series, years, rng, is_heat):
    whole = np.unique(years)[pd.Series(np.isfinite(series)).groupby(years).mean() > 0.9]
    if len(whole) < 2 * SIDE:
        return None
    first = np.searchsorted(years, rng.choice(whole[SIDE : len(whole) - SIDE + 1]))
    sign = rng.choice([-1, 1])
    series[first:] = series[first:] + 1.5 * sign if is_heat else series[first:] * 1.3**sign
    return first


def whole_year(series, years, rng):
    return np.flatnonzero(
        years == rng.choice(np.unique(years)[pd.Series(np.isfinite(series)).groupby(years).mean() > 0.9])
    )


def plant_dead(series, years, rng, is_heat):
    days = whole_year(series, years, rng)
    series[days] = series[days[np.isfinite(series[days])][0]] if is_heat else 0
    return days[len(days) // 2]


def plant_shifted(series, years, rng, is_heat):
    days = whole_year(series, years, rng)
    series[days] = np.roll(series, rng.choice([-1, 1]))[days]
    return days[len(days) // 2]


def plant_wild(series, years, rng, is_heat):
    day = rng.choice(np.flatnonzero(10 * series > np.nanmax(series)))
    series[day] *= 10
    return day


PLANTS = {"break": plant_break, "dead": plant_dead, "shifted": plant_shifted, "wild": plant_wild}


def planted_rates(daily, kind, count=PLANTED):
    """The per cent of faults that are found at their gauge and date, and of those that are laid on another gauge."""
    rng, daily, years = np.random.default_rng(2), daily.transpose("station", "time"), daily["time"].dt.year.values
    before, found, blamed = set(daily.maxid.screen().query("kind == @kind")["station"]), [], []
    while len(found) < count:
        values, gauge = daily.values.copy(), rng.integers(daily.sizes["station"])
        if (day := PLANTS[kind](values[gauge], years, rng, daily.units == "degC")) is None:
            continue
        named = daily.copy(data=values).maxid.screen().query("kind == @kind")
        label, date = daily["station"].values[gauge], daily["time"].values[day]
        own = named[named["station"] == label]
        is_near = (own["start"] - date).abs() <= NEAR
        found.append((is_near if kind == "break" else (own["start"] <= date) & (date <= own["end"])).any())
        others = named[~named["station"].isin({label, *before})]
        blamed.append(((others["start"] - date).abs() <= NEAR).any())
    return 100 * np.mean(found), 100 * np.mean(blamed)


def drawn_networks(daily, months, count=DRAWN):
    """Records of the network's own model, as long as the real one, and read to a tenth as gauges are."""
    model, years = daily.maxid.fit(months=months, trend=None).maxid, len(np.unique(daily["time"].dt.year))
    for seed in range(1000, 1000 + count):
        days = model.simulate(years, seed=seed, predictive=False).transpose("sample", "day", "station")
        month, day = days["month"].values, days["day_of_month"].values
        year = 1950 + np.arange(years)[:, None] + (month < month[0])
        dates = pd.to_datetime({"year": year.ravel(), "month": np.tile(month, years), "day": np.tile(day, years)})
        coords = {name: days[name].variable for name in ("lon", "lat")} | {"time": dates.values}
        yield xr.DataArray(days.values.reshape(len(dates), -1).round(1), coords, ("time", "station"), attrs=daily.attrs)


def side_by_side(daily, copies):
    moved = [daily.assign_coords(lon=daily["lon"] + 2 * copy) for copy in range(copies)]
    return xr.concat(moved, "station").drop_vars("station", errors="ignore")


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    data_sets = {name: own for name, own in MEASURE["data_sets"]().items() if name != "iberia"}
    if unit:
        trentino, _ = data_sets["trentino"]
        seconds = [best_time(side_by_side(trentino, n).maxid.screen, clock=time.process_time) for n in (1, 4, 40)]
        report("Screen Trentino", seconds[0] / unit, "B", at_most=20)
        report("Screen 1,800 gauges, over 180", seconds[2] / seconds[1], "times", at_most=15)
    for name, (daily, months) in data_sets.items():
        for kind in PLANTS:
            found, blamed = planted_rates(daily, kind)
            report(f"{name}: planted {kind}, found", found, "%", at_least=90)
            report(f"{name}: planted {kind}, laid on another gauge", blamed, "%")
        named = [len(drawn.maxid.screen()) > 0 for drawn in drawn_networks(daily, months)]
        report(f"{name}: drawn networks with a gauge named", 100 * np.mean(named), "%", at_most=5)


if __name__ == "__main__":
    run()
