"""The statistic, the scene and the regions of a question, as the user gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing
from xmaxid.labelled.cf import encoded
from xmaxid.labelled.layout import Frame, find_position
from xmaxid.labelled.tail import Tail
from xmaxid.model.model import Model
from xmaxid.products.days.windows import Windows
from xmaxid.products.fields import margins_of
from xmaxid.regions.masks import REGION, Regions, read_regions
from xmaxid.scene.extrapolation import check_surface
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
    region: Any = None
    period_name: str = "period"
    is_joint: bool = False
    is_one_event: bool = False  # Whether the joint event must fall in one window, and not only in one year.
    window: Any = None  # As the user gave them. `over_days` settles the `windows`.
    reduce: str | None = None
    windows: Windows | None = None

    def __post_init__(self) -> None:
        known = (*STATISTICS, "site") if self.by_site_too else STATISTICS
        if not callable(self.kind) and not (isinstance(self.kind, str) and self.kind in known):
            raise InputError(
                f"statistic={self.kind!r} is unknown. Choose {listing(known)}, or pass a function of a field."
            )
        if self.kind == "extent" and (self.period is None or self.reference is None):
            raise InputError(
                f"The extent needs {self.period_name}= (in years) and reference= (a climate, such as {{'year': 1950}})."
            )
        if self.kind != "extent" and (self.period is not None or self.reference is not None):
            raise InputError(f"{self.period_name}= and reference= belong to statistic='extent'. Leave them out.")
        if self.weights is not None and self.kind not in ("mean", "extent"):
            raise InputError("weights= belong to the statistics 'mean' and 'extent'. Leave them out.")

    @classmethod
    def of(
        cls,
        model: Model,
        kind: Any,
        weights: Any,
        period: Any,
        reference: Any,
        region: Any,
        period_name: str = "period",
    ) -> "Statistic":
        """Where no field can be simulated, or it has one site, the answer is site by site unless more is asked."""
        if kind is None and (model.has_dependence or model.settings.days):
            if model.frame.shape[1] > 1:
                raise InputError(
                    f"Say what to measure of the sites. For statistic=, choose {listing((*STATISTICS, 'site'))}, or "
                    "pass a function of a field."
                )
            kind = "site" if model.has_distribution else "mean"
        is_single = model.frame.shape[1] == 1 and not model.has_dependence
        if kind is None or (is_single and kind in ("max", "min", "mean")):
            kind = "site"
        return cls(kind, weights, period, reference, True, region, period_name)

    def over(self, window: Any, reduce: str | None) -> "Statistic":
        return replace(self, window=window, reduce=reduce)

    @property
    def is_regional(self) -> bool:
        """Whether the answer rests on several sites at once."""
        return self.kind != "site" or self.is_joint

    def is_highest(self, model: Model) -> bool:
        """Whether it is the value of the most extreme site."""
        return bool(self.kind == model.tail.choose("max", "min"))

    def tail(self, model: Model) -> Tail:
        """Which end of the statistic is rare. A large extent is rare for minima too."""
        return Tail.UPPER if self.kind == "extent" else model.tail

    def units(self, model: Model) -> str | None:
        if callable(self.kind) or self.kind == "extent":
            return None if callable(self.kind) else "1"
        return self.windows.units(model) if self.windows else model.units

    @property
    def name(self) -> str:
        return self.kind if isinstance(self.kind, str) else getattr(self.kind, "__name__", "function")


def event_scene(model: Model, where: Where, names: Sequence[str]) -> Scene:
    margins_of(model)
    scene = resolve(model, where, names, sites="with margins" if model.has_distribution else "always")
    if scene.with_margins and set(model.margin_names) <= set(names):
        check_surface(model, scene)
    return scene


def regions_of(model: Model, scene: Scene, region: Any, usable: Array) -> Regions:
    coords, position = scene.places.coords, model.layout.position
    if region is not None and not scene.places.fitted:
        located, position = find_position(xr.Dataset(coords=coords))
        coords = dict(located.coords.variables)
    regions = read_regions(region, coords, scene.places.sizes, position, usable)
    if regions.coords and REGION in {**scene.rows, **scene.places.sizes}:
        raise InputError("The data have a dimension 'region' already. Ask about one region at a time, or rename it.")
    return regions


def within_regions(model: Model, scene: Scene, statistic: Statistic, result: xr.Dataset) -> xr.Dataset:
    """An answer site by site, with NaN outside each region."""
    if statistic.region is None:
        return result
    regions = regions_of(model, scene, statistic.region, scene.places.valid)
    limits.check_sizes({REGION: len(regions), **max(result.values(), key=lambda own: own.size).sizes}, bytes_each=40)
    inside = Frame({REGION: len(regions)} if regions.coords else {}, scene.places.sizes).variable(regions.inside)
    floats = {name: own.variable for name, own in result.items() if own.dtype.kind == "f"}
    masked = {name: own.set_dims({**inside.sizes, **own.sizes}) for name, own in floats.items()}
    masked = {name: xr.Variable(own.dims, own.where(inside).data, own.attrs) for name, own in masked.items()}
    return encoded(result.assign(masked).assign_coords(regions.coords))
