"""The table, the pictures and the page of a study."""

import csv
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.cli.report.files import DPI, png, write_whole
from xmaxid.digits import rounded
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import CREDITS
from xmaxid.margins.form import FAMILIES
from xmaxid.model.model import Model
from xmaxid.plot.attribution import draw_attribution
from xmaxid.plot.canvas import MOST_LINES, PANEL, SMALL, legend_below, set_title
from xmaxid.plot.site import draw_against, draw_return_curve
from xmaxid.plot.synthesis_bars import draw_synthesis
from xmaxid.plot.words import SYNTHETIC_CAUTION, is_synthetic, symbol
from xmaxid.scene.scene import Where
from xmaxid.studies.evaluation import CRITERIA, LABELS, OBSERVED_THETA, criteria_in_words
from xmaxid.studies.finding import each_climate, finding, main_change
from xmaxid.studies.plan import GMST, OF_DAYS, Plan
from xmaxid.studies.sources import Source, climate
from xmaxid.studies.synthesis import SIDES
from xmaxid.studies.tables import table
from xmaxid.version import __version__
from xmaxid.view import markup
from xmaxid.view.markup import facts, picture, tag

_MOST_REGIONS, _MOST_SERIES = 12, 8
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")  # A spreadsheet would run a cell that begins with one.
_METHOD = (
    "World Weather Attribution's procedure. Each source has a {title} fit of its own against its own global mean "
    "temperature, and the event is its own level at the shared return period. Models are judged by their "
    "{criteria}, and weighted by their precision. All bounds are of 95%."
)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _csv(result: xr.Dataset) -> bytes:
    """Plain numbers, one row an answer. The byte order mark tells a spreadsheet that the text is UTF-8."""
    dims = list(dict.fromkeys([*result["probability_ratio"].dims, *result.dims]))
    frame = result.to_dataframe(dims).reset_index()
    frame = frame[[*dict.fromkeys([*dims, "role", *frame.columns])]]
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_as_text)
    numbers = frame.select_dtypes("float").columns
    frame[numbers] = frame[numbers].map(lambda value: rounded(value, 6))
    frame = frame.rename(columns=_as_text)
    return str(frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)).encode("utf-8-sig", "replace")


def _lower_legend(ax: Axes) -> None:
    """Several climates and the event leave the legend no room inside the panel."""
    if legend := ax.get_legend():
        labels, title = [text.get_text() for text in legend.get_texts()], legend.get_title().get_text()
        style: dict[str, Any] = {"fontsize": SMALL, "title_fontsize": SMALL, "frameon": False, **legend_below(ax)}
        ax.legend(list(filter(None, legend.legend_handles)), labels, title=title, **style)


def _observations(result: xr.Dataset, observed: Sequence[Source], plan: Plan) -> Figure:
    """For each series, the data against the warming, and the return curves of both climates."""
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1] * len(observed)), layout="constrained")
    for source, (left, right) in zip(observed, figure.subplots(len(observed), 2, squeeze=False), strict=True):
        assert source.fit is not None
        model, event = Model.read(source.fit), result["event"].sel(source=source.name).item()
        event, now = event if np.isfinite(event) else None, climate(source.fit, plan)
        draw_against(model, 0, GMST, [2, rounded(plan.return_period, 3)], event, Where(), 0.95, plan.predictive, left)
        shown = [now[GMST] - warming for warming in (*plan.warmings[::-1][: MOST_LINES - 1], 0)]
        draw_return_curve(model, 0, None, Where(None, {**now, GMST: shown}), 0.95, plan.predictive, right, event)
        for ax in (left, right):
            ax.spines[["top", "right"]].set_visible(False)
            set_title(ax, source.name)
        _lower_legend(right)
    return figure


def _syntheses(result: xr.Dataset, first: Model) -> dict[str, bytes]:
    """The picture of each region by its name; or the one picture, of bars or maps, under no name."""
    dims = result["event"].dims[1:]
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


