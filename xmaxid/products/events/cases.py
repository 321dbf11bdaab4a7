"""From the regions, events and climates of a question to the one region that is simulated for them all."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.errors import InputError, listing, warn
from xmaxid.geometry.areas import cell_areas
from xmaxid.labelled.alignment import align, as_field
from xmaxid.labelled.cf import describe
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.sentinels import find_covariate_codes
from xmaxid.model.model import Model
from xmaxid.products.events.region import Region, distinct_rows
from xmaxid.products.events.setup import Statistic, event_scene, regions_of
from xmaxid.products.fields import answerable, placed_sites
from xmaxid.products.forecast import Forecast
from xmaxid.regions.masks import REGION, Regions
from xmaxid.scene.arguments import periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene, Where

_EXTRAPOLATED = {"long_name": "a climate or a place is outside the fitted ones"}


@dataclass(frozen=True)
class Cases:
    """A region, and the labels of its answers. `case`, and each scene's `climates`, hold indices into the region's."""

    forecast: Forecast
    region: Region
    case: xr.Variable
    climates: list[xr.Variable]
    coords: dict[Hashable, xr.Variable]
    extrapolated: xr.Variable

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {**self.case.sizes, **self.climates[0].sizes}

    def flat(self, variable: xr.Variable) -> Array:
        """A value for each answer."""
        return np.asarray(variable.set_dims(self.sizes).values).ravel()

    def by_answer(self, values: Array, attrs: Mapping[str, Any] | None = None) -> xr.Variable:
        return xr.Variable(tuple(self.sizes), np.reshape(values, tuple(self.sizes.values())), attrs)

    def by_case(self, values: Array, attrs: Mapping[str, Any]) -> xr.Variable:
        return xr.Variable(self.case.dims, values[self.case.values], attrs)

    def site_counts(self) -> xr.Variable:
        counts = self.region.inside.sum(axis=1).astype("int32")[self.region.area]
        return self.by_case(counts, describe("number of sites in the statistic"))

    def observed(self, model: Model, statistic: Statistic) -> xr.Variable:
        values = statistic.tail(model).orient(self.region.observed)
        return self.by_case(values, describe(f"{statistic.name} of the event", statistic.units(model)))


def _numbered(sizes: Mapping[Any, int]) -> xr.Variable:
    return xr.Variable(tuple(sizes), np.arange(np.prod(list(sizes.values()), dtype=int)).reshape(tuple(sizes.values())))


def area_weights(model: Model, scene: Scene, weights: Any, chosen: Array, inside: Array) -> Floats:
    sizes = scene.places.sizes
    if weights is None and len(model.layout.site_dims) > 1 and (scene.places.site[chosen] >= 0).all():
        values = cell_areas(model.sites, tuple(model.frame.columns.values()))[scene.places.site]
    elif weights is None:
        values = cell_areas(placed_sites(scene), tuple(sizes.values())) if len(sizes) > 1 else scene.blank[0] + 1
    else:
        field = as_field(weights, list(sizes), "weights=")
        field = align(field, scene.places.coords, sizes, "weights=", allow_extra=True)
        if set(field.dims) - set(sizes):
            raise InputError(f"weights= may vary only along {listing(sizes)}.")
        values = scene.frame.by_site(field.variable)
        values = np.where(find_covariate_codes(values) & (np.abs(values) > 9000), np.nan, values)
    values = values[chosen]
    if not (np.all(np.isfinite(values) & (values >= 0)) and (inside @ values > 0).all()):
        raise InputError(
            "weights= must be finite, not negative and no code at every site of the event, and not all zero."
        )
    return np.asarray(inside * values / (inside @ values)[:, None])


def _reference(model: Model, scene: Scene, statistic: Statistic) -> Scene | None:
    if statistic.kind != "extent":
        return None
    reference = event_scene(model, Where.of(scene.at, statistic.reference), model.margin_names)
    if reference.frame.shape[0] > 1:
        raise InputError(
            f"reference= must be one climate, but it varies along {listing(reference.rows)}. Give one value of "
            f"each covariate: {listing(name for name in model.margin_names if model.varies_in_time(name))}."
        )
    return reference


def _climates(scenes: Sequence[Scene], chosen: Array) -> tuple[dict[str, Array], int, list[xr.Variable]]:
    """The distinct climates of all scenes, their number, and which of them each row of each scene is."""
    own, rows, joined = [at_sites(scene.matrices(), chosen) for scene in scenes], scenes[0].frame.shape[0], {}
    for name, first in own[0].items():
        parts = [matrices[name] for matrices in own]
        if len(first) == 1 and all(np.array_equal(part, first) for part in parts):
            joined[name] = first
        else:
            joined[name] = np.concatenate([np.broadcast_to(p, (rows, max(q.shape[1] for q in parts))) for p in parts])
    kept, which = distinct_rows(joined, rows * len(scenes))
    climates = {name: matrix if len(matrix) == 1 else matrix[kept] for name, matrix in joined.items()}
    return climates, len(kept), [scenes[0].by_climate(part) for part in np.split(which, len(scenes))]


def _with_values(inside: Array, fields: Floats, valid: Array) -> Array:
    """Each case's sites, less the gaps of its field."""
    inside = inside & np.isfinite(fields)
    if empty := int((~(inside & valid).any(axis=1)).sum()):
        remedy = f" That is so for {empty} of the {len(inside)} events and regions: leave them out." * (len(inside) > 1)
        raise InputError(f"The event has no values at any site of the region that the model has margins for.{remedy}")
    if lost := int((inside & ~valid).any(axis=0).sum()):
        warn(f"{lost} sites of the event have no fitted margins or covariates, and are left out of its statistic.")
    return inside


