"""The "where and when" of a question, as covariate matrices [climate, place]."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled import cf
from xmaxid.labelled.alignment import align, at_years, positions, time_axis
from xmaxid.labelled.coordinates import unwrap
from xmaxid.labelled.covariates import coordinate_name, is_longitude
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.layout import Frame, required_position
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.model import Model
from xmaxid.scene.places import Places, coords_on, find_places, without_codes
from xmaxid.units.conversion import dequantified, in_units, is_temperature, usual_spelling

At = xr.Dataset | xr.DataArray | str | None
Climate = Mapping[str, Any]
SiteUse = Literal["with margins", "always", "unless given", "if varying"]
"""When an answer lies on the fitted sites: always, as it needs their margins or their positions; unless the user gave
every covariate that varies by site; or only if a covariate varies along them."""

_NOWHERE = Places({}, {}, np.array([-1]), np.array([True]), None)

_FAR_WARMING = 10  # Degrees. More than any scenario, and less than the 14 °C between a global mean and its anomaly.


_OF_DAYS = {
    "window": " This question is of single days. Windows go to return_level, plot.return_level and regional questions.",
    "month": " Only the range and the extremal coefficient take a month. For the rest, fit that season by months=.",
}


@dataclass(frozen=True)
class Where:
    """What the user asked for: places, and values of covariates."""

    at: Any = None
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, at: Any, covariates: Mapping[str, Any] | None, shorthand: Mapping[str, Any] | None = None) -> "Where":
        if covariates is not None and not isinstance(covariates, Mapping):
            raise InputError(f"A climate is a dict of covariates, such as {{'year': 2018}}, not {covariates!r}.")
        if twice := set(covariates or {}) & set(shorthand or {}):
            raise InputError(f"{listing(twice)} is given twice, in covariates= and by itself. Keep one.")
        given = {**(covariates or {}), **(shorthand or {})}
        return cls(at, {name: value for name, value in given.items() if value is not None})

    def with_covariate(self, name: str, value: Any) -> "Where":
        """With an argument that, to this model, can only be the shorthand of a covariate."""
        return self if value is None else Where.of(self.at, self.given, {name: value})


@dataclass(frozen=True)
class Scene:
    """Covariates on the places' dimensions and on those of the climates (`rows`)."""

    places: Places
    rows: dict[str, int]
    variables: dict[str, xr.Variable]
    coords: dict[Hashable, xr.Variable]
    with_margins: bool = False
    at: Any = None

    def __post_init__(self) -> None:
        limits.check_sizes(self.rows, bytes_each=64, limit=limits.CASES)

    @property
    def frame(self) -> Frame:
        return Frame(self.rows, self.places.sizes)

    def matrices(self) -> dict[str, Array]:
        return {name: self.frame.matrix(variable) for name, variable in self.variables.items()}

    @property
    def blank(self) -> Array:
        """A row to add to a result: NaN at a place that gets no answer, else 0."""
        return np.where(self.places.valid, 0.0, np.nan)[None]

    def with_rows(self, sizes: Mapping[Hashable, int], coords: Mapping[Hashable, xr.Variable]) -> "Scene":
        """The scene with more dimensions in front, such as the return periods."""
        rows = {str(dim): size for dim, size in sizes.items() if dim not in self.places.sizes}
        return replace(self, rows={**rows, **self.rows}, coords={**coords, **self.coords})

    def result(self, matrix: Array, attrs: Mapping[str, Any] | None = None) -> xr.Variable:
        """A matrix as a variable on every dimension of the scene."""
        return self.frame.variable(np.array(np.broadcast_to(matrix, self.frame.shape)), attrs)

    def by_climate(self, values: Array) -> xr.Variable:
        """One value a climate, as a variable."""
        return xr.Variable(tuple(self.rows), np.reshape(values, tuple(self.rows.values())))

    @property
    def climate_coords(self) -> dict[Hashable, xr.Variable]:
        return {name: v for name, v in self.coords.items() if v is not self.places.coords.get(name)}


