"""What a model found, in sentences and small tables. The notebook, the command and the report all show these.

Every number with bounds is the answer at one named site. Nothing is averaged over sites, as that would need their
joint error.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xmaxid.arrays import Array, Estimate
from xmaxid.digits import interval, number
from xmaxid.errors import InputError, held_warnings
from xmaxid.model.days import DayModel, with_storms
from xmaxid.model.model import Model
from xmaxid.plot.words import SYNTHETIC_CAUTION, capital, is_synthetic, symbol, with_units
from xmaxid.products.ranges import horizon
from xmaxid.resampling.errors import errors_of
from xmaxid.view.checks import converged, fitted_years
from xmaxid.view.days import likeness
from xmaxid.view.estimates import RANGE_PERIOD, Bounded, Climate, Sample
from xmaxid.view.sections import Caution, Section, Table

Parts = Iterator[str | Table]

PERIOD = 100
_RANKING = (
    "Low, middle and high are the sites nearest the 10th, 50th and 90th percentile of the estimates. The bounds are "
    "each site's own, and not those of a regional mean."
)


def _bounded(values: Estimate[float], units: str | None = None, *, signed: bool = False) -> str:
    """As "+2.1 °C (1.5 to 2.7)". A value that is known, or was held, has no bounds to give."""
    estimate, lower, upper = values
    if np.isnan(estimate):
        return "unknown"
    is_bare = np.isnan([lower, upper]).all() or np.allclose([lower, upper], estimate, rtol=1e-9, atol=0)
    text = f"{number(estimate, 3)} (no bounds)" if is_bare else interval(estimate, lower, upper)
    first, _, bounds = text.replace("inf", "infinity").partition(" ")
    words = ["+" * (signed and bool(estimate > 0)) + first, symbol(units), bounds]
    return " ".join(filter(None, words)).replace(" %", "%")


def _length(values: Estimate[float], units: str | None, furthest: float) -> str:
    """A range with its bounds. The data cannot tell one length beyond the `furthest` from another."""
    estimate, lower, upper = values
    if not (estimate > furthest or upper > furthest):
        return _bounded(values, units)
    over = f"over {number(furthest)}"
    if estimate <= furthest:
        return " ".join(filter(None, [number(estimate), symbol(units), f"({number(lower)} to {over})"]))
    is_told = lower <= furthest and number(lower) != number(furthest)
    return " ".join(filter(None, [over, symbol(units), f"(at least {number(lower)})" if is_told else ""]))


def _change(values: Estimate[float], units: str | None) -> str:
    return _bounded(values, units, signed=True)


def _sites(model: Model, count: int) -> str:
    if not model.layout.position:
        return f"{count:,} series"
    return f"{count:,} {'cell' if len(model.layout.site_dims) > 1 else 'site'}{'s' * (count != 1)}"


def _among(sample: Sample) -> str:
    count = len(sample.sites)
    return ("the " if count == sample.model.usable.sum() else "an even sample of ") + _sites(sample.model, count)


def _labels(sample: Sample) -> list[str]:
    """With a cell's position rounded to four decimals, which in degrees is some ten metres."""
    labels = sample.model.labels(sample.sites)
    if len(sample.model.layout.site_dims) < 2:
        return labels
    return [re.sub(r"\d+\.\d{5,}", lambda found: str(round(float(found[0]), 4)), label) for label in labels]


def _at_middle(sample: Sample, few: Sample, by: str) -> str:
    if sample.model.frame.shape[1] == 1:
        return ""
    rank = f", the {'lower' if len(few.sites) == 2 else 'middle'} by {by} of {_among(sample)}"
    return f" at {_labels(few)[few.middle]}" + rank * (len(sample.sites) > 1)


def _when(sample: Sample, climate: Climate, names: tuple[str, ...]) -> str:
    """A year with the covariates that it stands for, as "2019 (gmst = 0.98 K)"."""
    model, settings = sample.model, []
    at: dict[str | None, Array | int] = {model.layout.member: 0}
    at[model.layout.time] = int(np.argmax(model.dataset["year"].values == climate["year"]))
    for name in (name for name in sample.in_time(names) if name != "year"):
        values = model.covariate(name)
        if model.varies_by_site(name):
            settings.append(f"with that year's {name}")
        else:
            value = float(values.isel(at, missing_dims="ignore").values)
            settings.append(f"{name} = {number(value, 3)} {symbol(values.attrs.get('units'))}".strip())
        if (member := model.layout.member) in values.dims:
            settings.append(f"{member} {model.dataset[member].values[0]}")
    return f"{climate['year']}" + f" ({', '.join(dict.fromkeys(settings))})" * bool(settings)


def _cell(column: Bounded, at: int, units: str | None = None, *, signed: bool = False, furthest: float = np.inf) -> str:
    text = _change(column.at(at), units) if signed else _length(column.at(at), units, furthest)
    return text + ", extrapolated" * bool(column.extrapolated[at])