def _on_regions(asked: xr.DataArray, regions: Regions) -> xr.DataArray:
    if REGION not in asked.dims:
        return asked
    if regions.coords:
        asked = align(asked, regions.coords, {REGION: len(regions)}, "The event", allow_extra=True)  # type: ignore[arg-type]
    if not regions.coords or asked.isnull().all([dim for dim in asked.dims if dim != REGION]).any():
        raise InputError("The event varies along 'region'. Pass regions of the same names as region=.")
    return asked


def make_cases(forecast: Forecast, scenes: Sequence[Scene], asked: xr.DataArray, statistic: Statistic) -> Cases:
    """One case for each region and each of `asked`: fields, values of the statistic, or return periods."""
    model, is_by_site = forecast.model, statistic.kind == "site"
    scene, reference = scenes[0], _reference(model, scenes[0], statistic)
    valid = np.logical_and.reduce([answerable(climate) for climate in (*scenes, *([reference] if reference else []))])
    regions, places = regions_of(model, scene, statistic.region, valid), scene.places.sizes
    is_field = bool(set(places) & set(asked.dims))
    asked = asked if REGION in places else _on_regions(asked, regions)
    by_region = _numbered({REGION: len(regions)} if regions.coords else {})
    sizes = {str(dim): size for dim, size in {**asked.sizes, **by_region.sizes}.items() if dim not in places}
    by_period = {"period of the extent": np.size(statistic.period)}
    limits.check_sizes({**sizes, **by_period, **scene.rows}, bytes_each=200, limit=limits.CASES)
    limits.check_sizes({**sizes, **places}, bytes_each=4)
    inside = regions.inside[by_region.set_dims(sizes).values.ravel()]
    values = Frame(sizes, places if is_field else {}).matrix(asked.variable.astype(float))
    values = np.broadcast_to(values, (len(inside), values.shape[1]))
    if is_field:
        inside = _with_values(inside if statistic.region is not None else inside | ~valid, values, valid) & valid
    kept, area = distinct_rows({"inside": inside} | ({"values": values} if is_by_site else {}), len(inside))
    chosen = np.flatnonzero(inside.any(axis=0))
    inside = inside[kept][:, chosen]

    if statistic.is_highest(model) and not forecast.is_corrected_later:
        for doubt in model.margins.doubts_of_highest(inside.sum(axis=1).max()):
            warn(doubt)
    template = None
    if callable(statistic.kind):
        template = xr.DataArray(xr.Variable(tuple(places), np.zeros(tuple(places.values()))), scene.places.coords)
    climates, count, which = _climates(scenes, chosen)
    region = Region(
        kind=statistic.kind,
        tail=model.tail,
        limits=model.limits,
        sites=placed_sites(scene).take(chosen),
        site=scene.places.site[None, chosen],
        chosen=chosen,
        template=template,
        inside=inside,
        weights=area_weights(model, scene, statistic.weights, chosen, inside),
        periods=periods(statistic.period).values.ravel().astype(float) if reference else np.array([np.nan]),
        reference=at_sites(reference.matrices(), chosen) if reference else {},
        range_model=model.range_model if model.has_dependence else None,
        nugget_model=model.nugget_model,
        climates=climates,
        climate_count=count,
        area=area,
        values=values[:, 0],
        is_joint=statistic.is_joint,
    )
    if reference:
        region = replace(region, levels=forecast.levels(region.periods, region.reference, region.site))
    if is_by_site:
        thresholds = np.broadcast_to(values, (len(values), len(valid)))[kept][:, chosen]
        region = replace(region, thresholds=thresholds, values=np.zeros(len(area)))
    elif is_field and reference:
        region = replace(region, events=np.nan_to_num(values[:, chosen]), values=np.zeros(len(area)))
    elif is_field:
        region = replace(region, values=region.measure_events(np.nan_to_num(values[:, chosen]))[0])

    outside = np.logical_or.reduce([np.broadcast_to(extrapolated(model, own), own.frame.shape) for own in scenes])
    marks = (inside @ outside[:, chosen].T)[area]
    rows = xr.Variable(("each case", "each climate"), marks)[_numbered(sizes), _numbered(scene.rows)]
    coords = {**asked.coords.variables, **regions.coords, **scene.climate_coords}
    return Cases(forecast, region, _numbered(sizes), which, coords, xr.Variable(rows.dims, rows.values, _EXTRAPOLATED))
