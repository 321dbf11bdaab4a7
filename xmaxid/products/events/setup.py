"""From an event and a statistic as the user gives them, to the region that is simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.geometry.areas import cell_areas
from xmaxid.labelled.alignment import align, as_field
from xmaxid.labelled.sentinels import find_covariate_codes
from xmaxid.labelled.tail import Tail
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model
from xmaxid.products.events.region import Region
from xmaxid.products.fields import answerable, columns_of, placed_sites
from xmaxid.products.levels import site_values
from xmaxid.scene.arguments import periods
from xmaxid.scene.new_places import check_surface
from xmaxid.scene.scene import Scene, Where, resolve

STATISTICS = ("max", "min", "mean", "extent")


@dataclass(frozen=True)
class Statistic:
    """What the user asked to measure."""

    kind: Any
    weights: Any = None
    period: Any = None
    reference: Mapping[str, Any] | None = None
    by_site_too: bool = False

    def __post_init__(self) -> None:
        known = (*STATISTICS, "site") if self.by_site_too else STATISTICS
        if not callable(self.kind) and not (isinstance(self.kind, str) and self.kind in known):
            raise InputError(
                f"statistic={self.kind!r} is unknown. Choose {listing(known)}, or pass a function of a field."
            )
        if self.kind == "extent" and (self.period is None or self.reference is None):
            raise InputError("The extent needs period= (in years) and reference= (a climate, such as {'year': 1950}).")
        if self.kind != "extent" and (self.period is not None or self.reference is not None):
            raise InputError("period= and reference= belong to statistic='extent'. Leave them out.")
        if self.weights is not None and self.kind not in ("mean", "extent"):
            raise InputError("weights= belong to the statistics 'mean' and 'extent'. Leave them out.")

    @classmethod
    def of(cls, model: Model, kind: Any, weights: Any, period: Any, reference: Any) -> "Statistic":
        """Where no field can be simulated, or it has one site, the answer is site by site unless more is asked."""
        is_single = model.frame.shape[1] == 1 and not model.has_dependence
        if (kind is None and (is_single or not model.has_dependence)) or (is_single and kind in ("max", "min", "mean")):
            kind = "site"
        return cls(kind, weights, period, reference, by_site_too=True)

    def tail(self, model: Model) -> Tail:
        """Which end of the statistic is rare. A large extent is rare for minima too."""
        return Tail.UPPER if self.kind == "extent" else model.tail

    @property
    def name(self) -> str:
        return self.kind if isinstance(self.kind, str) else getattr(self.kind, "__name__", "function")


def margins_of(model: Model) -> Margins:
    """Margins that give back values like the data: a distribution, or none where the data are scores."""
    return model.margins if model.margins.of_scores else model.gev


def event_scene(model: Model, where: Where, names: Sequence[str]) -> Scene:
    scene = resolve(model, where, names, sites="always" if margins_of(model).of_scores else "with margins")
    if scene.with_margins and set(model.margin_names) <= set(names):
        check_surface(model, scene)
    return scene


def event_field(model: Model, scene: Scene, event: Any) -> Floats:
    """One value for each place, in the model's orientation."""
    is_single = scene.frame.shape[1] == 1
    field = event if is_single else as_field(event, list(scene.places.sizes), "The event")
    field = site_values(model, Scene(scene.places, {}, {}, scene.places.coords), field, "The event", mild="impossible")
    field = field.squeeze([dim for dim in field.dims if dim not in scene.places.sizes and field.sizes[dim] == 1])
    if lacking := [dim for dim in scene.places.sizes if dim not in field.dims and not is_single]:
        raise InputError(
            f"The event has no dimension {lacking[0]!r}. Give a value for each site, with NaN where there is none."
        )
    if extra := [str(dim) for dim in field.dims if dim not in scene.places.sizes]:
        raise InputError(
            f"An event is one field, but this also varies along {extra[0].removeprefix('event_')!r}. Select one."
        )
    values = scene.frame.by_site(field.variable)
    if model.margins.of_scores and np.any((values <= 0) | (values >= 1)):
        raise InputError("The model is of scores, and the event has values outside (0, 1). Set them to NaN.")
    return np.asarray(model.tail.orient(values))


def _weights(model: Model, scene: Scene, weights: Any, chosen: Array) -> Floats:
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
    if not (np.all(np.isfinite(values) & (values >= 0)) and values.sum() > 0):
        raise InputError(
            "weights= must be finite, not negative and no code at every site of the event, and not all zero."
        )
    return np.asarray(values / values.sum())


def make_region(model: Model, scenes: Sequence[Scene], event: Any, statistic: Statistic) -> Region:
    """The region where the event has values, with one climate for each row of each scene."""
    scene, reference = scenes[0], None
    if statistic.kind == "extent":
        reference = event_scene(model, Where.of(scene.at, statistic.reference), model.margin_names)
        if reference.frame.shape[0] > 1:
            raise InputError(
                f"reference= must be one climate, but it varies along {listing(reference.rows)}. Give one value of "
                f"each covariate: {listing(name for name in model.margin_names if model.varies_in_time(name))}."
            )
    valid = np.logical_and.reduce([answerable(climate) for climate in (*scenes, *([reference] if reference else []))])
    values = None if event is None else event_field(model, scene, event)
    if values is not None:
        if not (valid & np.isfinite(values)).any():
            raise InputError("The event has no values at any site that the model has margins for.")
        if lost := int((~valid & np.isfinite(values)).sum()):
            warn(f"{lost} sites of the event have no fitted margins or covariates, and are left out of its statistic.")
        valid = valid & np.isfinite(values)
    chosen = np.flatnonzero(valid)

    most_extreme = statistic.kind == model.tail.choose("max", "min")
    if most_extreme and model.has_gev and not model.margins.pools_sites and len(chosen) >= 10:
        warn(
            "With local margins, the most extreme value of a region is set by the sites whose tails happen to be "
            "overestimated. Its return period is then too short, on 30 years of data by a factor of about 3, and "
            "bootstrap bounds allow for only part of that. Use statistic='mean', or margins='smooth'."
        )
    template = None
    if callable(statistic.kind):
        sizes = scene.places.sizes
        template = xr.DataArray(xr.Variable(tuple(sizes), np.zeros(tuple(sizes.values()))), scene.places.coords)
        template = template[chosen] if template.ndim == 1 else template
    climates = []
    for climate in scenes:
        matrices = columns_of(climate.matrices(), chosen)
        climates += [
            {name: m if len(m) == 1 else m[row : row + 1] for name, m in matrices.items()}
            for row in range(climate.frame.shape[0])
        ]
    return Region(
        statistic.kind, model.tail, model.limits,
        placed_sites(scene).take(chosen), scene.places.site[None, chosen], chosen, template,
        _weights(model, scene, statistic.weights, chosen), None if values is None else values[chosen],
        periods(statistic.period).values.ravel().astype(float) if reference else np.array([np.nan]),
        columns_of(reference.matrices(), chosen) if reference else {},
        model.range_model if model.has_dependence else None, climates,
    )  # fmt: skip
