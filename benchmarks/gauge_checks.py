"""How often the screen finds faults that are planted in real networks and names a sound one; and how it scales."""

import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.real_days import MEASURE
from benchmarks.unit import best_time, report
from xmaxid.gauge_checks.gauges import Gauges

OF_RAIN = {"break": 100, "dead": 25, "shifted": 50, "wild": 50, "drawn": 60}
OF_OTHERS = {"break": 30, "dead": 10, "shifted": 10, "wild": 20, "drawn": 20}
"""The numbers of trials. Rain needs more, since its rates lie near their targets."""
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


def suspects(daily):
    """The screen's table, and whether a fit would mend each."""
    gauges = Gauges.of(daily)
    faults = gauges.faults(progress=False)
    return gauges.table(faults).assign(mended=np.array([fault.is_mended for fault in faults], bool))


def planted_rates(daily, kind, count):
    """The per cent of faults that are found at their gauge and date, that are mended, and that are laid on another."""
    rng, daily, years = np.random.default_rng(2), daily.transpose("station", "time"), daily["time"].dt.year.values
    before, outcomes = set(suspects(daily).query("kind == @kind")["station"]), []
    while len(outcomes) < count:
        values, gauge = daily.values.copy(), rng.integers(daily.sizes["station"])
        if (day := PLANTS[kind](values[gauge], years, rng, daily.units == "degC")) is None:
            continue
        named = suspects(daily.copy(data=values)).query("kind == @kind")
        label, date = daily["station"].values[gauge], daily["time"].values[day]
        is_near = (named["start"] - date).abs() <= NEAR
        is_then = is_near if kind == "break" else (named["start"] <= date) & (date <= named["end"])
        own = named[is_then & (named["station"] == label)]
        is_blamed = (is_near & ~named["station"].isin({label, *before})).any()
        outcomes.append({"found": len(own) > 0, "mended": own["mended"].any(), "laid on another gauge": is_blamed})
    return 100 * pd.DataFrame(outcomes).mean()


def drawn_networks(daily, months, has_trend, trials):
    """Records of the network's own model, as long as the real one, and read to a tenth as gauges are."""
    years = np.unique(daily["time"].dt.year)
    model = daily.maxid.fit(months=months, **({} if has_trend else {"trend": None})).maxid
    for seed in range(1000, 1000 + trials):
        if has_trend:
            days = model.simulate(1, year=years.tolist(), seed=seed, predictive=False).squeeze("sample")
        else:
            days = model.simulate(len(years), seed=seed, predictive=False)
        days = days.transpose(..., "day", "station")
        month, day, count = days["month"].values, days["day_of_month"].values, len(years)
        year = years[:, None] + (month < month[0])
        dates = pd.to_datetime({"year": year.ravel(), "month": np.tile(month, count), "day": np.tile(day, count)})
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
        seconds = [best_time(side_by_side(trentino, n).maxid.screen, clock=time.process_time) for n in (4, 40)]
        report("Screen 1,800 gauges, over 180", seconds[1] / seconds[0], "times", at_most=15)
    for name, (daily, months) in data_sets.items():
        trials = OF_OTHERS if name in ("gust", "heat") else OF_RAIN
        for kind in PLANTS:
            for outcome, rate in planted_rates(daily, kind, trials[kind]).items():
                report(f"{name}: planted {kind}, {outcome}", rate, "%", at_least=90 if outcome == "found" else None)
        for has_trend, model in [(False, "without a trend"), (True, "by default")]:
            tables = [suspects(drawn) for drawn in drawn_networks(daily, months, has_trend, trials["drawn"])]
            named, mended = np.mean([(len(table) > 0, table["mended"].any()) for table in tables], axis=0)
            report(f"{name}, fitted {model}: drawn networks with a gauge named", 100 * named, "%", at_most=5)
            report(f"{name}, fitted {model}: drawn networks with a gauge mended", 100 * mended, "%")


if __name__ == "__main__":
    run()
