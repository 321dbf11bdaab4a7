"""The `xmaxid` command: its options, its messages and its exit status."""

import argparse
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from xmaxid import catalog
from xmaxid.cli import commands
from xmaxid.cli.answers import MOST_VALUES_CHECKED
from xmaxid.cli.spelling import as_option, say
from xmaxid.cli.study import command as study_command
from xmaxid.dependence.families import FAMILIES
from xmaxid.errors import FitWarning, InputError
from xmaxid.fitting.margin_options import DISTRIBUTIONS, FORMS, KINDS
from xmaxid.version import __version__

_ABOUT = """Map how large rare climate extremes are, and how far they reach.

It fits a distribution to the yearly maxima at each site (the margins), then a model of how extremes at different
sites go together (the dependence)."""
_FIT = """Fit stations or a grid, from yearly maxima or from daily data, and write into DIR:

  fit.nc                      the model; open it with xarray to ask it more
  return_levels.nc, .png      the values reached once in 10 and 100 years, in the first and the last year
  dependence_range.nc, .png   the distance beyond which the dependence of extremes hardly falls any further
  report.html                 what was found, the maps with their bounds, the checks and the model, on one page

One site, or series with no position, get margins alone, with return curves and the trend in place of maps.
An option of the model fixes only itself: the rest is chosen as if you had named nothing.
With --by, or several --window or --months, each file holds every label; open fit.nc with xarray.open_datatree."""
_EXAMPLES = """examples:
  xmaxid fit txx.nc --years 1950:2020 --log-range "alt + year" --out out
  xmaxid fit ECA_blend_tx.zip --months JJA --window 3 --covariate gmst=gmst.csv --trend gmst --out out
  xmaxid fit rain.nc --days --months SON --out out"""


def _years(text: str) -> tuple[int | None, int | None]:
    first, last = (int(end) if end.strip() else None for end in text.replace("-", ":").split(":"))
    return first, last


def _columns(text: str) -> dict[str, str | None]:
    """One or more of ROLE=TITLE, with commas between them. An empty title says that no column has the role."""
    return {role: title or None for role, title in map(_assignment, re.split(r",(?= *\w+=)", text))}


