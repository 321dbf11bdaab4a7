"""Return levels and return periods of windows at sites: those of the yearly margins, along each site's curves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.days.margins import DayMargins, Reduction
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.days.windows import SiteWindows, WindowCurves, table_positions, value_table
from xmaxid.geometry.borrowing import borrowed
from xmaxid.geometry.sampling import sample_sites
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.cf import encoded
from xmaxid.margins.distribution import Distribution
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products import levels
from xmaxid.products.days.windows import Windows
from xmaxid.products.fields import answerable, placed_sites
from xmaxid.resampling.drawing import spans
from xmaxid.scene.arguments import Options
from xmaxid.scene.scene import Scene, Where

# Scores persist alike at all places, so those of a few sites serve all. Their seed is fixed, and so are the answers.
_YEARS, _SERIES, _SEED = 2500, 4, 0
_BLOCK = 128  # Sites, whose tables then stay in the processor's cache.
_BLOCKS_AT_ONCE = 16
_MOST_NEW_PLACES = 384  # The curves change slowly from place to place. Those of more are interpolated from so many.


class _Block(NamedTuple):
    margins: DayMargins
    yearly: Distribution


def _shared_scores(days: DayModel, progress: bool | None) -> Array:
    """Seasons of normal scores, as [year, day]."""
    model = days.yearly
    site = sample_sites(np.flatnonzero(model.usable), _SERIES, model.sites.x, model.sites.y)
    covariates = {name: model.frame.matrix(model.covariate(name)) for name in model.range_names}
    middle = {name: own[None, len(own) // 2] for name, own in at_sites(covariates, site).items()}
    simulator = days.simulator(site, model.sites.take(site), middle)
    parts = map_tasks(_drawn, spans(_YEARS, simulator.cost), simulator, days.persistence, progress=progress)
    return np.concatenate(np.concatenate(parts).transpose(2, 0, 1))


def _drawn(span: tuple[int, int], simulator: DaySimulator, persistence: Persistence) -> Array:
    return np.asarray(simulator.draw(persistence, _SEED, *span))


def _curves(
    block: _Block, positions: Array, lengths: list[int], is_amount: bool, ends: tuple[float, float]
) -> WindowCurves:
    origin, unit = reduction = Reduction.of(block.yearly, is_amount)
    values = value_table(block.margins, block.yearly, reduction).clip(*ends)
    table = ((values - origin[:, None]) / unit[:, None]).astype(np.float32)
    return WindowCurves.of(table, block.margins.season.half_month, positions, lengths, is_amount)


def window_curves(
    days: DayModel, site: Array, places: Sites, yearly: Distribution, windows: Windows, progress: bool | None
) -> WindowCurves:
    """At `places`, of which each is a fitted `site` or -1, and whose plain margins are `yearly` [climate, place]."""
    if windows.is_one_day:
        return WindowCurves((1,), np.zeros((1, len(site), 0)))
    middle = yearly.mapped(lambda part: part[len(part) // 2])

    def block(own: Array) -> _Block:
        return _Block(days.margins(site[own], places.take(own)), middle.mapped(lambda part: part[own]))

    sample = places.sample(np.flatnonzero(site < 0), _MOST_NEW_PLACES)
    simulated = np.union1d(np.flatnonzero(site >= 0), sample)
    indices = np.split(simulated, range(_BLOCK, len(simulated), _BLOCK))
    positions = table_positions(_shared_scores(days, progress), block(indices[0]).margins)
    shared = positions, windows.lengths.tolist(), days.settings.is_amount, days.yearly.limits
    parts: list[WindowCurves] = []
    for start in range(0, len(indices), _BLOCKS_AT_ONCE):
        parts += map_tasks(_curves, list(map(block, indices[start : start + _BLOCKS_AT_ONCE])), *shared)
    found, others = WindowCurves.joined(parts), np.setdiff1d(np.arange(len(site)), simulated)
    if not others.size:
        return found
    between = borrowed(found.take(np.searchsorted(simulated, sample)).knots, places.take(sample), places.take(others))
    return WindowCurves.joined([found, WindowCurves(found.lengths, between)]).take(np.r_[simulated, others].argsort())


def plain_margins(model: Model, covariates: dict[str, Array], site: Array, climates: int) -> Distribution:
    """As [climate, place], at `site` [1, place]."""
    return model.parametric.at(covariates, site).broadcast((climates, site.size))


def _in_scene(model: Model, scene: Scene, windows: Windows, progress: bool | None) -> tuple[WindowCurves, Reduction]:
    """The curves of the places that get an answer, and their reduction in each of the scene's climates."""
    days, chosen = DayModel.of(model), np.flatnonzero(answerable(scene))
    assert days is not None
    site = scene.places.site[chosen]
    yearly = plain_margins(model, at_sites(scene.matrices(), chosen), site[None], scene.frame.shape[0])
    curves = window_curves(days, site, placed_sites(scene).take(chosen), yearly, windows, progress)
    return curves, Reduction.of(yearly, days.settings.is_amount)