def argument(values: Any, name: str, attrs: Mapping[str, Any] | None = None) -> xr.DataArray:
    """A number, a list (which becomes a dimension called `name`) or a DataArray, as a labelled array of numbers."""
    if hasattr(values, "magnitude") and np.ndim(values) < 2:  # A pint Quantity.
        plain = dequantified(xr.DataArray(values, dims=(name,) * np.ndim(values)))
        return argument(plain.values, name, {**(attrs or {}), **plain.attrs})
    if isinstance(values, xr.DataArray):
        if values.dtype.kind not in "iufb" or not values.size:
            raise InputError(f"{name}= must hold numbers, but it has {values.size} values of the type {values.dtype}.")
        limits.check_sizes(values.sizes, bytes_each=16)
        return as_declared(values, what=f"{name}=").compute()
    if isinstance(values, xr.Dataset):
        raise InputError(f"{name} must be one variable, not a Dataset. Choose among {listing(values.data_vars)}.")
    try:
        array = np.asarray(values)
    except ValueError:  # Lists of several lengths.
        array = np.zeros(0)
    if array.dtype.kind not in "iufb" or array.ndim > 1 or not array.size:
        raise InputError(f"{name}= takes a number, a list of numbers or a DataArray, not {values!r}.")
    limits.check_limit(array.size, limits.LIST_VALUES, f"{name}=", "values", "Ask for fewer at a time.")
    variable = xr.Variable((name,) * array.ndim, array, attrs)
    return xr.DataArray(variable, {name: variable})


def coords_of(values: xr.DataArray) -> dict[Hashable, xr.Variable]:
    return dict(values.coords.variables)


def resolve(model: Model, where: Where, names: Iterable[str], *, sites: SiteUse) -> Scene:
    """The scene for a question that needs the covariates `names`."""
    names = tuple(names)
    with_margins = sites == "with margins"
    where = position_as_place(model, where, with_margins=with_margins)
    if unknown := [name for name in where.given if name != "year" and name not in model.names]:
        known = listing(dict.fromkeys(("year", *model.names)), 10)
        elsewhere = _OF_DAYS.get(unknown[0], "") if model.settings.days else ""
        raise InputError(f"No formula of this model uses {unknown[0]!r}. It takes {known}.{elsewhere}")
    not_given = [name for name in names if name not in where.given]
    places = find_places(model, where.at, not_given, with_margins=with_margins)
    if with_margins and not model.margins.answers_at(NEW_PLACE):
        places = _only_fitted(model, places)
    arrays = _covariates(model, where, places, names)
    if where.at is None and not any(set(array.dims) & set(places.sizes) for array in arrays.values()):
        given_by_site = sites == "unless given" and any(map(model.varies_by_site, names))
        places = _NOWHERE if given_by_site or sites == "if varying" else places
    return replace(_assemble(model, places, arrays, names), with_margins=with_margins, at=where.at)


def _only_fitted(model: Model, places: Places) -> Places:
    if np.any(places.valid & (places.site < 0)):
        limit = f"{model.settings.margins.capitalize()} margins exist only at the fitted sites."
        raise InputError(f"{limit} Select from the result, or fit ", Argument("margins", "auto"), ".")
    return replace(places, valid=places.valid & model.usable[places.site], site=np.maximum(places.site, 0))


def _covariates(model: Model, where: Where, places: Places, names: Iterable[str]) -> dict[str, xr.DataArray]:
    """Each covariate as it was given, as the places have it, or else as it was fitted."""
    given = {name: _given(model, name, value) for name, value in where.given.items()}
    year = given.pop("year") if "year" in given else _implied_year(model, given, places)
    supplied, arrays = {**places.covariates, **given}, {} if year is None else {"year": year}
    for name in dict.fromkeys((*given, *names)):
        if name in supplied:
            arrays[name] = supplied[name] if year is None else at_years(supplied[name], year.variable, name)
        elif name not in arrays:
            arrays[name] = _at_sites(model, places, _fitted(model, name, year))
        if name in given:
            arrays[name] = align(arrays[name], places.coords, places.sizes, f"{name}=", allow_extra=True)
    return arrays