class _Merge(argparse.Action):
    """Gathers the dictionaries of a repeated option into one."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | values)


def _assignment(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name.strip(), value


def _held(text: str) -> tuple[str, float]:
    name, value = _assignment(text)
    return name, float(value)


def _auto_or_number(text: str) -> str | float | None:
    return None if text.lower() == "none" else text if text == "auto" else float(text)


def _count_or_text(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text


def _typed(convert: Any, expected: str) -> Any:
    """A converter whose failure says what was expected."""

    def checked(text: str) -> Any:
        try:
            return convert(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return checked


def _add_reading(parser: argparse.ArgumentParser) -> Callable[..., object]:
    kinds = "netCDF, Zarr, ECA&D, GHCN-Daily, CSV or Excel; a folder or zip of them; or a name from `xmaxid catalog`"
    parser.add_argument("files", nargs="+", metavar="FILE", help=kinds)
    add = parser.add_argument_group("reading").add_argument
    add("--variable", metavar="NAME", help="the variable, element or column, where there are several")
    add("--stations", metavar="FILE", help="the list of stations and their positions, if it is not beside the data")
    add("--units", help="the units of files that do not state them")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, where a table leaves it open")
    add("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02/2000 is in February")
    add("--encoding", metavar="NAME", help="that of all text files, such as cp1250 (default: UTF-8, UTF-16 or cp1252)")
    add("--keep-flagged", action="store_true", help="keep values that failed the archive's quality checks")
    about = "the column that holds the time, station, value, lon, lat, ..., where it is not found (repeatable)"
    add("--columns", type=_typed(_columns, "ROLE=TITLE"), action=_Merge, metavar="ROLE=TITLE", help=about)
    return add


def _add_steps(add: Callable[..., object]) -> None:
    add("--stamps", choices=("auto", "start", "end"), help="which end of its step a time stamp marks (default: auto)")
    add("--running-totals", action=argparse.BooleanOptionalAction, help="whether the values add up from step to step")


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = _add_reading(parser)
    add("--member-dim", metavar="DIM", help="a dimension of independent runs of one climate, such as ensemble members")
    about = "fit a model for each label of this dimension; several --window or --months imply it (repeatable)"
    add("--by", action="append", metavar="DIM", help=about)
    add("--years", type=_typed(_years, "FIRST:LAST"), metavar="FIRST:LAST", help="the years to fit, inclusive")
    named_file = _typed(_assignment, "NAME=FILE")
    about = "a covariate for the formulas, by year or by site; NAME=FILE:SERIES chooses among several (repeatable)"
    add("--covariate", type=named_file, action="append", default=[], metavar="NAME=FILE", help=about)

    add = parser.add_argument_group("daily data").add_argument
    about = "fit a model of days, which also knows single storms and heatwaves, and not only each year's maxima"
    add("--days", action="store_true", help=about)
    add("--months", action="append", help="a season such as JJA, or 6,7,8 (repeatable)")
    about = "a running mean or sum of this many days, or of a sliding duration such as 24h (repeatable)"
    add("--window", type=_count_or_text, metavar="LENGTH", action="append", help=about)
    add("--reduce", choices=("mean", "sum"), help="what the window takes (default: mean)")
    add("--across", action="store_true", default=None, help="let a window begin before its year or season")
    _add_steps(add)
    add("--min-coverage", type=float, metavar="SHARE", help="a year with less coverage is a gap (default: 0.8)")
    about = "mend the stations' faults that `xmaxid screen` finds (the default), or fit the data as they are"
    add("--screen", action=argparse.BooleanOptionalAction, default=True, help=about)
    add("--minima", action="store_true", default=None, help="study the lowest values, such as cold extremes")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("margins: the distribution of the maxima at each site").add_argument
    about = "smooth: one additive model; local: a fit a site; empirical: ranks; uniform: as given (default: pooled)"
    add("--margins", choices=KINDS, help=about)
    about = "normal and lognormal are for yearly values that are no extreme, such as a season's rain (default: gev)"
    add("--distribution", choices=DISTRIBUTIONS, help=about)
    add("--trend", metavar="TERM", help="how the maxima change in time: year, s(year), a covariate, or none")
    add("--location", metavar="FORMULA", help='the typical maximum, such as "s(lon, lat) + alt + site + gmst"')
    add("--log-scale", metavar="FORMULA", help="the log of the spread of the maxima")
    about = "the shape of their distribution: above 0 the tail is heavy, and 0 holds a Gumbel"
    add("--shape", metavar="FORMULA", help=about)
    about = "whether a trend shifts the maxima or scales them (default: scale for rain and wind)"
    add("--form", choices=FORMS, help=about)
    weight = _typed(_auto_or_number, "auto, none or a number")
    about = "steadies the shape on short records, and implies local margins: auto, none or a number"
    add("--shape-penalty", type=weight, default="auto", metavar="WEIGHT", help=about)
    add("--outliers", choices=("drop", "keep"), help="keep: fit dry years and faults as they are (default: drop)")

    add = parser.add_argument_group("dependence: how extremes at different sites go together").add_argument
    about = "exactly this family (default: auto, which is maxid with all that you do not name chosen from the data)"
    add("--model", choices=("auto", *FAMILIES), help=about)
    add("--log-range", metavar="FORMULA", help='what the reach of extremes depends on, such as "alt + year"')
    about = "also estimate smoothness (for fine grids), nugget (local noise) or anisotropy (direction) (repeatable)"
    add("--free", action="extend", type=lambda text: text.replace(",", " ").split(), metavar="NAME", help=about)
    about = "hold a parameter of the summary at a value (repeatable)"
    add("--fixed", type=_typed(_held, "NAME=NUMBER"), action="append", default=[], metavar="NAME=NUMBER", help=about)
    about = "the pairs of sites to fit: all, or a number for each site (default: all, up to 150 sites)"
    add("--pairs", type=_count_or_text, metavar="N", help=about)
    add("--cutoff", type=float, metavar="KM", help="leave out pairs of sites further apart than this")


def _add_running(add: Callable[..., object]) -> None:
    add("--out", type=Path, default=Path("out"), metavar="DIR", help="the folder of the results (default: out)")
    add("--scheduler", metavar="ADDRESS", help="run on the dask cluster whose scheduler has this address")
    add("--quiet", action="store_const", const=False, dest="progress", help="show no progress")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    _add_running(add)
    about = "the return periods to map (default: 10 100)"
    add("--periods", type=float, nargs="+", default=[10.0, 100.0], metavar="YEARS", help=about)
    about = "allow for the error of the fit in the levels (the default), or give the plain estimates of textbooks"
    add("--predictive", action=argparse.BooleanOptionalAction, default=True, help=about)
    about = "answer at these places instead of on a map: a table with lon, lat and any covariates, or a netCDF grid"
    add("--at", metavar="FILE", help=about)
    about = f"check the levels on unseen years, by five refits (default: up to {MOST_VALUES_CHECKED:,} values)"
    add("--validate", action=argparse.BooleanOptionalAction, help=about)


def parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    main = argparse.ArgumentParser(prog="xmaxid", description=_ABOUT, formatter_class=raw)
    main.add_argument("--version", action="version", version=f"xmaxid {__version__}")
    add = main.add_subparsers(title="commands", required=True, metavar="COMMAND").add_parser

    fit = add("fit", help="fit your data, and write maps", description=_FIT, epilog=_EXAMPLES, formatter_class=raw)
    _add_input(fit)
    _add_model(fit)
    _add_output(fit)
    fit.set_defaults(run=commands.fit)

    about = "do the same for the packaged sample, a synthetic network of European stations"
    storm = ". It also maps a storm of the daily sample, in demo_footprint.png."
    demo = add("demo", help=about, description=about.replace("do the same", "Run `xmaxid fit`") + storm)
    _add_output(demo)
    demo.set_defaults(run=commands.demo)

    about = "list the breaks, dead spells, shifted dates and wild values that daily stations show against each other"
    screen = add("screen", help=about, description=about.capitalize() + ". It changes no file.")
    _add_steps(_add_reading(screen))
    screen.set_defaults(run=commands.screen)

    about = "run an attribution study that a TOML file describes"
    study = add("study", help=about, description=study_command.ABOUT, formatter_class=raw)
    study.add_argument("file", type=Path, metavar="STUDY.toml", help="the sources and the event")
    _add_running(study.add_argument)
    study.set_defaults(run=study_command.run, flags={"--out", "--scheduler"})

    about = "list the data sets that xmaxid knows, or fetch one and print its path"
    data_sets = add("catalog", help=about, description=about.capitalize() + ".")
    data_sets.add_argument("name", nargs="?", help="the data set to fetch")
    data_sets.set_defaults(run=_catalog)
    main.set_defaults(flags=set(re.findall(r"--[\w-]+", fit.format_usage())))
    return main


def _catalog(arguments: argparse.Namespace) -> None:
    if arguments.name:
        print(catalog.fetch(arguments.name))
        return
    for name, row in catalog.table().iterrows():
        print(f"{name}: {row['description']}")
        for key in ("source", "licence", "citation", "url"):
            if row[key]:
                line = f"  {key + ':':<10}{row[key]}"
                print(textwrap.fill(line, 110, subsequent_indent=" " * 12, break_long_words=False))


def _say(kind: str, problem: object, flags: set[str]) -> None:
    """Print an error or a warning on one line, with the arguments that it names spelt as options."""
    if isinstance(problem, InputError | FitWarning):
        problem = problem.message.spelled(lambda argument: as_option(argument, flags))
    say(f"xmaxid: {kind}: {' '.join(str(problem).split())}", sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    arguments = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", FitWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message, arguments.flags)
        try:
            arguments.run(arguments)
        except (InputError, OSError) as error:
            _say("error", error, arguments.flags)
            return 2
        except MemoryError:
            _say("error", "The memory ran out. Use fewer sites or years, or a larger machine.", arguments.flags)
            return 2
        except KeyboardInterrupt:
            _say("stopped", "earlier results are as they were.", arguments.flags)
            return 130
    return 0