def _table(few: Sample, estimate: Bounded, head: str, changes: dict[str, Bounded], furthest: float = np.inf) -> Table:
    sites = (f"{rank}: {label}" for rank, label in zip(few.ranks, _labels(few), strict=True))
    rows = [
        [site, _cell(estimate, at, furthest=furthest), *(_cell(own, at, signed=True) for own in changes.values())]
        for at, site in enumerate(sites)
    ]
    return Table(["Site", head, *changes], rows)


def _remarks(change: Bounded, at: int) -> str:
    _, lower, upper = change.at(at)
    unclear = " The bounds do not rule out that nothing changes." * bool(lower <= 0 <= upper and lower < upper)
    return unclear + " The change is extrapolated beyond the site's record." * bool(change.extrapolated[at])


def _level(sample: Sample, period: float) -> Parts:
    model, names = sample.model, sample.model.margin_names
    *earlier, last = sample.ends(names)
    few, changes = sample.ranked(sample.plain_level(period, last)), {}
    level, at = few.level(period, last), few.middle
    when = f" in {_when(sample, last, names)}" if last else ""
    text = f"The {period:g}-year level{when} is {_bounded(level.at(at), model.units)}"
    text += f"{_at_middle(sample, few, 'level')}." + " It is extrapolated." * bool(level.extrapolated[at])
    for first in earlier:
        try:
            change, relative = few.change(period, first, last)
        except InputError:  # The two years have the same covariates.
            continue
        changes[with_units(f"Change since {first['year']}", model.units)] = change
        text += f" Since {_when(sample, first, names)} it has changed by {_change(change.at(at), model.units)}"
        if relative:
            changes["Change (%)"] = relative
            text += f", or {_change(relative.at(at), '%')}"
        text += f".{_remarks(change, at)}"
    yield text
    if len(few.sites) > 1:
        yield _table(few, level, with_units(f"Level in {last['year']}" if last else "Level", model.units), changes)
        yield from [_RANKING] * (len(few.sites) > 2)


def _trend(sample: Sample) -> Parts:
    model, names = sample.model, sample.in_time(sample.model.margin_names)
    if not names:
        yield "The margins have no trend: every year has the same levels, by assumption."
    for name in names:
        if name == "year":
            step, words = 10, "a decade, on average from {} to {}".format(*sample.years)
        else:
            step, words = 1, f"per {symbol(model.covariate(name).attrs.get('units')) or 'unit'} of {name}"
        words += f", with {' and '.join(other for other in names if other != name)} held fixed" * (len(names) > 1)
        few, units = sample.ranked(sample.plain_trend(name)), "%" if model.parametric.form.multiplies else model.units
        trend, where = few.trend(name, step), _at_middle(sample, few, "trend")
        found = {rank: _change(trend.at(at), units) for at, rank in enumerate(few.ranks)}
        middle = found.pop(few.ranks[few.middle])
        extreme = model.tail.value if model.distribution.of_extremes else "value"
        text = f"The median yearly {extreme} changes by {middle} {words}{',' * bool(where)}{where}."
        places = ["a low site", "a high site"] if len(found) > 1 else ["the other site"] * len(found)
        others = " and ".join(f"{own} at {place}" for place, own in zip(places, found.values(), strict=True))
        if set(found.values()) == {middle}:
            others = f"the same at {' and at '.join(places)}"
        yield text + _remarks(trend, few.middle) + f" The trend is {others}." * bool(others)


def _range(sample: Sample) -> Parts:
    model, names, units = sample.model, sample.model.range_names, sample.model.distance_units
    *earlier, last = sample.ends(names)
    few, by_site, changes = sample.ranked(sample.plain_range(last)), any(map(model.varies_by_site, names)), {}
    found, at = few.range(last), few.middle
    when = f" in {_when(sample, last, names)}" if last else ""
    where = _at_middle(sample, few, "range") if by_site else " everywhere"
    text = f"The dependence range{when} is {_length(found.at(at), units, horizon(model))}{where}."
    text += " It is extrapolated beyond the fitted distances or covariates." * bool(found.extrapolated[at])
    for first in earlier:
        changes[f"Change since {first['year']} (%)"] = change = few.range_change(first, last)
        text += f" Since {_when(sample, first, names)} it has changed by {_change(change.at(at), '%')}."
        text += _remarks(change, at)
    yield text
    if by_site and len(few.sites) > 1:
        yield _table(
            few, found, with_units(f"Range in {last['year']}" if last else "Range", units), changes, horizon(model)
        )
        yield from [_RANKING] * (len(few.sites) > 2 and not model.has_distribution)
    causes = "distance and the nugget" if model.parameters.nugget else "distance"
    lost = f"have lost 95% of the dependence that {causes} can take away"
    text = f"At that distance, {RANGE_PERIOD}-year extremes{' on the same day' * bool(model.settings.days)} {lost}."
    if (ratio := model.parameters.anisotropy_ratio) != 1:
        text += f" It is the geometric mean over a long and a short axis, whose ratio is {number(ratio)}."
    yield text


