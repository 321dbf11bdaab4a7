"""What an observed event did between the gauges: its mean and bounds there, its rarity, and whole versions of it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.days.conditional import EvenDraws
from xmaxid.errors import InputError, held_warnings
from xmaxid.labelled.cf import describe
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.tail import Tail
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.parallel import map_here, map_tasks
from xmaxid.products.days import site_levels
from xmaxid.products.days.footprint_draws import Storm, Versions, gauge_scene, one_climate
from xmaxid.products.days.footprint_event import ObservedDays, in_own_climate
from xmaxid.products.days.seasons import as_in_the_data, attrs_of_days
from xmaxid.products.days.windows import Windows
from xmaxid.products.events.cases import area_weights
from xmaxid.products.events.rarity import period_of_mean
from xmaxid.products.events.setup import Statistic, regions_of
from xmaxid.products.fields import answerable
from xmaxid.products.forecast import answers
from xmaxid.products.samples import Samples, sample_labels
from xmaxid.regions.masks import REGION
from xmaxid.resampling.drawing import in_fields, seeded, spans
from xmaxid.resampling.intervals import bounded, percentile_bounds
from xmaxid.scene.arguments import Options, check_seed
from xmaxid.scene.filling import filled
from xmaxid.scene.scene import Scene, Where

_DRAWS_BEYOND = 12  # On each side of the bounds, at least. For 95% that makes 511 draws.
_FEWEST_DRAWS, _MOST_DRAWS = 511, 2**15 - 1
_FIELDS_A_DRAW = 4  # Whole fields are random, and need so many times more draws than evenly spread ones.
_VALUES_A_BLOCK = 2**19  # Of one day's draws, which then stay in the processor's cache.
_METHOD = "conditional simulation"


def day_model(model: Model, question: str) -> DayModel:
    if (days := DayModel.of(model)) is None:
        raise InputError(
            f"{question} needs a model of days, which knows how one day varies between the sites. "
            "Fit the daily data of two or more sites themselves: daily.maxid.fit()."
        )
    return days


def _asked(model: Model, observed: ObservedDays, where: Where, has_region: bool = False) -> Where:
    """In the event's climate. A grid is its own map, and a region has its own places."""
    is_map = isinstance(where.at, str) and where.at == "map"
    has_own = has_region or len(model.layout.site_dims) > 1 or bool(set(model.position_names) <= set(where.given))
    return in_own_climate(model, replace(where, at=None) if is_map and has_own else where, observed.year)


def _draws_for(confidence: float) -> int:
    count = max(2 ** math.ceil(math.log2(2 * _DRAWS_BEYOND / (1 - confidence))) - 1, _FEWEST_DRAWS)
    if count > _MOST_DRAWS:
        raise InputError(f"confidence={confidence} would need too many draws for a footprint. Use 0.999 at most.")
    return count


def _summary(means: Floats, confidence: float) -> Floats:
    """The mean and the bounds of draws [draw, any], as [3, any]. Where nearly all are dry, a bound reaches the mean."""
    return np.array(percentile_bounds(means.mean(axis=0), means, confidence, shows_bias=False))


def _block(index: Array, storm: Storm, draws: EvenDraws, confidence: float) -> Floats:
    assert storm.conditioned is not None
    days = storm.completed(storm.conditioned.at(index, jointly=False).each_alone(draws), index)
    return _summary(np.transpose(sum(days)), confidence)


def _totals_at_places(storm: Storm, confidence: float) -> Floats:
    """Over the days, with their bounds, as [3, place]."""
    found, count = np.tile(storm.seen.sum(axis=0), (3, 1)), _draws_for(confidence)
    if storm.conditioned is not None:
        blocks = np.array_split(np.arange(len(storm.unknown)), math.ceil(len(storm.unknown) * count / _VALUES_A_BLOCK))
        draws = EvenDraws.of(storm.conditioned.event, count)
        found[:, storm.unknown] = np.hstack(map_here(_block, blocks, storm, draws, confidence))
    return found


def _area_totals(span: tuple[int, int], versions: Versions, chosen: Array, weights: Floats) -> Floats:
    return np.asarray(versions.draw(span)[:, :, chosen].sum(axis=1) @ weights.T)


def _reduced(totals: Floats, windows: Windows) -> Floats:
    return totals if windows.is_sum else totals / windows.lengths[0]


def _variables(
    model: Model, totals: Floats, windows: Windows, frame: Frame, confidence: float, of: str = ""
) -> dict[str, xr.Variable]:
    """From totals [3, any] that are higher when rarer."""
    values = _reduced(totals, windows)
    found = Estimate(*(frame.variable(own[None]) for own in model.tail.orient_bounded(*values)))
    over = "" if windows.is_one_day else f", {windows.words}"
    attrs = describe(f"{of}footprint of {model.settings.name}{over}", windows.units(model))
    return bounded("footprint", found, attrs, confidence, _METHOD)


