"""Attribution and probabilities at single sites, which need the margins alone and simulate nothing."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.cf import described
from xmaxid.margins import gev
from xmaxid.margins.joint_law import DRAWS
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Model
from xmaxid.products.levels import replicate_parameters
from xmaxid.resampling.intervals import percentile_bounds
from xmaxid.scene.scene import Scene

COMPARED = ("ratio", "change", "relative", "event", "factual", "counterfactual")
"""The probability ratio, the change and the relative change in intensity, the event, and its two return periods."""
METHOD = f"{DRAWS} fixed draws from the law of the margins' error"

# An event beyond an endpoint has no rarity, so its change is taken at the nearest of these standard Gumbel values: a
# level that all but one year in 500 million pass, and the level of 500 million years.
_GUMBEL_RANGE = (-3.0, 20.0)
Gev = Sequence[Floats]


def no_error(like: xr.Variable) -> xr.Variable:
    return described(like.dims, np.where(like.isnull(), np.nan, 0.0), "zero: nothing is simulated site by site")


def _climates(matrices: Mapping[str, Array], count: int) -> list[dict[str, Array]]:
    return [
        {key.partition("#")[2]: matrix for key, matrix in matrices.items() if key.startswith(f"{index}#")}
        for index in range(count)
    ]


def _drawn(margins: Sequence[ParametricMargins], climates: Sequence[Mapping[str, Array]], site: Array) -> Iterator[Gev]:
    """The GEV in each climate as [draw, row, place]. Margins after the first are bootstrap replicates."""
    if len(margins) == 1:
        yield from margins[0].joint_law(climates, site).draws()
        return
    for climate in climates:
        refits = replicate_parameters(margins, climate, site)
        yield [np.array([np.atleast_2d(part) for part in parts]) for parts in zip(*refits, strict=True)]


def bounds_around(estimate: Floats, drawn: Floats, confidence: float, shows_bias: bool) -> list[Floats]:
    """Percentiles of the `drawn` answers. Only refits can show an estimate to be biased, and leave it outside them."""
    lower, upper = percentile_bounds(drawn, confidence)
    if shows_bias:
        return [lower, upper]
    return [np.where(estimate < lower, estimate, lower), np.where(estimate > upper, estimate, upper)]


@np.errstate(all="ignore")
def _compare(asked: Floats, is_period: bool, factual: Gev, other: Gev, limits: tuple[float, float]) -> list[Floats]:
    """The `COMPARED` quantities. Where neither climate reaches the event, the ratio is its limit from below."""
    event = gev.return_level(asked, *factual).clip(*limits) if is_period else asked
    now, then = 1 / asked if is_period else gev.survival(event, *factual), gev.survival(event, *other)
    gumbel = np.clip(gev.to_gumbel(event, *factual), *_GUMBEL_RANGE)
    level, as_rare = (gev.from_gumbel(gumbel, *own).clip(*limits) for own in (factual, other))
    ratio = np.where((now == 0) & (then == 0), np.where(level > as_rare, np.inf, 0), now / then)
    relative = 100 * (np.abs(level) / np.abs(as_rare) - 1)
    return list(np.broadcast_arrays(ratio, level - as_rare, relative, event, asked if is_period else 1 / now, 1 / then))


def _compare_block(
    margins: Sequence[ParametricMargins],
    matrices: Mapping[str, Array],
    site: Array,
    *,
    is_period: bool,
    confidence: float,
    limits: tuple[float, float],
    predictive: bool,
) -> list[Array]:
    climates, asked = _climates(matrices, 2), matrices["asked"]
    factual, other = (margins[0].parameters(climate, site) for climate in climates)
    estimates = _compare(asked, is_period, factual, other, limits)
    unreached = np.isinf(estimates[-2]) & np.isinf(estimates[-1])
    estimates[0] = np.where(unreached, np.nan, estimates[0])
    factual_draws, other_draws = _drawn(margins, climates, site)
    drawn = _compare(asked, is_period, factual_draws, other_draws, limits)
    bounds = [
        bounds_around(own, draws, confidence, len(margins) > 1) for own, draws in zip(estimates, drawn, strict=True)
    ]
    # Where nearly every draw fails to reach the event too, the ratio's bounds would rest on limits alone.
    bounds[0] = [np.where(np.isinf(bounds[-2][0]) & np.isinf(bounds[-1][0]), np.nan, side) for side in bounds[0]]
    if predictive:
        first, second = (margins[0].error_law(climate, site) for climate in climates)
        with np.errstate(divide="ignore", invalid="ignore"):
            event = first.level(1 / asked).clip(*limits) if is_period else asked
            now, then = 1 / asked if is_period else first.survival(event), second.survival(event)
            as_rare = second.level(now).clip(*limits)
            relative = 100 * (np.abs(event) / np.abs(as_rare) - 1)
            estimates = [now / then, event - as_rare, relative, event, 1 / now, 1 / then]
    return [part for estimate, sides in zip(estimates, bounds, strict=True) for part in (estimate, *sides)]


def _evaluate(
    model: Model, function: partial[list[Array]], scenes: Sequence[Scene], asked: xr.Variable, outputs: int,
    progress: bool | None,
) -> list[xr.Variable]:  # fmt: skip
    scene, margins = scenes[0], model.gev_and_replicates
    matrices = {f"{at}#{name}": matrix for at, own in enumerate(scenes) for name, matrix in own.matrices().items()}
    matrices["asked"] = scene.frame.matrix(asked) + scene.blank
    # A block holds the loadings of all climates at once, and some twenty arrays of draws.
    work = (len(margins) if model.is_bootstrapped else DRAWS) * max(8, len(scenes))
    site = scene.places.site[None]
    results = by_blocks(
        function, margins, matrices, site, scene.frame, outputs, lazy=False, replicates=work, progress=progress
    )
    return list(xr.Dataset(dict(enumerate(results))).compute().variables.values())


def compare(
    model: Model, scenes: Sequence[Scene], asked: xr.Variable, is_period: bool, confidence: float, predictive: bool,
    progress: bool | None,
) -> dict[str, list[xr.Variable]]:  # fmt: skip
    """Each of the `COMPARED` quantities with its bounds, for events or for their factual return periods."""
    function = partial(
        _compare_block, is_period=is_period, confidence=confidence, limits=model.limits, predictive=predictive
    )
    results = _evaluate(model, function, scenes, asked, 3 * len(COMPARED), progress)
    return {name: results[3 * at : 3 * at + 3] for at, name in enumerate(COMPARED)}


def _at_least_once(event: Floats, years: Iterator[Gev]) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(-np.expm1(-sum(np.exp(-gev.to_gumbel(event, *own)) for own in years)))


def _probability_block(
    margins: Sequence[ParametricMargins], matrices: Mapping[str, Array], site: Array, *, count: int, confidence: float
) -> list[Array]:
    climates, event = _climates(matrices, count), matrices["asked"]
    estimate = _at_least_once(event, (margins[0].parameters(climate, site) for climate in climates))
    drawn = _at_least_once(event, _drawn(margins, climates, site))
    return [estimate, *bounds_around(estimate, drawn, confidence, len(margins) > 1)]


def probability(
    model: Model, years: Sequence[Scene], event: xr.Variable, confidence: float, progress: bool | None
) -> list[xr.Variable]:
    """The probability of the event in at least one of the `years`, and its bounds."""
    # The first two carry most of the error, if they are the ends of the span.
    ordered = [*years[-1:], *years[:-1]]
    function = partial(_probability_block, count=len(years), confidence=confidence)
    return _evaluate(model, function, ordered, event, 3, progress)
