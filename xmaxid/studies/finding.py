"""A study's result in plain words."""

import numpy as np
import xarray as xr

from xmaxid.arrays import Estimate
from xmaxid.digits import FURTHEST, beyond_reach, number, numbers, rarities
from xmaxid.errors import listing
from xmaxid.studies.synthesis import SIDES, SUMMARIES
from xmaxid.units.conversion import same_units

_KINDS = {"mean": "a regional mean", "max": "a regional maximum", "min": "a regional minimum"}
_SYMBOLS = {"percent": "%", "degC": " °C", "degF": " °F"}


def main_change(result: xr.Dataset) -> str:
    """A trend that scales the maxima is told in per cent, and one that shifts them in their own units."""
    is_relative = result.attrs.get("form") == "scale" and result["relative_change"].notnull().any()
    return "relative_change" if is_relative else "intensity_change"


def each_climate(result: xr.Dataset, *, future: bool) -> list[tuple[float, xr.Dataset]]:
    """Each warming so far, or each further one, with its part of the result."""
    name = "future" if future else "warming"
    if name in result.dims:
        return [(float(value), result.isel({name: at})) for at, value in enumerate(result[name].values)]
    value = result[name] if name in result.coords else result.attrs.get("future_warming" if future else name, np.nan)
    return [(float(value), result)]


def _estimate(row: xr.Dataset, name: str) -> Estimate[float]:
    return Estimate(*(float(row[name + side]) for side in SIDES))


def _at_least(bound: float) -> str:
    return beyond_reach(bound) if bound > FURTHEST else f"at least {number(bound)}"


def _how_likely(ratio: Estimate[float]) -> str:
    if ratio.lower == np.inf:
        return "possible"
    if ratio.upper == 0:
        return "impossible"
    if ratio.value > FURTHEST:
        return f"{_at_least(ratio.lower)} times as likely (the lower 95% bound of the ratio)"
    if ratio.value < 1 / FURTHEST:
        most = beyond_reach(ratio.upper) if ratio.upper < 1 / FURTHEST else f"at most {number(ratio.upper)}"
        return f"{most} times as likely (the upper 95% bound of the ratio)"
    if np.isnan(ratio.value):
        return "likelier or rarer by a factor that the sources cannot bound"
    return "{} times as likely (95% bounds {} to {})".format(*rarities(ratio)).replace("inf", "infinity")


def _by_each_group(result: xr.Dataset, name: str) -> str:
    """Where one group rules the event out, no factor sums up both. The other's answer must not be lost behind it."""
    groups = {group: _estimate(result.sel(source=group), name) for group in ("observations", "models")}
    clauses = {group: _how_likely(ratio) for group, ratio in groups.items() if not np.isnan(ratio.value)}
    if len(set(clauses.values())) == 1:
        return clauses.popitem()[1]
    return ", and ".join(f"{clause} in the {group}" for group, clause in clauses.items())


def _after_a_number(units: str | None) -> str:
    if not units or units == "1":
        return ""
    return next((symbol for own, symbol in _SYMBOLS.items() if same_units(units, own)), f" {units}")


def _effects(result: xr.Dataset, prefix: str) -> str:
    """What the warming does to one event, as the end of a sentence."""
    row = result.sel(source="synthesis")
    ratio_name, change_name = f"{prefix}probability_ratio", prefix + main_change(result)
    ratio, change = _estimate(row, ratio_name), _estimate(row, change_name)
    has_no_factor = ratio.lower == np.inf or ratio.upper == 0
    parts = [_by_each_group(result, ratio_name) if has_no_factor else _how_likely(ratio)]
    if np.isfinite(change.value):
        units = _after_a_number(row[change_name].attrs.get("units"))
        value, lower, upper = ("+" * (own > 0) + text for own, text in zip(change, numbers(change), strict=True))
        parts.append(f"with a change in intensity of {value}{units} ({lower} to {upper}{units})")
        if result.attrs.get("tail") == "low":
            parts.append("where lower is more extreme")
    unclear = {"likelihood": ratio.lower <= 1 <= ratio.upper, "intensity": change.lower <= 0 <= change.upper}
    if names := " or ".join(f"its {name}" for name, is_unclear in unclear.items() if is_unclear):
        parts.append(f"but the bounds do not rule out that {names} is unchanged")
    return ", ".join(parts)


