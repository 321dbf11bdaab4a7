"""The pictures and the page that the command line writes."""

import io
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from xmaxid.assessment.dependence_checks import DEFAULT_Q
from xmaxid.assessment.diagnosis import diagnose
from xmaxid.cli.report.page import MOST_SERIES, page
from xmaxid.labelled.whole_files import whole_file
from xmaxid.model.model import Model
from xmaxid.plot.canvas import PANEL
from xmaxid.plot.diagnostics import draw_checks
from xmaxid.plot.maps import draw_maps
from xmaxid.plot.questions import first_member
from xmaxid.plot.site import draw_return_curve, draw_trend
from xmaxid.scene.scene import Where

_DPI = 130
_MOST_PERIODS = 6


def _png(figure: Figure) -> bytes:
    figure.set_dpi(_DPI)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).save(file, "png", compress_level=2, dpi=(_DPI, _DPI))
    return file.getvalue()


def _brief(model: Model, result: xr.Dataset) -> xr.Dataset:
    """The first member, the first and last of many years, and a few of many periods. The panels' titles name them."""
    result = first_member(model, result)
    if "year" in result.coords and result["year"].size > 2:
        result = result.isel({result["year"].dims[0]: [0, -1]})
    if (count := result.sizes.get("period", 0)) > _MOST_PERIODS:
        result = result.isel(period=np.linspace(0, count - 1, _MOST_PERIODS).round().astype(int))
    return result


def _curves(model: Model, levels: xr.Dataset) -> Figure:
    """In place of maps: the record and the return curves of each of the first series."""
    shown = np.flatnonzero(model.usable)[:MOST_SERIES]
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1] * len(shown)), layout="constrained")
    when = Where(None, {"year": levels["year"].values} if "year" in levels.coords else {})
    for index, (left, right) in zip(shown.tolist(), figure.subplots(len(shown), 2, squeeze=False), strict=True):
        for ax in (left, right):
            ax.spines[["top", "right"]].set_visible(False)
        draw_trend(model, index, levels["period"].values, Where(), 0.95, left)
        draw_return_curve(model, index, None, when, 0.95, right)
    return figure


def _write(path: Path, content: bytes) -> None:
    with whole_file(path) as scratch:
        scratch.write_bytes(content)


def write_pages(folder: Path, model: xr.Dataset, levels: xr.Dataset | None, ranges: xr.Dataset | None) -> None:
    """Write `return_levels.png`, `dependence_range.png` and the self-contained `report.html`.

    It needs no display, and leaves pyplot alone.

    Parameters
    ----------
    folder : Path
        A folder that exists.
    model : Dataset
        A fitted model.
    levels, ranges : Dataset or None
        Results of `return_level` and `dependence_range`. Without one, its picture is left out.
    """
    read, pictures = Model.read(model), {}
    for name, file, result in (
        ("return_level", "return_levels", levels),
        ("dependence_range", "dependence_range", ranges),
    ):
        if result is not None:
            brief = _brief(read, result)
            has_map = read.can_have_dependence
            pictures[name] = _png(
                draw_maps(read, brief, name, make=Figure, dpi=_DPI) if has_map else _curves(read, brief)
            )
            _write(folder / f"{file}.png", pictures[name])
    checks = diagnose(read, DEFAULT_Q, 0, False)
    pictures["checks"] = _png(draw_checks(checks, model.attrs, Figure))
    _write(folder / "report.html", page(read, checks, ranges, pictures).encode("utf-8", "replace"))