def _at_sites(model: Model, places: Places, fitted: xr.DataArray) -> xr.DataArray:
    """A fitted covariate at places that are cells of the grid."""
    if places.fitted or not set(fitted.dims) & set(model.layout.site_dims):
        return fitted
    index = np.unravel_index(places.site.clip(0), tuple(model.frame.columns.values()))
    frame = Frame({}, places.sizes)
    chosen = {dim: frame.variable(at) for dim, at in zip(model.layout.site_dims, index, strict=True)}
    return xr.DataArray(fitted.variable.isel(chosen, missing_dims="ignore"), fitted.coords)


def position_as_place(model: Model, where: Where, *, with_margins: bool = True) -> Where:
    """`lon=` and `lat=` together name a place. As mere covariates they would move each station, with its site effect.

    One of them alone, or either beside `at=`, sets a formula's covariate, unless the margins need both for a place.
    """
    if (position := model.layout.position) is None:
        if {"lon", "lat"} & (set(where.given) - set(model.names)):
            required_position(position)
        return where

    def on_axes(among: Iterable[str]) -> dict[str, str]:
        own = {coordinate_name(model.dataset, model.layout, name): name for name in among}
        return {axis: own[axis] for axis in (position.x, position.y) if axis in own}

    given, labels = on_axes(where.given), ("lon", "lat") if position.spherical else ("x", "y")
    if len(given) < 2 or where.at is not None:
        needs_a_place = with_margins and len(on_axes(model.margin_names)) == 2
        if not given or (set(given.values()) <= set(model.names) and not needs_a_place):
            return where
        raise InputError(f"A place needs both {labels[0]}= and {labels[1]}=, or else at= without either of them.")
    coords = {label: argument(where.given[name], label) for label, name in zip(labels, given.values(), strict=True)}
    return Where(xr.Dataset(coords=coords), {name: v for name, v in where.given.items() if name not in given.values()})


def _given(model: Model, name: str, value: Any) -> xr.DataArray:
    attrs = {"long_name": "year"} if name == "year" else model.covariate(name).attrs
    values = argument(value, name, attrs)
    is_field = isinstance(value, xr.DataArray)
    variable = without_codes(model, name, values.variable, f"{name}=" if is_field else None)
    variable = in_units(variable, attrs.get("units"), name)
    if not is_field and not np.isfinite(variable.values).all():
        raise InputError(f"{name}= must be finite, and no code for a missing value, not {value!r}.")
    if name != "year" and not is_field and not hasattr(value, "magnitude"):
        _refuse_whole_temperatures(name, variable.values, model.covariate(name))
    if is_longitude(model.dataset, model.layout, name):
        variable = variable.copy(data=unwrap(variable.values, model.settings.central_longitude))
    coords = {key: v for key, v in cf.inherited(values.coords.to_dataset(), None).variables.items() if v.dims}
    if name not in values.dims and not set(values.dims) & set(model.layout.site_dims):
        coords[name] = xr.Variable(values.dims, values.values if name == "year" else variable.values, attrs)
    return xr.DataArray(variable, coords)


def _refuse_whole_temperatures(name: str, values: Array, fitted: xr.Variable) -> None:
    """A bare number is in the covariate's units, and from its origin."""
    units = fitted.attrs.get("units") or ("K" if name.lower() == "gmst" else None)
    if not units or not is_temperature(usual_spelling(str(units))):
        return
    low, high = np.nanmin(fitted.values), np.nanmax(fitted.values)
    reach = max(_FAR_WARMING, 3 * (high - low))
    if np.all((values > high + reach) | (values < low - reach)):
        raise InputError(
            f"{name}={np.median(values):g} is far from the fitted {low:.4g} to {high:.4g}. Give it in their units, and "
            "as an anomaly if they are anomalies. If it is meant, give it as a DataArray."
        )


