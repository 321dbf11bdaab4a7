"""The jobs of the table of speed. A job's name is the public name that it times, and after a comma what it asks."""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.speed.inputs import DATA, INPUTS


def _of(*layouts):
    return {source.name for source in INPUTS if source.layout in layouts}


SERIES, STATIONS, GRIDS = _of("series"), _of("stations"), _of("grid")
GAUGES, DAYS = _of("daily gauges"), _of("daily gauges", "daily grid")
FIELDS = STATIONS | GRIDS
YEARS, SPATIAL, ALL = SERIES | FIELDS, FIELDS | DAYS, SERIES | FIELDS | DAYS
RAIN_DAYS = DAYS - {"E-OBS"}
# For a job whose work another job times on all inputs.
SMALL = {"Port Pirie", "44 stations", "Australia", "Trentino", "E-OBS"}
ONCE = {"Port Pirie"}  # For a job whose cost does not depend on the input.


@dataclass(frozen=True)
class Job:
    """`call` takes a `Case` of each of the `inputs`. `targets` are the most that it may take on some of them, in B."""

    name: str
    inputs: set[str]
    call: Callable
    targets: dict[str, float] = field(default_factory=dict)

    @property
    def public_name(self):
        return self.name.partition(",")[0]


def at_most(stations=None, nrcan=None, **others):
    targets = {"44 stations": stations, "NRCAN": nrcan} | others
    return {name: target for name, target in targets.items() if target}


