"""Figures 3 to 5: the stations, the checks of the margins, and the return levels."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import xmaxid
from paper import application, maps
from paper.application import CLIMATES, PAPER_LOCATION, YEARS, maxima
from paper.counts import Counts
from paper.folder import Folder

AS_IN_THE_PAPER = {"margins": "smooth", "log_scale": "1", "shape": "1"}
LOCATIONS = {
    "paper": PAPER_LOCATION,
    "four_knots": "ti(lon, lat, alt_paper, k=4) + s(year, k=4)",
    "true_heights": "ti(lon, lat, alt, k=5) + s(year, k=5)",
    "default": None,
}
# The paper numbers the stations from 1: it shows 11 and 34 in Figure 4, and 9, 27 and 32 in Figure 5.
QUANTILE_STATIONS = [10, 33]
LEVEL_STATIONS = [8, 26, 31]
PERIOD_COLOURS = {10: "#fc9272", 100: "#de2d26", 1000: "#67000d"}


def left_out_error(fit: xr.Dataset, location: str | None, index: int) -> dict[str, Any]:
    """How far the median at a station moves, in °C, when it is predicted from the other stations alone."""
    station = maxima().isel(station=[index])
    place = station.isel(year=0, drop=True).drop_vars("station")
    with warnings.catch_warnings(action="ignore", category=xmaxid.FitWarning):  # Poor predictions are the point.
        rest = (
            maxima()
            .drop_isel(station=index)
            .maxid.fit_margins(years=YEARS, location=location, **(AS_IN_THE_PAPER if location else {}))
        )
        predicted = rest.maxid.return_level(2, at=place, year=YEARS[1], predictive=False)["return_level"]
    fitted = fit.maxid.return_level(2, year=YEARS[1], predictive=False)["return_level"].sel(station=station["station"])
    return {"error": predicted.item() - fitted.item()}


def check(out: Folder, name: str, stations: int) -> dict[str, float]:
    fit = maxima().maxid.fit_margins(
        years=YEARS, location=LOCATIONS[name], **(AS_IN_THE_PAPER if LOCATIONS[name] else {})
    )
    summary, checks = fit.maxid.summary(), fit.maxid.diagnose()
    count = min(stations, fit.sizes["station"])
    errors = out.rows(f"left_out_{name}", count, partial(left_out_error, fit, LOCATIONS[name]))["error"]
    columns = {"estimate": "", "lower": "_lower", "upper": "_upper"}
    return {
        **{row + suffix: summary.loc[row, column] for row in ("scale", "shape") for column, suffix in columns.items()},
        "smallest_ks_p_value": checks["ks_p_value"].min().item(),
        "ks_p_values_under_0.05": (checks["ks_p_value"] < 0.05).sum().item(),
        "ks_p_values_over_0.9": (checks["ks_p_value"] > 0.9).sum().item(),
        "pooled_ks_p_value": checks["pooled_ks_p_value"].item(),
        "left_out_stations": count,
        "left_out_rms_error": np.sqrt(np.mean(errors**2)),
    }


def label(station: xr.Dataset | xr.DataArray) -> str:
    return f"{station['station_name'].item().title()} ({station['country'].item()})"


def draw_quantiles(checks: xr.Dataset) -> Figure:
    points = {"All stations": (checks["pooled_expected"], checks["pooled_observed"])}
    for index in QUANTILE_STATIONS:
        own = checks.isel(station=index)
        points[label(own)] = own["gumbel_expected"], own["gumbel_observed"]
    figure = Figure((11, 3.8), layout="constrained")
    for ax, (title, (expected, observed)) in zip(figure.subplots(1, 3), points.items(), strict=True):
        ax.axline((0, 0), slope=1, color="red", linewidth=1)
        ax.plot(expected, observed, ".", color="black", markersize=4)
        ax.set(title=title, xlabel="Standard Gumbel quantile", ylabel="Maximum on the Gumbel scale")
    return figure


def draw_levels(fit: xr.Dataset) -> Figure:
    levels = fit.maxid.return_level(list(PERIOD_COLOURS), predictive=False)["return_level"]
    figure = Figure((13, 4.4), layout="constrained")
    for ax, index in zip(figure.subplots(1, 3), LEVEL_STATIONS, strict=True):
        own = fit.isel(station=index)
        for year in CLIMATES[:-1]:
            ax.axvline(year, color="0.6", linestyle="--", linewidth=0.8)
        ax.plot(own["year"], own["maxima"], ".", color="0.35")
        ax.plot(own["year"], own["gev_location"], color="black", label="Location")
        for period, colour in PERIOD_COLOURS.items():
            level = levels.isel(station=index).sel(period=period)
            ax.plot(level["year"], level, color=colour, label=f"{period}-year level")
        ax.plot(2019, maxima().isel(station=index).sel(year=2019), "o", color="red", label="2019, not fitted")
        ax.set(title=label(own), xlabel="Year", ylabel="Annual maximum (°C)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def run(out: Folder, counts: Counts) -> None:
    fit = application.margins(out)
    checks = fit.maxid.diagnose()
    stations = checks["ks_p_value"].to_dataframe().assign(gaps=fit["maxima"].isnull().sum("year").to_series())
    out.table("stations", stations, show=False)
    out.table("margins", pd.DataFrame({name: check(out, name, counts.stations) for name in LOCATIONS}))
    print(f"{(stations['gaps'] == 0).sum()} stations have no gap, and {(stations['gaps'] <= 1).sum()} at most one.")

    event = maxima().isel(station=LEVEL_STATIONS).sel(year=2019, drop=True)
    periods = fit.maxid.return_period(event, year=CLIMATES, predictive=False)["return_period"].sel(
        station=event["station"].values
    )
    out.table("station_return_periods", periods.transpose("station", "year").to_pandas())

    figure = Figure((10, 5.2), layout="constrained")
    maps.draw_map(figure.subplots(), maps.elevation(), "The 44 stations", "Elevation (m)", "cividis")
    out.figure("figure03_stations", figure)
    out.figure("figure04_quantiles", draw_quantiles(checks))
    out.figure("figure05_return_levels", draw_levels(fit))
