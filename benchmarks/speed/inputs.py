"""The inputs of the table of speed, and what its jobs need to have at hand before the clock starts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED
from tests.studies.cases import storms

DATA = SHARED / "data"


@dataclass(frozen=True)
class Input:
    """`load` gives yearly maxima on `year`, or days on `time`, of which `months` are fitted."""

    name: str
    layout: str
    about: str
    load: Callable[[], xr.DataArray]
    months: str | None = None


def _file(path, variable):
    return xr.load_dataset(DATA / path)[variable]


def _on_years(maxima):
    maxima = maxima.compute().drop_vars(["coverage", "date_of_extreme"], errors="ignore")
    return maxima.assign_coords(time=maxima["time"].dt.year).rename(time="year") if "time" in maxima.dims else maxima


def port_pirie():
    table = pd.read_csv(DATA / "series" / "textbook" / "portpirie.csv")
    return xr.DataArray(table["SeaLevel"].values, {"year": table["Year"].values}, name="level", attrs={"units": "m"})


def marseille():
    return _on_years(xmaxid.open_archive(DATA / "ecad" / "TX_STAID000031.txt").maxid.block_maxima()).squeeze(drop=True)


def europe():
    return _file("ecad_txx_44.nc", "txx").sel(year=slice(None, 2018)).drop_vars("alt_paper")


def united_states():
    return _file("stations/ushcn_txx_424.nc", "txx")


def australia():
    return _file("grids/australia_txx.nc", "txx")


def nrcan():
    return _on_years(_file("grids/NRCAN_SECan_1981-2010.nc", "max_n_day_precipitation_amount_n_5"))


def trentino():
    return _file("daily/trentino_rain.nc", "pr")


def eobs():
    return _file("grids/tx_0.25deg_reg_1950-2016.nc", "tx")


def iberia():
    return _file("grids/cordex_iberia_pr_djf_rotated.nc", "pr")


def places_among(daily):
    """A hundred by a hundred, each at the altitude of some gauge."""
    axes = {name: np.linspace(daily[name].min().item(), daily[name].max().item(), 100) for name in ("lat", "lon")}
    heights = np.random.default_rng(0).choice(daily["alt"].values, (100, 100))
    return xr.Dataset({"alt": (tuple(axes), heights, {"units": "m"})}, axes)


def network(gauges, years=12):
    """Summers of rain from smooth random waves, of which about half are dry."""
    rng = np.random.default_rng(1)
    lon, lat, alt = rng.uniform([5, 45, 0], [15, 52, 1500], (gauges, 3)).T
    dates = xr.date_range("2001", f"{2001 + years}", inclusive="left")
    dates = dates[dates.month.isin([6, 7, 8])]
    waves = np.cos(rng.standard_cauchy((300, 2)) @ [0.3 * lon, 0.4 * lat] + rng.uniform(0, 2 * np.pi, (300, 1)))
    rain = 6 * (1 + alt / 2000) * np.maximum(rng.normal(size=(len(dates), 300)) @ waves / np.sqrt(150), 0) ** 1.5
    coords = {"lon": ("station", lon), "lat": ("station", lat), "alt": ("station", alt, {"units": "m"})}
    return xr.DataArray(rain, {"time": dates, **coords}, ("time", "station"), "pr", {"units": "mm"})


INPUTS = [
    Input("Port Pirie", "series", "Sea levels, 65 years", port_pirie),
    Input("Marseille", "series", "Heat, 128 years", marseille),
    Input("44 stations", "stations", "Heat in Europe, 101 years; a long range", europe),
    Input("US", "stations", "Heat at 424 stations, 100 years; a range well under the network's width", united_states),
    Input("Australia", "grid", "Heat on 2,613 cells, 40 years; a long range", australia),
    Input("NRCAN", "grid", "Rain on 15,036 cells, 30 years; a short range", nrcan),
    Input("Trentino", "daily gauges", "Rain at 59 gauges, 50 years; a long range for its area", trentino),
    Input("400 gauges", "daily gauges", "Synthetic rain, 20 summers; a short range", lambda: network(400, 20), "JJA"),
    Input("E-OBS", "daily grid", "Heat on 16 cells, 67 summers; a long range", eobs, "JJA"),
    Input("Iberia", "daily grid", "A climate model's rain on 840 cells, 20 winters; a short range", iberia, "DJF"),
]

STUDY = """
year = {year}
warming = 1.0
return_period = 20
keep = "all"
observations.seen = {{ file = "data.nc", gmst = "gmst.csv" }}
models.run = {{ file = "data.nc", gmst = "gmst.csv" }}
"""


class Case:
    """An input with its fits and results, each made on first use. Files go in the `folder`."""

    def __init__(self, source: Input, folder: Path):
        self.data, self.months, self.folder = source.load(), source.months, folder
        self.is_daily = source.layout.startswith("daily")
        self.season = {"months": source.months} if self.is_daily else {}
        self.statistic = "site" if source.layout == "series" else "mean"

    @cached_property
    def maxima(self):
        return _on_years(self.data.maxid.block_maxima(self.months)) if self.is_daily else self.data

    @cached_property
    def fitted(self):
        return self.data.maxid.fit(**self.season).compute()

    @property
    def model(self):
        return self.fitted.maxid

    @cached_property
    def margins(self):
        return self.maxima.maxid.fit_margins().compute()

    @cached_property
    def plainer(self):
        """A second model to compare with the first."""
        return self.margins.maxid.fit_dependence(model="extremal-t")

    @cached_property
    def windows(self):
        """The maxima of sums over several windows."""
        return self.data.maxid.block_maxima(self.months, window=[1, 3, 5], reduce="sum").compute()

    @cached_property
    def tree(self):
        return self.windows.maxid.fit_margins(by="window")

    @cached_property
    def year(self):
        return int(self.maxima["year"][-1])

    @property
    def now(self):
        """The arguments of a question that draws, in the last year."""
        return {"year": self.year, "seed": 1}

    @cached_property
    def change(self):
        """The arguments of an attribution, from the first year to the last."""
        first = int(self.maxima["year"][0])
        return {"return_period": 100, "factual": {"year": self.year}, "counterfactual": {"year": first}}

    @cached_property
    def event(self):
        """The year or the day with the highest mean, of those at which most sites have a value."""
        time = "time" if self.is_daily else "year"
        sites = [dim for dim in self.data.dims if dim != time]
        counts = self.data.count(sites)
        return self.data.isel({time: int(self.data.mean(sites).where(counts > counts.max() / 2).argmax(time))})

    @cached_property
    def box(self):
        """The middle of the area, as west, east, south and north."""
        return tuple(float(end) for name in ("lon", "lat") for end in np.quantile(self.data[name], [0.25, 0.75]))

    @cached_property
    def places(self):
        return places_among(self.data)

    @cached_property
    def gmst(self):
        years = np.arange(1850, 2031)
        return xr.DataArray(1.3 * ((years - 1850) / 175) ** 3, {"year": years}, name="gmst")

    @cached_property
    def source(self):
        """The data as a source of a study."""
        years = self.data["time"].dt.year if self.is_daily else self.data["year"]
        return self.data.assign_coords(gmst=self.gmst.sel(year=years).variable)

    @cached_property
    def warmed(self):
        return self.source.maxid.fit_margins(trend="gmst").compute()

    @cached_property
    def projected(self):
        return xmaxid.project(self.warmed, {"a": self.warmed, "b": self.warmed}, 100, gmst=[1.5, 2, 3])

    @cached_property
    def attributed(self):
        return self.model.attribute(statistic="site", **self.change).compute()

    @cached_property
    def validated(self):
        return self.model.validate()

    @cached_property
    def compared(self):
        return xmaxid.compare({"default": self.fitted, "plainer": self.plainer})

    @cached_property
    def storms(self):
        """The 5 observed series and the 11 models of a published study."""
        return storms(SHARED)

    @cached_property
    def studied(self):
        return xmaxid.study({"seen": self.source}, {"run": self.source}, **self.study_options)

    @property
    def study_options(self):
        return {"year": self.year, "warming": 1.0, "return_period": 20, "keep": "all", "seed": 1} | self.season

    @cached_property
    def file(self):
        self.data.drop_encoding().to_netcdf(self.folder / "data.nc")
        return self.folder / "data.nc"

    @cached_property
    def study_file(self):
        self.gmst.to_series().to_csv(self.file.with_name("gmst.csv"))
        (self.folder / "study.toml").write_text(STUDY.format(year=self.year))
        return self.folder / "study.toml"
