"""A study's result in plain words."""

import numpy as np
import xarray as xr

from xmaxid.arrays import Estimate
from xmaxid.digits import number, numbers
from xmaxid.errors import listing
from xmaxid.studies.synthesis import SIDES, as_shown
from xmaxid.units.conversion import same_units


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


def _how_likely(ratio: Estimate[float]) -> str:
    if ratio.lower == np.inf:
        return "possible, where it was out of reach before"
    if ratio.upper == 0:
        return "impossible"
    if ratio.value == np.inf:
        return f"at least {number(ratio.lower)} times as likely (the lower 95% bound of the ratio)"
    if ratio.value == 0:
        return f"at most {number(ratio.upper)} times as likely (the upper 95% bound of the ratio)"
    if np.isnan(ratio.value):
        return "likelier or rarer by a factor that the sources cannot bound"
    return "{} times as likely (95% bounds {} to {})".format(*numbers(ratio)).replace("inf", "infinity")


def _effects(row: xr.Dataset, change_name: str, prefix: str) -> str:
    """What the warming does to one event, as the end of a sentence."""
    ratio, change = _estimate(row, f"{prefix}probability_ratio"), _estimate(row, prefix + change_name)
    parts = [_how_likely(ratio)]
    if np.isfinite(change.value):
        units = str(row[prefix + change_name].attrs.get("units", ""))
        units = "%" if units == "percent" else " °C" if units and same_units(units, "degC") else f" {units}".rstrip()
        value, lower, upper = ("+" * (own > 0) + text for own, text in zip(change, numbers(change), strict=True))
        parts.append(f"with a change in intensity of {value}{units} ({lower} to {upper}{units})")
    unclear = {"likelihood": ratio.lower <= 1 <= ratio.upper, "intensity": change.lower <= 0 <= change.upper}
    if names := " or ".join(f"its {name}" for name, is_unclear in unclear.items() if is_unclear):
        parts.append(f"but the bounds do not rule out that {names} is unchanged")
    return ", ".join(parts)


def _on_a_map(row: xr.Dataset, prefix: str) -> str:
    ratio = row[f"{prefix}probability_ratio"]
    likelier, rarer = int((row[f"{ratio.name}_lower"] > 1).sum()), int((row[f"{ratio.name}_upper"] < 1).sum())
    return f"likelier at {likelier} and rarer at {rarer} of {int(ratio.count())} sites, going by the 95% bounds of each"


def _out_of_reach(result: xr.Dataset) -> str:
    """A sentence on the sources whose own ratio is infinite, of which a synthesis shows only a part."""
    used = result.isel(source=(result["included"] & (result["role"] != "result")).values)
    infinite = used.isel(source=np.isposinf(used["probability_ratio"].values))
    if not infinite.sizes["source"]:
        return ""
    least = float(infinite["probability_ratio_lower"].min())
    is_new = used.sizes["source"] > 1 and 1 < least < np.inf
    bound = f", and is at least {number(least)} times as likely now" * is_new
    return f" By the best fit to {listing(infinite['source'].values)}, it was impossible in the cooler climate{bound}."


def _sentence(result: xr.Dataset, warming: float, is_future: bool) -> str:
    prefix, attrs, row = "future_" * is_future, result.attrs, result.sel(source="synthesis")
    is_map = bool(row[f"{prefix}probability_ratio"].ndim)
    effects = _on_a_map(row, prefix) if is_map else _effects(row, main_change(result), prefix)
    if is_future:
        return f"in the models, a further {warming:.3g} °C makes it {effects}."
    period = row["return_period"]
    rarity = "" if period.ndim else f" (once in {number(float(period), 2 + (float(period) < 2))} years)"
    kind = f"a regional {attrs['statistic']}" if attrs.get("statistic", "site") != "site" else "an event"
    basis = "the observations and the models" if result["included"].sel(source="models") else "the observations alone"
    event = f"{kind} like that of {attrs['event_year']}{rarity}"
    sentence = f"according to {basis}, global warming of {warming:.3g} °C has made {event} {effects}."
    return sentence if is_map else sentence + _out_of_reach(result)


def finding(result: xr.Dataset, *, future: bool = False) -> str:
    """A line for each climate and region, on the warming so far or on that of the `future`."""
    lines = []
    for warming, own in each_climate(as_shown(result), future=future):
        if own[f"{'future_' * future}probability_ratio"].dims == ("source", "region"):
            for at, label in enumerate(own["region"].values):
                lines.append(f"In {label}, {_sentence(own.isel(region=at), warming, future)}")
        else:
            sentence = _sentence(own, warming, future)
            lines.append(sentence[0].upper() + sentence[1:])
    return "\n".join(lines)
