"""A study's result in plain words."""

import numpy as np
import xarray as xr

from xmaxid.arrays import Estimate
from xmaxid.digits import number, numbers
from xmaxid.studies.synthesis import SIDES
from xmaxid.units.conversion import same_units


def main_change(result: xr.Dataset) -> str:
    """A trend that scales the maxima is told in per cent, and one that shifts them in their own units."""
    is_relative = result.attrs.get("form") == "scale" and result["relative_change"].notnull().any()
    return "relative_change" if is_relative else "intensity_change"


def _bounded(row: xr.Dataset, name: str, sign: str = "") -> tuple[str, str]:
    found = Estimate(*(float(row[name + side]) for side in SIDES))
    value, lower, upper = (sign * (own > 0) + text for own, text in zip(found, numbers(found), strict=True))
    return value, f"{lower} to {upper}"


def _effects(row: xr.Dataset, change: str, prefix: str) -> str:
    """What the warming does to one event, as the end of a sentence."""
    ratio, change, parts = f"{prefix}probability_ratio", prefix + change, []
    if np.isfinite(row[ratio]):
        parts.append("{} times as likely (95% bounds {})".format(*_bounded(row, ratio)))
    else:
        parts.append("likelier or rarer by a factor that the sources cannot bound")
    if np.isfinite(row[change]):
        units = str(row[change].attrs.get("units", ""))
        units = "%" if units == "percent" else " °C" if units and same_units(units, "degC") else f" {units}".rstrip()
        estimate, bounds = _bounded(row, change, "+")
        parts.append(f"with a change in intensity of {estimate}{units} ({bounds}{units})")
    if row[f"{ratio}_lower"] <= 1 <= row[f"{ratio}_upper"] or row[f"{change}_lower"] <= 0 <= row[f"{change}_upper"]:
        parts.append("but the bounds do not rule out that nothing changes")
    return ", ".join(parts)


def _on_a_map(row: xr.Dataset, prefix: str) -> str:
    ratio = row[f"{prefix}probability_ratio"]
    likelier, rarer = int((row[f"{ratio.name}_lower"] > 1).sum()), int((row[f"{ratio.name}_upper"] < 1).sum())
    return f"likelier at {likelier} and rarer at {rarer} of {int(ratio.count())} sites, going by the 95% bounds of each"


def _sentence(result: xr.Dataset, row: xr.Dataset, is_future: bool) -> str:
    prefix, attrs = "future_" * is_future, result.attrs
    effects = _on_a_map(row, prefix) if row["probability_ratio"].ndim else _effects(row, main_change(result), prefix)
    if is_future:
        return f"in the models, a further {attrs['future_warming']:.3g} °C makes it {effects}."
    period = row["return_period"]
    rarity = "" if period.ndim else f" (once in {number(float(period), 2 + (float(period) < 2))} years)"
    kind = f"a regional {attrs['statistic']}" if attrs.get("statistic", "site") != "site" else "an event"
    basis = "the observations and the models" if result["included"].sel(source="models") else "the observations alone"
    event = f"{kind} like that of {attrs['event_year']}{rarity}"
    return f"according to {basis}, global warming of {attrs['warming']:.3g} °C has made {event} {effects}."


def finding(result: xr.Dataset, *, future: bool = False) -> str:
    """One sentence, or one for each region, on the warming so far or on that of the `future`."""
    row = result.sel(source="synthesis")
    if "region" not in row.dims or row["probability_ratio"].ndim > 1:
        sentence = _sentence(result, row, future)
        return sentence[0].upper() + sentence[1:]
    sentences = [_sentence(result, row.isel(region=at), future) for at in range(row.sizes["region"])]
    return "\n".join(f"In {label}, {text}" for label, text in zip(row["region"].values, sentences, strict=True))
