"""What `xmaxid study` does: from a TOML file to a folder of results."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from xmaxid.cli.results_folder import results_folder
from xmaxid.cli.spelling import printable, say
from xmaxid.cli.study.description import GROUPS, Description, open_source
from xmaxid.errors import held_warnings, warn
from xmaxid.model.saving import save
from xmaxid.saving.whole_files import local_path
from xmaxid.studies import study

ABOUT = """Find how global warming has changed an event, from observations and climate models, and write into DIR:

  study.nc, study.csv   each source's answers, and their synthesis
  synthesis.png         the same as bars; for statistic = "site", as maps
  observations.png      each observed series against the warming, and its return curves in both climates
  report.html           the finding, the figures, the tables and the warnings, on one page

The file's first keys are the arguments of xmaxid.study. Paths start from its folder:

  year = 2026
  warming = 1.3
  future = [0.7, 1.7]       # One further warming, or several.

  [observations.ERA5]
  file = "era5.nc"
  gmst = "gmst.csv"

  [models.MIROC6]
  file = "pr_day_MIROC6_*.nc"
  gmst = "gsat_MIROC6.nc"
  smooth = 4                # Take a trailing mean of its gmst.
  months = "DJF"            # Any argument of open_archive or block_maxima."""
_RESULTS = ("study.nc", "study.csv", "synthesis.png", "observations.png", "report.html")


def _opened(name: str, table: Mapping[str, Any], year: Any) -> Any:
    """The data; or the error, which the study reports as that source's failure."""
    with held_warnings() as held:
        try:
            opened: Any = open_source(table, year)
        except (ValueError, TypeError, OSError) as error:
            opened = error
    for message in held:
        warn(f"{name}: ", message)
    return opened


def run(arguments: Namespace) -> None:
    from xmaxid.cli.study.report import future_findings, write_report

    description = Description.read(local_path(arguments.file))
    with results_folder(arguments, _RESULTS, description.inputs) as folder:
        held: list[Any] = []
        try:
            with held_warnings() as held:
                year, progress = description.options["year"], arguments.progress
                observations, models = (
                    {name: _opened(name, table, year) for name, table in description.groups[group].items()}
                    for group in GROUPS
                )
                result, sources, plan = study.run(observations, models, progress=progress, **description.options)
        finally:
            for message in held:
                warn(message)
        save(result, folder / "study.nc")
        write_report(folder, description.title, result, sources, plan, held)
        say("\n".join(map(printable, [*result.attrs["finding"].split("\n"), *future_findings(result)])))