def command(*arguments):
    """In a process of its own, so the time includes Python's start and the imports."""
    done = subprocess.run([sys.executable, "-m", "xmaxid", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)


def fit_command(case):
    days = ["--days"] * case.is_daily + ["--months", case.months] * bool(case.months)
    command("fit", case.file, *days, "--out", case.folder / "fit")


def median(field):
    return np.nanmedian(field.values)


def bootstrap_of_model_6(case):
    """The paper's model, with its own altitudes and time in the range. Its fit is a hundredth of the time."""
    maxima = xr.load_dataarray(DATA / "ecad_txx_44.nc")
    return maxima.maxid.fit(years=(1918, 2018), model="maxid", log_range="alt_paper + year").maxid.bootstrap(seed=1)


def published_study(case):
    return xmaxid.study(*case.storms, year=2026, warming=1.3, return_period=40, form="scale", keep="all", seed=1)


def synthesis(case):
    answer = case.attributed
    return xmaxid.synthesize({"seen": answer}, {"a": answer, "b": answer}, quantity="intensity_change")


SCORES = np.random.default_rng(0).uniform(size=(2, 100_000))

FITS = [
    Job("xmaxid.open_archive", ALL, lambda c: xmaxid.open_archive(c.file)),
    Job("xmaxid.open_archive, ECA&D text", ONCE, lambda c: xmaxid.open_archive(DATA / "ecad" / "TX_STAID000031.txt")),
    Job("data.screen", GAUGES, lambda c: c.data.maxid.screen(), at_most(Trentino=20)),
    Job("data.block_maxima", DAYS, lambda c: c.data.maxid.block_maxima(c.months)),
    Job("data.areal_reduction", RAIN_DAYS, lambda c: c.data.maxid.areal_reduction(10, seed=1, **c.season)),
    Job("data.events", DAYS, lambda c: c.data.maxid.events(**c.season)),
    Job("data.fit_margins", YEARS, lambda c: c.data.maxid.fit_margins()),
    Job("data.fit_margins, local", FIELDS, lambda c: c.data.maxid.fit_margins(margins="local")),
    Job("data.fit_margins, three windows", {"Trentino"}, lambda c: c.windows.maxid.fit_margins(by="window")),
    Job("data.fit", ALL, lambda c: c.data.maxid.fit(**c.season), at_most(5, 25)),
    Job("fit_dependence", FIELDS, lambda c: c.margins.maxid.fit_dependence()),
    Job("xmaxid.make_model", FIELDS, lambda c: xmaxid.make_model(c.data, log_range=6.0, alpha=2, beta=1, nu=1)),
    Job("xmaxid.pair_log_density", ONCE, lambda c: xmaxid.pair_log_density(*SCORES, 0.5, alpha=2, beta=1)),
    Job("xmaxid.save", ALL, lambda c: xmaxid.save(c.fitted, c.folder / "model.nc")),
]

CHECKS = [
    Job("summary", ALL, lambda c: c.model.summary()),
    Job("describe", ALL, lambda c: c.model.describe()),
    Job("screen", GAUGES, lambda c: c.model.screen()),
    Job("log_likelihood", FIELDS, lambda c: c.model.log_likelihood()),
    Job("validate", ALL, lambda c: c.model.validate(), at_most(8, 60)),
    Job("diagnose", SPATIAL, lambda c: c.model.diagnose()),
    Job("cross_validate", FIELDS, lambda c: c.model.cross_validate()),
    Job("test_max_stability, 4 replicates", FIELDS, lambda c: c.model.test_max_stability(4, seed=1)),
    Job("bootstrap, 4 replicates", SPATIAL, lambda c: c.model.bootstrap(4, seed=1)),
    Job("bootstrap, 300", SERIES | {"NRCAN"}, lambda c: c.model.bootstrap(300, seed=1), at_most(nrcan=500)),
    Job("bootstrap, 300 of Model 6", {"44 stations"}, bootstrap_of_model_6, at_most(220)),
]

AT_SITES = [
    Job("return_level, one year", ALL, lambda c: c.model.return_level(100, year=c.year), at_most(nrcan=4)),
    Job("return_level, all years", YEARS, lambda c: c.model.return_level(100), at_most(nrcan=15)),
    Job("return_level, a map", STATIONS, lambda c: c.model.return_level(100, year=c.year, at="map")),
    Job("return_level, three days", DAYS, lambda c: c.model.return_level(100, year=c.year, window=3)),
    Job("return_level, of a tree", {"Trentino"}, lambda c: c.tree.maxid.return_level(100, year=c.year)),
    Job("tree.sel", {"Trentino"}, lambda c: c.tree.maxid.sel(window=3)),
    Job("return_period, all values", YEARS, lambda c: c.model.return_period(c.data), at_most(nrcan=15)),
    Job("attribute, at sites", ALL, lambda c: c.model.attribute(statistic="site", **c.change), at_most(nrcan=10)),
    Job("dependence_range", SPATIAL, lambda c: c.model.dependence_range(year=c.year)),
    Job("extremal_coefficient", SPATIAL, lambda c: c.model.extremal_coefficient(0.9, distance=[10, 100], year=c.year)),
    Job("empirical_extremal_coefficient", STATIONS, lambda c: c.model.empirical_extremal_coefficient()),
    Job("tail_coefficient", FIELDS, lambda c: c.plainer.maxid.tail_coefficient([10, 100], year=c.year)),
]

REGIONS = [
    Job("simulate, 1,000 fields", FIELDS, lambda c: c.model.simulate(1000, **c.now), at_most(nrcan=80)),
    Job("simulate, 100 years of days", DAYS, lambda c: c.model.simulate(100, **c.now)),
    Job("simulate, 100 versions of a day", GAUGES, lambda c: c.model.simulate(100, given=c.event, at="map", seed=1)),
    Job(
        "regional_level",
        SPATIAL,
        lambda c: c.model.regional_level([10, 100], statistic="mean", **c.now),
        at_most(6, 25, Australia=40),
    ),
    Job(
        "regional_level, of a function",
        {"44 stations", "Trentino"},
        lambda c: c.model.regional_level(10, statistic=median, **c.now),
    ),
    Job(
        "event_return_period, of the maximum",
        SPATIAL,
        lambda c: c.model.event_return_period(c.event, statistic="max", **c.now),
    ),
    Job("probability", SMALL, lambda c: c.model.probability(c.event, statistic=c.statistic, **c.now)),
    Job("extent", SPATIAL, lambda c: c.model.extent(10, reference={"year": c.year}, **c.now)),
    Job(
        "attribute, of the mean",
        SPATIAL,
        lambda c: c.model.attribute(statistic="mean", seed=1, **c.change),
        at_most(8, 30),
    ),
    Job("areal_reduction", RAIN_DAYS, lambda c: c.model.areal_reduction(10, **c.now)),
    Job("events, 1,000 years", DAYS, lambda c: c.model.events(1000, **c.now)),
    Job("events, 10,000 years", {"Trentino"}, lambda c: c.model.events(10_000, **c.now), at_most(Trentino=40)),
    Job("footprint", DAYS, lambda c: c.model.footprint(c.event)),
    Job("footprint, on 10,000 places", GAUGES, lambda c: c.model.footprint(c.event, at=c.places), at_most(Trentino=20)),
    Job("footprint, of a region", RAIN_DAYS, lambda c: c.model.footprint(c.event, region=c.box, seed=1)),
]

STUDIES = [
    Job("xmaxid.compare", FIELDS, lambda c: xmaxid.compare({"default": c.fitted, "plainer": c.plainer})),
    Job("xmaxid.difference", FIELDS, lambda c: xmaxid.difference(c.fitted, c.plainer, distance=500)),
    Job("xmaxid.evaluate", YEARS, lambda c: xmaxid.evaluate({"run": c.fitted}, against={"seen": c.fitted})),
    Job("xmaxid.synthesize", YEARS, synthesis),
    Job("xmaxid.project", YEARS, lambda c: xmaxid.project(c.warmed, {"a": c.warmed, "b": c.warmed}, 100, gmst=2)),
    Job(
        "xmaxid.study, of two sources",
        ALL,
        lambda c: xmaxid.study({"seen": c.source}, {"run": c.source}, **c.study_options),
    ),
    Job("xmaxid.study, of 16 other series", ONCE, published_study, {"Port Pirie": 60}),
    Job("xmaxid.table", SERIES, lambda c: xmaxid.table(c.studied)),
    Job("xmaxid.warming", ONCE, lambda c: xmaxid.warming(c.gmst)),
    Job("xmaxid.catalog.table", ONCE, lambda c: xmaxid.catalog.table()),
    Job("xmaxid.catalog.citation", ONCE, lambda c: xmaxid.catalog.citation("sample")),
    Job("xmaxid.catalog.fetch", ONCE, lambda c: xmaxid.catalog.fetch("sample")),
    Job("xmaxid.catalog.load", ONCE, lambda c: xmaxid.catalog.load("sample_daily")),
]

FIGURES = [
    Job("data.plot.screen", GAUGES, lambda c: c.data.maxid.plot.screen(c.data["station"].values[0])),
    Job("plot.stations", STATIONS, lambda c: c.model.plot.stations()),
    Job("plot.return_level", SPATIAL, lambda c: c.model.plot.return_level()),
    Job("plot.dependence_range", SPATIAL, lambda c: c.model.plot.dependence_range()),
    Job("plot.footprint", DAYS, lambda c: c.model.plot.footprint(c.event)),
    Job("plot.return_period", SPATIAL, lambda c: c.model.plot.return_period(c.event)),
    Job("plot.trend", YEARS, lambda c: c.model.plot.trend()),
    Job("plot.return_curve", YEARS, lambda c: c.model.plot.return_curve()),
    Job("plot.extremal_coefficient", SPATIAL, lambda c: c.model.plot.extremal_coefficient()),
    Job("plot.days", DAYS, lambda c: c.model.plot.days()),
    Job("plot.diagnostics", SMALL, lambda c: c.model.plot.diagnostics()),
    Job("plot.validation", SERIES | STATIONS, lambda c: c.model.plot.validation(c.validated)),
    Job("plot.event", SMALL & SPATIAL, lambda c: c.model.plot.event(c.event, **c.now)),
    Job("plot.attribution", YEARS, lambda c: c.model.plot.attribution(c.attributed)),
    Job("plot.projection", YEARS, lambda c: c.warmed.maxid.plot.projection(c.projected)),
    Job("plot.compare", {"44 stations"}, lambda c: c.model.plot.compare(c.compared)),
    Job("plot.durations", {"Trentino"}, lambda c: c.tree.maxid.plot.durations()),
    Job("xmaxid.plot.compare", {"44 stations"}, lambda c: xmaxid.plot.compare(c.compared)),
    Job("xmaxid.plot.projection", SERIES, lambda c: xmaxid.plot.projection(c.projected)),
    Job("xmaxid.plot.synthesis", SERIES, lambda c: xmaxid.plot.synthesis(c.studied)),
]

COMMANDS = [
    Job("xmaxid catalog", ONCE, lambda c: command("catalog")),
    Job("xmaxid demo", ONCE, lambda c: command("demo", "--out", c.folder / "demo")),
    Job("xmaxid fit", {"Port Pirie", "44 stations", "NRCAN", "Trentino", "Iberia"}, fit_command),
    Job("xmaxid screen", GAUGES, lambda c: command("screen", c.file)),
    Job("xmaxid study", {"Marseille"}, lambda c: command("study", c.study_file, "--out", c.folder / "study")),
]

JOBS = FITS + CHECKS + AT_SITES + REGIONS + STUDIES + FIGURES + COMMANDS
