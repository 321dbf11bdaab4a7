"""One answer from those of several observed data sets and climate models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled import cf
from xmaxid.signatures import checks_arguments
from xmaxid.studies.common_units import conversion, shared_units
from xmaxid.studies.record_events import Pooled, pool

QUANTITIES = {
    "probability_ratio": "probability ratio",
    "intensity_change": "change in intensity",
    "relative_change": "relative change in intensity",
}
SIDES = ("", "_lower", "_upper")
SUMMARIES = ("observations", "models", "synthesis")
REPLACED = "a value that was infinite, zero or outside its bounds was replaced for the synthesis"
_IS_BOUND = "the estimate understates the change, as an infinite value entered at its bound"
_GIVEN = {"estimate": "given", "lower": "given_lower", "upper": "given_upper"}
_FIXED_UNITS = {"probability_ratio": "1", "relative_change": "percent"}
_LEAST = {"probability_ratio": 0, "intensity_change": -np.inf, "relative_change": -100}


def named_sources(observations: Any, models: Any, what: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both dicts with text for names, each of which must be able to label a row."""
    for label, group in (("observations", observations), ("models", models)):
        if not isinstance(group, Mapping) or isinstance(group, xr.Dataset):
            raise InputError(f"The {label} must be a dict of {what} by name, not a {type(group).__name__}.")
    names = [*map(str, observations), *map(str, models), *SUMMARIES]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(
            f"Each source needs a name of its own, other than {listing(SUMMARIES)}. Rename {listing(sorted(repeated))}."
        )
    return {str(name): own for name, own in observations.items()}, {str(name): own for name, own in models.items()}


def source_coords(observations: Sequence[str], models: Sequence[str]) -> dict[str, xr.Variable]:
    roles = ["observation"] * len(observations) + ["model"] * len(models) + ["result"] * len(SUMMARIES)
    return {
        "source": xr.Variable("source", np.array([*observations, *models, *SUMMARIES]), {"long_name": "source"}),
        "role": xr.Variable("source", np.array(roles), {"long_name": "observation, model or result"}),
    }


def joined_credits(fits: Sequence[xr.Dataset]) -> dict[Any, str]:
    found = {key: dict.fromkeys(str(fit.attrs[key]) for fit in fits if key in fit.attrs) for key in cf.CREDITS}
    return {key: "; ".join(texts) for key, texts in found.items() if texts}


def _parts(name: str, given: Any, quantity: str) -> list[xr.DataArray]:
    """A source's estimate, lower bound and upper bound."""
    if isinstance(given, xr.Dataset):
        if lacking := [quantity + side for side in SIDES if quantity + side not in given]:
            remedy = " Only a positive quantity, such as rain, has one." * (quantity == "relative_change")
            raise InputError(f"{name} has no {lacking[0]!r}. Pass a result of attribute that holds it.{remedy}")
        if (confidence := given[f"{quantity}_lower"].attrs.get("confidence", 0.95)) != 0.95:
            raise InputError(f"A synthesis takes 95% bounds, but {name} has confidence={confidence}. Ask it again.")
        return [given[quantity + side].compute() for side in SIDES]
    is_triple = isinstance(given, tuple | list | np.ndarray) and np.iterable(given) and len(given) == 3
    parts = [part if isinstance(part, xr.DataArray) else xr.DataArray(part) for part in given] if is_triple else []
    if not parts or any(part.dtype.kind not in "iuf" for part in parts):
        raise InputError(f"{name} must be a result of attribute, or three numbers: (estimate, lower, upper).")
    estimate, lower, upper = xr.broadcast(*parts)
    if ((lower > estimate) | (estimate > upper)).any():
        raise InputError(f"The estimate of {name} is outside its bounds. The order is (estimate, lower, upper).")
    if (lower < _LEAST[quantity]).any():
        raise InputError(f"{name} has a value under {_LEAST[quantity]}, which no {QUANTITIES[quantity]} can be.")
    return [estimate, lower, upper]