def _on_a_map(row: xr.Dataset, prefix: str) -> str:
    ratio = row[f"{prefix}probability_ratio"]
    likelier, rarer = int((row[f"{ratio.name}_lower"] > 1).sum()), int((row[f"{ratio.name}_upper"] < 1).sum())
    return f"likelier at {likelier} and rarer at {rarer} of {int(ratio.count())} sites, going by the 95% bounds of each"


def _impossible(result: xr.Dataset, is_future: bool) -> list[str]:
    """Sentences on the sources by which the event cannot occur in the other climate. A synthesis shows only a part."""
    prefix = "future_" * is_future
    used = result.isel(source=(result[f"{prefix}included"] & (result["role"] != "result")).values)
    ratio = Estimate(*(used[f"{prefix}probability_ratio{side}"].values for side in SIDES))
    names, is_alone = used["source"].values, used.sizes["source"] == 1
    end, bounds = (0, ratio.upper) if is_future else (np.inf, ratio.lower)
    state = "becomes impossible" if is_future else "was impossible in the cooler climate"
    is_certain = bounds == end
    is_likely = (ratio.value == end) & ~is_certain
    sentences = []
    if is_certain.any():
        sentences.append(f"By the fit to {listing(names[is_certain])}, it {state}, even within the 95% bounds.")
    if is_likely.any():
        least = bounds[is_likely].min()
        is_news = not is_future and not is_alone and least > 1
        remark = f", and is {_at_least(least)} times as likely now" if is_news else ""
        sentences.append(f"By the best fit to {listing(names[is_likely])}, it {state}{remark}.")
    return sentences


def _without_ratio(result: xr.Dataset) -> list[str]:
    """A sentence on a group that is included, but has no part in the ratio."""
    ratio, included = result["probability_ratio"], result["included"]
    silent = [name for name in SUMMARIES if included.sel(source=name) and ratio.sel(source=name).isnull()]
    if len(silent) != 1 or silent == ["synthesis"]:
        return []
    return [f"The {silent[0]} cannot bound the probability ratio, and count only in the change in intensity."]


def _event(result: xr.Dataset) -> str:
    kind, period = _KINDS.get(result.attrs.get("statistic", ""), "an event"), result["return_period"]
    event = f"{kind} like that of {result.attrs['event_year']}"
    if period.ndim:
        return event
    digits = 3 if period < 2 else 2  # Else 1.04 would read as every year.
    # It has no bounds here. One of over a million years comes from a value next to the fitted endpoint.
    years = beyond_reach(float(period), lower=FURTHEST) or number(float(period), digits)
    return f"{event} (once in {years} years)"


def _sentences(result: xr.Dataset, warming: float, is_future: bool) -> str:
    prefix, row = "future_" * is_future, result.sel(source="synthesis")
    is_map = bool(row[f"{prefix}probability_ratio"].ndim)
    effects = _on_a_map(row, prefix) if is_map else _effects(result, prefix)
    if is_future:
        sentences = [f"in the models, a further {warming:.3g} °C makes it {effects}."]
    else:
        has_models = result["included"].sel(source="models")
        basis = "the observations and the models" if has_models else "the observations alone"
        sentences = [f"according to {basis}, global warming of {warming:.3g} °C has made {_event(result)} {effects}."]
    if not is_map:
        sentences += _impossible(result, is_future)
        sentences += [] if is_future else _without_ratio(result)
    return " ".join(sentences)


def finding(result: xr.Dataset, *, future: bool = False) -> str:
    """A line for each climate and region, on the warming so far or on that of the `future`."""
    lines = []
    for warming, own in each_climate(result, future=future):
        if own[f"{'future_' * future}probability_ratio"].dims == ("source", "region"):
            for at, label in enumerate(own["region"].values):
                lines.append(f"In {label}, {_sentences(own.isel(region=at), warming, future)}")
        else:
            sentence = _sentences(own, warming, future)
            lines.append(sentence[0].upper() + sentence[1:])
    return "\n".join(lines)
