"""The table, the pictures and the page of a study."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xmaxid.cli.report.files import DPI, png, write_whole
from xmaxid.digits import rounded
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import CREDITS
from xmaxid.model.model import Model
from xmaxid.plot.attribution import draw_attribution
from xmaxid.plot.canvas import PANEL, SMALL
from xmaxid.plot.site import draw_against, draw_return_curve
from xmaxid.plot.synthesis_bars import draw_synthesis
from xmaxid.plot.words import SYNTHETIC, is_synthetic, plain, symbol
from xmaxid.scene.scene import Where
from xmaxid.studies.evaluation import CRITERIA
from xmaxid.studies.finding import finding, main_change
from xmaxid.studies.sources import GMST, Plan, Source, climate
from xmaxid.studies.synthesis import SIDES
from xmaxid.studies.tables import table
from xmaxid.version import __version__
from xmaxid.view import markup
from xmaxid.view.markup import facts, picture, tag

_MOST_REGIONS, _MOST_SERIES = 12, 8
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")  # A spreadsheet would run a cell that begins with one.
_METHOD = (
    "World Weather Attribution's procedure. Each source has a GEV fit of its own against its own global mean "
    "temperature, and the event is its own level at the shared return period. Models are judged by their spread and "
    "shape, and weighted by their precision. All bounds are of 95%."
)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _csv(result: xr.Dataset) -> bytes:
    """Plain numbers, one row an answer. The byte order mark tells a spreadsheet that the text is UTF-8."""
    frame = result.to_dataframe(list(result["probability_ratio"].dims)).reset_index()
    frame = frame[[*dict.fromkeys([*result["probability_ratio"].dims, "role", *frame.columns])]]
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_as_text)
    numbers = frame.select_dtypes("float").columns
    frame[numbers] = frame[numbers].map(lambda value: rounded(value, 6))
    frame = frame.rename(columns=_as_text)
    return str(frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)).encode("utf-8-sig", "replace")


def _observations(result: xr.Dataset, observed: Sequence[Source], plan: Plan) -> Figure:
    """For each series, the data against the warming, and the return curves of both climates."""
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1] * len(observed)), layout="constrained")
    for source, (left, right) in zip(observed, figure.subplots(len(observed), 2, squeeze=False), strict=True):
        assert source.fit is not None
        model, event = Model.read(source.fit), result["event"].sel(source=source.name).item()
        event, now = event if np.isfinite(event) else None, climate(source.fit, plan)
        draw_against(model, 0, GMST, [2, rounded(plan.return_period, 3)], event, Where(), 0.95, plan.predictive, left)
        both = [now[GMST] - plan.warming, now[GMST]]
        draw_return_curve(model, 0, None, Where(None, {**now, GMST: both}), 0.95, plan.predictive, right, event)
        for ax in (left, right):
            ax.spines[["top", "right"]].set_visible(False)
            ax.set_title(plain(source.name), fontsize=SMALL + 3)
    return figure


def _syntheses(result: xr.Dataset, first: Model) -> dict[str, bytes]:
    """The picture of each region by its name; or the one picture, of bars or maps, under no name."""
    dims = result["probability_ratio"].dims[1:]
    if dims == ("region",):
        shown = result["region"].values[:_MOST_REGIONS]
        return {str(name): png(draw_synthesis(result.sel(region=name), None, None, Figure)) for name in shown}
    if not dims:
        return {"": png(draw_synthesis(result, None, None, Figure))}
    try:
        return {"": png(draw_attribution(first, result.sel(source="synthesis"), None, Figure, DPI))}
    except InputError as error:
        warn("The synthesis has no figure. ", error.message)
        return {}


def _table(result: xr.Dataset, titles: dict[str, str]) -> str:
    titles = {name: title for name, title in titles.items() if name in result}
    rows = table(result[[name + side for name in titles for side in SIDES if name + side in result]])
    titles = {name: titles[name] for name in rows}
    rows = rows.map(lambda cell: ("yes" if cell else "no") if isinstance(cell, bool | np.bool_) else cell)
    units = [symbol(result[name].attrs.get("units")) for name in titles]
    heads = [title + f" ({own})" * bool(own) for title, own in zip(titles.values(), units, strict=True)]
    return markup.table([*(str(name).capitalize() for name in rows.index.names), *heads], rows.reset_index().values)


def _tables(result: xr.Dataset) -> Iterator[str]:
    change = main_change(result)
    if set(result["probability_ratio"].dims) <= {"source", "region"}:
        titles = {"probability_ratio": "Probability ratio", change: "Change in intensity"}
        yield tag("h2", "Each source")
        future = {f"future_{name}": f"Future {title.lower()}" for name, title in titles.items()}
        yield _table(result, {"event": "Event", **titles, **future, "included": "Included"})
    yield tag("h2", "Evaluation")
    yield tag(
        "p",
        "A model is good if its estimates lie within the bounds of the observations, reasonable if its bounds reach "
        f"them, and else bad. Kept: {result.attrs['keep']}{' or better' * (result.attrs['keep'] != 'all')}. ",
        " ".join(f"{name.capitalize()}: the {words}." for name, words in CRITERIA.items() if name in result),
        f" The sites are {result.attrs['theta_distance']:g} km (or planar units) apart." if "theta" in result else "",
    )
    titles = {name: name.capitalize() for name in (*CRITERIA, "years", "label", "included")}
    yield _table(result.isel(source=result["role"].values != "result"), titles)


def _page(
    result: xr.Dataset, syntheses: dict[str, bytes], curves: bytes | None, warnings: Sequence[str]
) -> Iterator[str]:
    attrs = result.attrs
    yield from (tag("p", tag("strong", sentence)) for sentence in attrs["finding"].split("\n"))
    if "future_probability_ratio" in result and result["future_probability_ratio"].sel(source="models").notnull().any():
        yield from (tag("p", sentence) for sentence in finding(result, future=True).split("\n"))
    if is_synthetic(attrs):
        yield tag("aside", f"{SYNTHETIC}: they were simulated, and say nothing about the real climate.")
    if attrs.get("statistic") == "mean":
        yield tag("p", "The event is a regional mean of yearly maxima. That is not the yearly maximum of an area mean.")
    yield tag("h2", "Warnings")
    yield from [tag("aside", str(warning)) for warning in warnings] or [tag("p", "None.")]
    yield tag("h2", "Synthesis")
    for name, image in syntheses.items():
        yield picture(image, "The synthesis", f"{name}: " * bool(name) + "Estimates, with what their 95% bounds say.")
    yield from _tables(result)
    if curves:
        yield tag("h2", "Observations")
        caption = "Left: the data against the warming. Right: the return curves of the cooler climate and the event's."
        yield picture(curves, "The observations", f"{caption} The line is the event, as each source's own level.")
    yield tag("h2", "Method and credits")
    data = {f"Data: {key}": attrs[key] for key in CREDITS if key in attrs}
    own = {"Method": _METHOD, "Form of the trend": attrs["form"], "Seed": attrs["seed"]}
    yield facts({**own, "Software": f"xmaxid {__version__}", **data}.items())


def write_report(
    folder: Path, title: str, result: xr.Dataset, sources: Sequence[Source], plan: Plan, warnings: Sequence[str]
) -> None:
    """Write `study.csv`, the pictures and the self-contained `report.html`."""
    write_whole(folder / "study.csv", _csv(result))
    fits = {own.name: Model.read(own.fit) for own in sources if own.fit is not None and own.failure is None}
    series = [own for own in sources if own.name in fits and not own.is_model and fits[own.name].frame.shape[1] == 1]
    syntheses = _syntheses(result, next(iter(fits.values())))
    curves = png(_observations(result, series[:_MOST_SERIES], plan)) if series else None
    for name, image in (("synthesis.png", next(iter(syntheses.values()), None)), ("observations.png", curves)):
        if image:
            write_whole(folder / name, image)
    page = markup.document(title, *_page(result, syntheses, curves, warnings))
    write_whole(folder / "report.html", page.encode("utf-8", "replace"))