def _section(heading: str, parts: Callable[[], Parts]) -> Section:
    """A question that the model refuses gives its reason in place of an answer."""
    try:
        return Section(heading, list(parts()))
    except InputError as error:
        return Section(heading, [str(error)])


def _answers(sample: Sample, period: float) -> Iterator[Section]:
    model = sample.model
    if model.has_distribution:
        yield _section(f"{period:g}-year level", partial(_level, sample, period))
        yield _section("Trend", partial(_trend, sample))
    if (storms := with_storms(model)).has_dependence:
        yield _section("Dependence range", partial(_range, replace(sample, model=storms)))


def _title(sample: Sample) -> str:
    model, sites = sample.model, _sites(sample.model, int(sample.model.usable.sum()))
    if not model.settings.margin_state and model.has_dependence and not model.dependence_fit:
        return f"A model from known parameters, at {sites}"
    name = f" of {model.settings.name}" * (model.settings.name not in ("maxima", "values"))  # These stand for no name.
    data = with_units(model.values_in_words + name, model.units)
    members = f", {model.dataset.sizes[model.layout.member]} members" if model.layout.member else ""
    return f"{capital(data)}: {sites}{members}, {sample.years[0]} to {sample.years[1]}"


def _key(sample: Sample) -> Iterator[str]:
    """How to read the numbers, and which the model cannot give."""
    model = sample.model
    if not model.has_distribution:
        yield f"With {model.settings.margins} margins there are no return levels and no trend."
    if not model.distribution.of_extremes:
        rare = model.tail.choose("high", "low")
        yield f"The yearly values have a {model.distribution.title} fit, in which {rare} ones are rare."
    if model.settings.days:
        yield "This is a model of days. The levels are of a year's extreme day, and simulate() gives whole seasons."
    elif not model.has_dependence and model.can_have_dependence:
        yield "The model has margins only; fit_dependence() adds the dependence range."
    if model.has_distribution or model.covariance[0]:
        source = f", from {source}" if (source := errors_of(model).source) else ""
        yield f"Brackets hold 95% bounds{source}."
    if model.has_distribution and sample.predictive:
        yield "Levels are predictive: they allow for the error of the fit. Changes are plain estimates."
    elif model.has_distribution:
        yield "Levels are plain estimates, which take the fit as exact."


def _cautions(model: Model, checks: Section, warnings: int) -> Iterator[str]:
    """What a reader must know before the first number."""
    if is_synthetic(model.dataset.attrs):
        yield SYNTHETIC_CAUTION
    if not converged(model):
        yield "The fit did not converge, so none of these numbers can be trusted."
    elif checks.cautions:
        yield "The model fails a check below."
    if warnings:
        yield f"Read the {f'{warnings} warnings' if warnings > 1 else 'warning'} below before you use these numbers."


def _warnings(model: Model, held: Sequence[str]) -> list[Caution]:
    texts = (*model.settings.warnings, str(model.dataset.attrs.get("warnings", "")), *held)
    lines = (line for text in texts for line in text.splitlines())
    return [Caution(line) for line in dict.fromkeys(lines) if line.strip()]


def headline(model: Model) -> dict[str, str]:
    """The first of the `findings`, by the heads of a table: the level at the middle site, or else the range."""
    sample, cells = Sample.of(model), {}
    with held_warnings() as held:
        last = sample.ends(model.margin_names if model.has_distribution else model.range_names)[-1]
        if model.has_distribution:
            few = sample.ranked(sample.plain_level(PERIOD, last))
            cells[f"{PERIOD}-year level"] = _cell(few.level(PERIOD, last), few.middle, model.units)
        elif model.has_dependence:
            few = sample.ranked(sample.plain_range(last))
            cells["Dependence range"] = _cell(
                few.range(last), few.middle, model.distance_units, furthest=horizon(model)
            )
    if cells:
        cells["Year"] = str(last.get("year", ""))
        cells["Middle site"] = _labels(few)[few.middle] if model.layout.site_dims else ""
    doubts = {"synthetic": is_synthetic(model.dataset.attrs), "not converged": not converged(model)}
    doubts["warnings"] = bool(_warnings(model, held))
    return cells | {"Doubts": ", ".join(doubt for doubt, holds in doubts.items() if holds)}


def findings(
    model: Model, period: float = PERIOD, more_checks: Sequence[str | Table] = (), predictive: bool = True
) -> Section:
    """The level of `period` years and its change, the trend, the range, the checks and the warnings."""
    sample = Sample.of(model, predictive)
    with held_warnings() as held:
        answers = list(_answers(sample, period))
        of_days = likeness(days) if (days := DayModel.of(model)) else ()
        checks = Section("Checks", [*fitted_years(sample, _among(sample)), *more_checks, *of_days])
    warnings = _warnings(model, held)
    opening = [*map(Caution, _cautions(model, checks, len(warnings))), " ".join(_key(sample))]
    return Section(_title(sample), [*opening, *answers, checks, Section("Warnings", warnings or ["None."])])