def _implied_year(model: Model, given: Mapping[str, xr.DataArray], places: Places) -> xr.DataArray | None:
    """Without `year=`, a covariate that is given by year says which years are meant."""
    for values in (*given.values(), *places.covariates.values()):
        if (axis := time_axis(values)) is not None:
            dim, years = axis
            labels = {key: v for key, v in values.coords.variables.items() if v.dims == (dim,)}
            return xr.DataArray(years.astype(float), {**labels, "year": (dim, years, {"long_name": "year"})}, (dim,))
    return None


def _fitted(model: Model, name: str, year: xr.DataArray | None) -> xr.DataArray:
    """A covariate that was not given: its fitted values, in the years that were asked for."""
    data, time = model.dataset, model.layout.time
    if name == "year" and time is None:
        raise InputError("The model needs a year, and its sites have none. Pass year=.")
    variable = without_codes(model, name, model.covariate(name), None)
    if year is None or time is None or time not in variable.dims:
        labels = coords_on(data, set(variable.dims) & set(model.layout.record_dims))
        return xr.DataArray(variable, {key: v for key, v in labels.items() if v.dims})
    years = data["year"].values
    if f"unfitted_{name}" in data:
        unfitted = without_codes(model, name, data[f"unfitted_{name}"].variable, None)
        unfitted = xr.Variable([time if dim == "unfitted_year" else dim for dim in unfitted.dims], unfitted.values)
        variable = xr.Variable.concat([variable, unfitted], time)
        years = np.concatenate([years, data["unfitted_year"].values])
    found = positions(year.values.ravel(), years).reshape(year.shape)
    variable = variable.isel({time: xr.Variable(year.dims, found)})
    known = variable.notnull().any([dim for dim in variable.dims if dim not in year.dims]).transpose(*year.dims).values
    if (lacking := year.values[(found < 0) | ~known]).size:
        raise InputError(
            f"The model has no {name!r} for the year {listing(f'{one:g}' for one in lacking)}. Pass {name}= as well."
        )
    coords = {key: v for key, v in coords_on(data, set(variable.dims) & {model.layout.member}).items() if v.dims}
    if set(variable.dims) <= {*year.dims, model.layout.member}:
        coords[name] = variable
    return xr.DataArray(variable, coords)


def _assemble(model: Model, places: Places, arrays: Mapping[str, xr.DataArray], names: Iterable[str]) -> Scene:
    rows: dict[str, int] = {}
    labels: dict[Hashable, xr.Variable] = {}
    for name, array in arrays.items():
        own = {key: v for key, v in array.coords.variables.items() if not set(v.dims) & set(places.sizes)}
        for dim in map(str, array.dims):
            if dim in model.layout.site_dims and dim not in places.sizes:
                raise InputError(f"{name}= lies on {dim!r}, but the places do not. Put it in at= instead.")
            clash = dim in labels and dim in own and not labels[dim].equals(own[dim])
            if dim not in places.sizes and (rows.setdefault(dim, array.sizes[dim]) != array.sizes[dim] or clash):
                raise InputError(f"{name}= and another covariate have different labels on {dim!r}. Align them first.")
        labels |= {
            key: v
            for key, v in own.items()
            if key not in labels
            and (key == name or key not in arrays or key in array.dims or v.equals(arrays[str(key)].variable))
        }
    members = [dim for dim in rows if dim == model.layout.member]
    rows = {dim: rows[dim] for dim in (*members, *rows)}
    # A coordinate of the places that the user has overridden no longer describes the answer.
    kept = {key: v for key, v in places.coords.items() if key in places.sizes or key not in labels}
    places = replace(places, coords=kept)
    return Scene(places, rows, {name: arrays[name].variable for name in names}, {**labels, **kept})
