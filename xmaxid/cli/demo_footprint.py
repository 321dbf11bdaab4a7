"""The demo's second part: one storm of the daily sample, between its gauges."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from xmaxid import catalog
from xmaxid.cli.report.files import png, write_whole
from xmaxid.model.model import Model
from xmaxid.plot.maps.footprints import draw_footprint
from xmaxid.scene.arguments import Options
from xmaxid.scene.scene import Where

_SUMMER = (6, 7, 8)
_QUICK: dict[str, Any] = {"screen": False, "trend": None, "model": "maxid", "log_range": "1"}


def write_footprint(path: Path, progress: bool | None, predictive: bool) -> None:
    """Of the wettest summer day. One season and one range make a quick fit, and the sample has no faults to screen."""
    daily = catalog.load("sample_daily")
    fit = daily.maxid.fit(months=_SUMMER, min_coverage=0.5, progress=progress, **_QUICK)
    summers = daily.isel(time=daily["time"].dt.month.isin(_SUMMER))
    storm = summers.sel(time=summers.mean("station").idxmax())
    options = Options.of(None, 0, 0.95, progress, predictive)
    write_whole(path, png(draw_footprint(Model.read(fit), storm, None, Where("auto"), options, None, Figure)))