def windows_of_rows(model: Model, scene: Scene, windows: Windows, progress: bool | None) -> SiteWindows:
    """For a scene whose rows hold the dimension of the windows, if they have one."""
    assert model.settings.days is not None
    curves, _ = _in_scene(model, scene, windows, progress)
    own_or_earlier = np.maximum(answerable(scene).cumsum() - 1, 0)  # A place that gets no answer may take any curve.
    lengths = windows.days.set_dims(scene.rows).values.ravel()
    return SiteWindows(curves.take(own_or_earlier), lengths, model.settings.days.is_amount)


def _converter(
    model: Model, scene: Scene, windows: Windows, progress: bool | None, *, to_days: bool
) -> Callable[[xr.Variable], xr.Variable]:
    """What turns values of one day into those of the windows, or back. Values are higher when rarer."""
    chosen = np.flatnonzero(answerable(scene))
    curves, reduction = _in_scene(model, scene, windows, progress)

    def converted(values: xr.Variable) -> xr.Variable:
        last = {**scene.rows, **scene.places.sizes}
        first = {str(dim): size for dim, size in {**windows.days.sizes, **values.sizes}.items() if dim not in last}
        sizes = first | last
        limits.check_sizes(sizes, bytes_each=64)
        given = values.set_dims(sizes).values.reshape(len(windows.lengths), -1, *scene.frame.shape)
        found: Floats = np.full(given.shape, np.nan)
        for own, result, length in zip(given[..., chosen], found, windows.lengths, strict=True):
            if to_days:
                result[..., chosen] = curves.of_day(own / windows.factor(length), length, reduction)
            else:
                mean = curves.of_window(own, length, reduction).clip(*model.limits)
                result[..., chosen] = windows.factor(length) * mean
        return xr.Variable(tuple(sizes), found.reshape(tuple(sizes.values())), values.attrs)

    return converted


def return_level(model: Model, period: Any, windows: Windows | None, where: Where, options: Options) -> xr.Dataset:
    result = levels.return_level(model, period, where, options.confidence, options.progress, options.predictive)
    if windows is None:
        return result
    converted = _converter(model, levels.margin_scene(model, where), windows, options.progress, to_days=False)
    units = {"units": windows.units(model)} if model.units else {}
    for name in ("return_level", "lower", "upper"):
        daily = result[name].variable
        level = model.tail.orient(converted(model.tail.orient(daily))).transpose(..., *daily.dims)
        result[name] = level.dims, level.values, daily.attrs | units
    return labelled(result, windows)


def return_period(model: Model, values: Any, windows: Windows | None, where: Where, options: Options) -> xr.Dataset:
    scene, asked = levels.values_asked(model, windows.in_model_units(model, values) if windows else values, where)
    asked = windows.rolled(asked, values) if windows else asked
    return oriented_return_period(model, scene, model.tail.orient(asked), windows, options)


def oriented_return_period(
    model: Model, scene: Scene, asked: xr.DataArray, windows: Windows | None, options: Options
) -> xr.Dataset:
    """Of values that are matched to the scene already, and higher when rarer."""
    if windows is not None:
        asked = windows.spread(asked)
        daily = _converter(model, scene, windows, options.progress, to_days=True)(asked.variable)
        asked = xr.DataArray(daily.transpose(*asked.dims, ...), asked.coords)
    result = levels.oriented_return_period(
        model, scene, asked, options.confidence, options.progress, options.predictive
    )
    return labelled(result, windows)


def labelled(result: xr.Dataset, windows: Windows | None) -> xr.Dataset:
    if windows is None:
        return result
    return encoded(result.assign_coords(windows.coords).assign_attrs(window=windows.words))