def like(first: xr.DataArray, other: xr.DataArray, name: str) -> Floats:
    """The values of the source `name` in the layout of the first source's. A dimension of one label is no matter."""
    wide, other = first.squeeze(drop=True), other.squeeze(drop=True)
    remedy = "Put all sources on one grid, or ask each for the same regions."
    if dict(wide.sizes) != dict(other.sizes):
        found, wanted = (listing(f"{size} {dim}" for dim, size in own.sizes.items()) for own in (other, wide))
        raise InputError(f"{name} has {found or 'one answer'}, but the first source has {wanted or 'one'}. {remedy}")
    for dim in wide.indexes.keys() & other.indexes.keys():
        if set(wide.indexes[dim]) == set(other.indexes[dim]) and wide.indexes[dim].is_unique:
            other = other.sel({dim: wide.indexes[dim]})
    other = other.transpose(*wide.dims)
    for key in wide.coords.keys() & other.coords.keys() & {*wide.dims, "lon", "lat", "longitude", "latitude"}:
        ours, theirs = wide[key].values, other[key].values
        are_floats = ours.dtype.kind == theirs.dtype.kind == "f" and ours.shape == theirs.shape
        # Files hold one grid in single or in double precision.
        if not (np.allclose(ours, theirs, 1e-6, 1e-6, True) if are_floats else np.array_equal(ours, theirs)):
            raise InputError(f"{name} has other {key!r} labels than the first source. {remedy}")
    return other.values.astype(float).reshape(first.shape)


def place_coords(first: xr.DataArray) -> dict[Any, xr.Variable]:
    """The labels that all sources share: not those of one source's climate."""
    return {key: v for key, v in first.coords.variables.items() if v.ndim or "grid_mapping_name" in v.attrs}


def _additive(values: Floats, quantity: str) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        if quantity == "relative_change":
            return np.log1p(np.maximum(values / 100, -1))
        return np.log(values) if quantity == "probability_ratio" else values


def _natural(values: Floats, quantity: str) -> Floats:
    with np.errstate(over="ignore"):
        if quantity == "relative_change":
            return 100 * np.expm1(values)
        return np.exp(values) if quantity == "probability_ratio" else values


def combine(bounded: Floats, observed: int, quantity: str) -> Pooled:
    """From [estimate lower upper, source, ...] with the `observed` sources first, to the same with the `SUMMARIES`."""
    pooled = pool(Estimate(*_additive(bounded, quantity)), observed)
    return pooled._replace(values=Estimate(*_natural(np.array(pooled.values), quantity)))


def unless_a_bound(estimate: Any, upper: Any, is_bound: Any, quantity: str) -> Any:
    """A mean that holds an infinite estimate only by its bound has no finite estimate to show."""
    return xr.where(is_bound, xr.where(np.isposinf(upper), np.inf, _LEAST[quantity]), estimate)


def as_shown(result: xr.Dataset) -> xr.Dataset:
    """A result of `synthesize` without its stand-ins, for a table or a figure. Any other result has none."""
    if "role" not in result.coords:
        return result
    for name, own in _GIVEN.items():
        if {name, own} <= set(result):
            result = result.assign({name: result[name].where(result["role"] == "result", result[own])})
    if {"estimate", "upper", "is_bound"} <= set(result):
        quantity = result.attrs.get("quantity", "probability_ratio")
        estimate = unless_a_bound(result["estimate"], result["upper"], result["is_bound"], quantity)
        result = result.assign(estimate=estimate.assign_attrs(result["estimate"].attrs))
    return result.drop_vars([*_GIVEN.values(), "is_bound"], errors="ignore")


def attributes(quantity: str, side: str, units: str | None, lead: str = "") -> dict[str, Any]:
    bound, more = (f"{side[1:]} 95% bound of the ", {"confidence": 0.95}) if side else ("", {})
    units = _FIXED_UNITS.get(quantity, units)
    return cf.describe(f"{bound}{lead}{QUANTITIES[quantity]}", units, difference=True, **more)


def _marked(names: Sequence[str], marks: Array) -> str:
    """Those of the sources [source, ...] that have a mark anywhere."""
    return listing([name for name, own in zip(names, marks, strict=False) if own.any()], 12)


