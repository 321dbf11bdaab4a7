"""The pictures and the page that the command line writes."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from xmaxid.assessment.dependence_checks import DEFAULT_Q
from xmaxid.assessment.diagnosis import diagnose
from xmaxid.cli.report.page import MOST_SERIES, fit_sections, page, tree_page
from xmaxid.errors import warn
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.plot.canvas import PANEL
from xmaxid.plot.diagnostics import draw_checks
from xmaxid.plot.maps.panels import MOST_PANELS, label_dims
from xmaxid.plot.maps.results import draw_maps, has_one_set_of_places
from xmaxid.plot.questions import first_member
from xmaxid.plot.site import draw_return_curve, draw_trend
from xmaxid.plot.words import plain
from xmaxid.saving.whole_files import whole_file
from xmaxid.scene.scene import Where
from xmaxid.view.sections import Section

DPI = 130
_MOST_PERIODS = 6


def png(figure: Figure) -> bytes:
    figure.set_dpi(DPI)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).save(file, "png", compress_level=2, dpi=(DPI, DPI))
    return file.getvalue()


def _brief(model: Model, result: xr.Dataset) -> xr.Dataset:
    """The first member, the first and last of many years, and a few of many periods. The panels' titles name them."""
    result = first_member(model, result)
    if "year" in result.coords and result["year"].size > 2:
        result = result.isel({result["year"].dims[0]: [0, -1]})
    if (count := result.sizes.get("period", 0)) > _MOST_PERIODS:
        result = result.isel(period=np.linspace(0, count - 1, _MOST_PERIODS).round().astype(int))
    return result


def _few_panels(model: Model, result: xr.Dataset, by: Sequence[str], most: int = MOST_PANELS) -> xr.Dataset:
    """Where the `most` panels cannot hold them all: the last year, then the longest period, then the first labels."""
    result = _brief(model, result)
    years = result["year"].dims if "year" in result.coords else ()
    dims = [dim for dim in (*years, "period", *by) if dim in result.dims]
    for dim in dims:
        others = math.prod(result.sizes[other] for other in dims if other != dim)
        if others * result.sizes[dim] > most:
            result = result.isel({dim: slice(max(most // others, 1)) if dim in by else [-1]})
    return result


def _bounds_map(model: Model, result: xr.Dataset, name: str, by: Sequence[str]) -> Figure:
    """The last year and the longest period, between their bounds."""
    labels = math.prod(result.sizes[dim] for dim in by)
    result = _few_panels(model, result, by, min(labels, MOST_PANELS // 3))
    return draw_maps(model, result, name, by=by, bounds=True, make=Figure, dpi=DPI)


def _curves(models: dict[str, Model], levels: xr.Dataset) -> Figure:
    """In place of maps: the record and the return curves of each of the first series of models, by their names."""
    series = [(name, model, int(index)) for name, model in models.items() for index in np.flatnonzero(model.usable)]
    shown = series[:MOST_SERIES]
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1] * len(shown)), layout="constrained")
    when = Where(None, {"year": levels["year"].values} if "year" in levels.coords else {})
    predictive = levels.attrs["answers"] == "predictive"
    for (name, model, index), (left, right) in zip(shown, figure.subplots(len(shown), 2, squeeze=False), strict=True):
        for ax in (left, right):
            ax.spines[["top", "right"]].set_visible(False)
        draw_trend(model, index, levels["period"].values, Where(), 0.95, predictive, left)
        draw_return_curve(model, index, None, when, 0.95, predictive, right)
        for ax in (left, right) if name else ():
            ax.set_title(", ".join(filter(None, [plain(name), ax.get_title()])), fontsize=ax.title.get_fontsize())
    return figure


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as scratch:
        scratch.write_bytes(content)


def _write_pictures(
    folder: Path, models: dict[str, Model], by: Sequence[str], levels: xr.Dataset | None, ranges: xr.Dataset | None
) -> dict[str, bytes]:
    model, pictures = next(iter(models.values())), {}
    answers = ("return_level", "return_levels", levels), ("dependence_range", "dependence_range", ranges)
    for name, file, result in answers:
        if result is None:
            continue
        if by and not has_one_set_of_places(result, by):
            warn(f"The sites' positions differ by label, so {file}.nc has no picture.")
            continue
        if model.can_have_dependence:
            own = label_dims(result, by)
            figure = draw_maps(model, _few_panels(model, result, own), name, by=own, make=Figure, dpi=DPI)
            # The findings give the bounds of a range that is the same everywhere.
            varies = (map(one.varies_by_site, one.range_names) for one in models.values())
            if name == "return_level" or any(map(any, varies)):
                pictures[f"{name}_bounds"] = png(_bounds_map(model, result, name, own))
        else:
            figure = _curves(models, _brief(model, result))
        pictures[name] = png(figure)
        write_whole(folder / f"{file}.png", pictures[name])
    return pictures


def _details(model: Model, heading: str) -> list[str]:
    checks = diagnose(model, DEFAULT_Q, 0, False)
    return fit_sections(model, checks, png(draw_checks(model, checks, Figure)), heading)


def write_pages(
    folder: Path, dataset: xr.Dataset, found: Section, levels: xr.Dataset | None, ranges: xr.Dataset | None
) -> None:
    """Write a picture of each answer that is given, and the self-contained `report.html`. It leaves pyplot alone."""
    model = Model.read(dataset)
    pictures = _write_pictures(folder, {"": model}, (), levels, ranges)
    html = page(model, found, _details(model, "h2"), ranges, pictures)
    write_whole(folder / "report.html", html.encode("utf-8", "replace"))


def write_tree_pages(
    folder: Path, tree: ModelTree, found: Mapping[str, Section], levels: xr.Dataset | None, ranges: xr.Dataset | None
) -> None:
    """As `write_pages`, with a panel in each picture, and a part of the report, for each label."""
    models = {tree.labels.name(key): Model.read(dataset) for key, dataset in tree.models.items()}
    pictures = _write_pictures(folder, models, tree.labels.dims, levels, ranges)
    details = {name: _details(model, "h3") for name, model in models.items()}
    write_whole(folder / "report.html", tree_page(tree, found, details, ranges, pictures).encode("utf-8", "replace"))