def _at_places(
    model: Model, scene: Scene, observed: ObservedDays, totals: Floats, windows: Windows, options: Options
) -> xr.Dataset:
    """A gauge shows what it read. The period is of that value with the fit's mends, as the margins have them."""
    variables = _variables(model, totals, windows, scene.frame, options.confidence)
    mended = _reduced(totals[0] + observed.mends(scene.places.site), windows)
    asked, over = xr.DataArray(scene.frame.variable(mended[None])), None if windows.is_one_day else windows
    rarity = site_levels.oriented_return_period(model, scene, asked, over, options).compute()
    variables |= {name: rarity[name].variable for name in ("return_period", "extrapolated")}
    return model.finish(variables, scene.coords, "footprint of an event").assign_attrs(answers(options.predictive))


def _over_regions(
    days: DayModel, observed: ObservedDays, windows: Windows, region: Any, where: Where, options: Options
) -> xr.Dataset:
    model = days.yearly
    with held_warnings():  # The return period fills the region again, and gives them.
        own_where, masks = filled(model, region, where, model.names) or (where, region)
    scene = one_climate(model, own_where)
    regions = regions_of(model, scene, masks, answerable(scene))
    scene = replace(scene, places=replace(scene.places, valid=np.asarray(regions.inside.any(axis=0))))
    chosen = np.flatnonzero(scene.places.valid)
    weights = area_weights(model, scene, None, chosen, regions.inside[:, chosen])
    mended = replace(observed, readings=observed.values)  # An area's mean is judged as the model has its gauges.
    versions = Versions.of(Storm.of(days, mended, own_where, scene), options.seed)
    tasks = spans(_FIELDS_A_DRAW * _draws_for(options.confidence) if versions.given else 1, versions.cost)
    parts = map_tasks(_area_totals, tasks, versions, chosen, weights, progress=options.progress, **in_fields(tasks))
    frame = Frame({}, {REGION: len(regions)} if regions.coords else {})
    totals = _summary(np.concatenate(parts), options.confidence)
    variables = _variables(model, totals, windows, frame, options.confidence, "area's mean ")

    mean = xr.DataArray(variables["footprint"].values, regions.coords, variables["footprint"].dims)
    statistic = Statistic.of(model, "mean", None, None, None, region).over(len(observed), windows.reduce)
    for name, own in period_of_mean(model, mean, statistic, where, options).items():
        variables[name] = frame.variable(own.values.reshape(1, -1), own.attrs)
    coords = {name: own for name, own in scene.climate_coords.items() if not own.ndim} | regions.coords
    result = model.finish(variables, coords, "footprint of an event over an area")
    return result.assign_attrs(seeded(answers(options.predictive), options.seed))


def footprint(model: Model, event: Any, region: Any, reduce: str | None, where: Where, options: Options) -> xr.Dataset:
    days = day_model(model, "A footprint")
    observed = ObservedDays.of(days, event)
    windows, where = Windows.of(model, len(observed), reduce), _asked(model, observed, where, region is not None)
    if region is None:
        scene = one_climate(model, where)
        totals = _totals_at_places(Storm.of(days, observed, where, scene), options.confidence)
        result = _at_places(model, scene, observed, totals, windows, options)
    else:
        result = _over_regions(days, observed, windows, region, where, options)
    return _named(result, observed, windows)


def seen_at_sites(model: Model, event: Any, reduce: str | None, where: Where, options: Options) -> xr.Dataset:
    """The footprint at the sites that have a value on every day. Nothing is drawn, so the others are NaN."""
    observed = ObservedDays.of(day_model(model, "A footprint"), event)
    windows = Windows.of(model, len(observed), reduce)
    scene = gauge_scene(model, in_own_climate(model, where, observed.year))
    totals = np.tile(observed.readings.sum(axis=0), (3, 1))
    return _named(_at_places(model, scene, observed, totals, windows, options), observed, windows)


def _named(result: xr.Dataset, observed: ObservedDays, windows: Windows) -> xr.Dataset:
    return result.assign_attrs(event=observed.words or "undated", window=windows.words)


@dataclass(frozen=True)
class _Oriented:
    versions: Versions
    tail: Tail

    @property
    def cost(self) -> float:
        return self.versions.cost

    def draw(self, span: tuple[int, int]) -> Floats:
        return self.tail.orient(self.versions.draw(span))


def simulate(
    days: DayModel, n: int, seed: Any, event: Any, where: Where, progress: bool | None, chunks: Any, predictive: bool
) -> xr.DataArray:
    """Versions of the event's days that agree with it at every site that has a value."""
    model, seed, observed = days.yearly, check_seed(seed), ObservedDays.of(days, event)
    where = _asked(model, observed, where)
    scene = one_climate(model, where)
    samples = Samples.of(n, scene.rows, {**observed.dims, **scene.places.sizes}, chunks)
    draws = _Oriented(Versions.of(Storm.of(days, observed, where, scene, predictive), seed), model.tail)
    attrs = attrs_of_days(model, seed, predictive, ", given an event")
    coords = {**observed.coords, **scene.coords, **sample_labels(samples.n)}
    result = model.finish_array(model.settings.name, samples.variable(draws, attrs, progress), coords)
    return result.isel(as_in_the_data(days, scene))