def say_stand_ins(names: Sequence[str], pooled: Pooled, what: str) -> None:
    """Warn where a stand-in sets a bound of the synthesis. An open bound, or one of a lone source, rests on none."""
    lower, upper = pooled.values.lower[-1], pooled.values.upper[-1]
    is_closed = np.isfinite(lower) & np.isfinite(upper) & (lower != 0)
    is_shared = (pooled.weight[: len(names)] > 0).sum(axis=0) > 1
    if replaced := _marked(names, pooled.replaced & (is_closed | pooled.is_bound[-1]) & is_shared):
        warn(
            f"The {what} of {replaced} has a value that is infinite, zero or outside its bounds. The synthesis uses a "
            "finite stand-in, so its own bounds are rough. See `replaced` in the result."
        )


def say_left_out(names: Sequence[str], pooled: Pooled, is_expected: Array, what: str) -> None:
    """Warn of the sources that have no weight in an answer, of those [source, ...] in which they are expected."""
    if left_out := _marked(names, (pooled.weight[: len(names)] == 0) & is_expected):
        warn(f"The {what} of {left_out} is undefined or has no usable bounds, and is left out there.")


@checks_arguments
def synthesize(observations: Mapping[str, Any], models: Mapping[str, Any], *, quantity: str) -> xr.Dataset:
    """Combine the answers of observed data sets and of climate models, as World Weather Attribution does.

    Parameters
    ----------
    observations, models : dict
        By name, results of `attribute`, or `(estimate, lower, upper)` with 95% bounds. One of the dicts may be empty.
        Maps on one grid, or answers for the same regions, are combined one by one.
    quantity : {"probability_ratio", "intensity_change", "relative_change"}

    Returns
    -------
    Dataset
        `estimate`, `lower` and `upper` on `source`: each input, then "observations", "models" and "synthesis".
        `weight` is a row's share of the one that it enters. `replaced` marks an input that is stored, and was used,
        with a finite stand-in for an infinite value; `given`, `given_lower` and `given_upper` hold it as it came.
        `is_bound` marks a mean that understates the change, and so reads "at least".
    """
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise InputError(Argument("quantity", quantity), f" is unknown. Choose one of {listing(QUANTITIES)}.")
    observations, models = named_sources(observations, models, "results of attribute")
    if not (parts := {name: _parts(name, given, quantity) for name, given in (observations | models).items()}):
        raise InputError("There is nothing to combine. Pass at least one result of attribute.")
    first = next(iter(parts.values()))[0].squeeze(drop=True)
    if "source" in first.dims:
        raise InputError("The answers already lie on a dimension called 'source'. Select one, or rename it.")
    stated = {name: own[0].attrs.get("units") for name, own in parts.items()}
    units = shared_units(stated) if quantity == "intensity_change" else None
    bounded = np.stack([[like(first, part, name) for part in own] for name, own in parts.items()], axis=1)
    for index, name in enumerate(parts):
        bounded[:, index] *= conversion(stated[name], units, name)[0]
    pooled, names = combine(bounded, len(observations), quantity), list(parts)
    say_stand_ins(names, pooled, QUANTITIES[quantity])
    has_answer = ~np.isnan(bounded[0]).all(axis=0) | (not first.ndim)
    say_left_out(names, pooled, has_answer, QUANTITIES[quantity])
    dims, variables = ("source", *first.dims), {}
    given = np.concatenate([bounded, np.full((len(SIDES), len(SUMMARIES), *first.shape), np.nan)], axis=1)
    for side, name, used, own in zip(SIDES, _GIVEN, pooled.values, given, strict=True):
        variables[name] = xr.Variable(dims, used, attributes(quantity, side, units))
        variables[_GIVEN[name]] = xr.Variable(dims, own, attributes(quantity, side, units, "source's own "))
    variables["weight"] = cf.described(dims, pooled.weight, "share of the row that this one enters")
    variables["replaced"] = xr.Variable(dims, pooled.replaced, {"long_name": REPLACED})
    variables["is_bound"] = xr.Variable(dims, pooled.is_bound, {"long_name": _IS_BOUND})
    result = cf.assemble(variables, place_coords(first) | source_coords(list(observations), list(models)))
    title = f"synthesis of the {QUANTITIES[quantity]}"
    return cf.finish(result.assign_attrs(quantity=quantity), title, {}, title)