def _has_future(result: xr.Dataset) -> bool:
    return "future_included" in result and bool(result["future_included"].sel(source="models"))


def future_findings(result: xr.Dataset) -> list[str]:
    return finding(result, future=True).split("\n") if _has_future(result) else []


def _event(attrs: Mapping[Hashable, Any]) -> Iterator[str]:
    """Sentences on what the event is, and how it was fitted."""
    if attrs.get("statistic") == "mean" and FAMILIES[attrs["distribution"]].of_extremes:
        yield "The event is a regional mean of yearly maxima. That is not the yearly maximum of an area mean."
    if "area_means" in attrs:
        yield f"In {attrs['area_means']}, a year's value is the worst day or window of the area's mean."
    if attrs["fit_event_year"] == "no":
        yield f"The observations are fitted without {attrs['event_year']}."


def _tables(result: xr.Dataset) -> Iterator[str]:
    change = main_change(result)
    if set(result["event"].dims) <= {"source", "region"}:
        titles = {"probability_ratio": "Probability ratio", change: "Change in intensity", "included": "Included"}
        for warming, own in each_climate(result, future=False):
            yield tag("h2", f"Each source, against {warming:.3g} °C cooler")
            yield _table(own, {"event": "Event", **titles})
        for warming, own in each_climate(result, future=True) if _has_future(result) else ():
            yield tag("h2", f"Each model, {warming:.3g} °C warmer")
            models = own.isel(source=((own["role"] == "model") | (own["source"] == "models")).values)
            yield _table(models, {f"future_{name}": title for name, title in titles.items()})
    criteria = criteria_in_words(result.attrs["distribution"])
    yield tag("h2", "Evaluation")
    yield tag(
        "p",
        "A model is good if its estimates lie within the bounds of the observations, reasonable if its bounds reach "
        f"them, and else bad. Kept: {result.attrs['keep']}{' or better' * (result.attrs['keep'] in LABELS)}. ",
        " ".join(f"{name.capitalize()}: the {words}." for name, words in criteria.items() if name in result),
        f" The sites are {result.attrs['theta_distance']:g} km (or planar units) apart." if "theta" in result else "",
    )
    names = (*CRITERIA, *OBSERVED_THETA, "years", "label", "included")
    titles = {name: name.replace("_", " ").capitalize() for name in names}
    yield _table(result.isel(source=result["role"].values != "result"), titles)


def _page(
    result: xr.Dataset, syntheses: dict[str, bytes], curves: bytes | None, warnings: Sequence[str]
) -> Iterator[str]:
    attrs = result.attrs
    yield from (tag("p", tag("strong", sentence)) for sentence in attrs["finding"].split("\n"))
    yield from (tag("p", sentence) for sentence in future_findings(result))
    if is_synthetic(attrs):
        yield tag("aside", SYNTHETIC_CAUTION)
    yield from (tag("p", sentence) for sentence in _event(attrs))
    yield tag("h2", "Warnings")
    yield from [tag("aside", str(warning)) for warning in warnings] or [tag("p", "None.")]
    yield tag("h2", "Synthesis")
    for name, image in syntheses.items():
        yield picture(image, "The synthesis", f"{name}: " * bool(name) + "Estimates, with what their 95% bounds say.")
    yield from _tables(result)
    if curves:
        yield tag("h2", "Observations")
        caption = "Left: the data against the warming. Right: the return curves of each cooler climate and the event's."
        yield picture(curves, "The observations", f"{caption} The line is the event, as each source's own level.")
    yield tag("h2", "Method and credits")
    data = {f"Data: {key}": attrs[key] for key in CREDITS if key in attrs}
    of_days = {name.replace("_", " ").capitalize(): attrs[name] for name in OF_DAYS if name in attrs}
    family = FAMILIES[attrs["distribution"]]
    method = _METHOD.format(title=family.title, criteria="spread and shape" if family.has_shape() else "spread")
    own = {"Method": method, **of_days, "Form of the trend": attrs["form"], "Seed": attrs["seed"]}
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
