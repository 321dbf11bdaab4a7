"""The dependence range: the distance beyond which the dependence between two sites hardly falls any further."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.dependence.nugget_model import nuggets_of
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import RangeModel, SplineRange
from xmaxid.digits import rounded
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.model.days import with_storms
from xmaxid.model.evaluate import Question, by_blocks
from xmaxid.model.model import Model
from xmaxid.products.pair_law import OF_YEARS, PairLaw
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import Spread, bounded
from xmaxid.scene.arguments import probabilities
from xmaxid.scene.extrapolation import extrapolation_marks
from xmaxid.scene.questions import question_of
from xmaxid.scene.scene import Scene, Where, resolve

_DEFAULT = "Leave threshold= out to use one that this model reaches."
# At twice the longest pair, those pairs have lost only half of the range's log correlation. Further out, the figure
# rests on the form of the model alone.
_FAR_BEYOND = 2


def horizon(model: Model) -> float:
    """The length beyond which a range is shown only as "over" it."""
    return np.inf if with_storms(model).dependence_fit is None else rounded(_FAR_BEYOND * model.pairs.distance.max(), 2)


def log_unit_ranges(
    q: Floats, thresholds: Sequence[float | None], law: PairLaw = OF_YEARS
) -> Callable[[Parameters], Floats]:
    """The log of the dependence range in units of λ, at each q. It is found once for each shape of the dependence."""
    found: dict[tuple[float, ...], Floats] = {}

    @np.errstate(divide="ignore")
    def answer(at: Parameters) -> Floats:
        if (shape := law.shape(at)) not in found:
            found[shape] = np.log([law.unit_range(at, *own)[0] for own in zip(q.tolist(), thresholds, strict=True)])
        return found[shape]

    return answer


def weighted_sums(coefficients: Floats, columns: Iterable[Floats]) -> Floats:
    """The sum of the columns under each row of `coefficients` [row, column]."""
    return np.tensordot(coefficients, np.array(np.broadcast_arrays(*columns)), 1)


@np.errstate(over="ignore", invalid="ignore")
def _range_block(
    margins: Any, question: Question, *, range_model: RangeModel, spread: Spread, confidence: float
) -> list[Array]:
    """`spread` is that of the log unit ranges, and then of λ's coefficients. The index of a unit range is asked."""
    columns = [np.ones((1, 1)), *range_model.columns(question.climate).values()]

    def log_range(rows: Floats) -> Floats:
        return rows[:, question.asked] + weighted_sums(rows[:, -len(columns) :], columns)

    return [np.exp(part) + question.blank for part in spread.mapped(log_range).bounds(confidence)]


def _explain(law: PairLaw, parameters: Parameters, q: Floats, unit: Floats, threshold: float | None) -> list[str]:
    reasons = []
    for one_q, size in zip(q, unit, strict=True):
        if size == 0 or np.isinf(size):
            limit = float(law.coefficient(parameters, one_q, size, np.ones(()), np.array(parameters.nugget)))
            value, how = ("zero", "already") if size == 0 else ("infinite", "only")
            reasons.append(
                f"The dependence range at q={one_q:g} is {value}: the extremal coefficient is {how} {limit:.3f} at "
                f"{value} distance, which "
                + ("a large nugget causes." if threshold is None else f"misses threshold={threshold}. {_DEFAULT}")
            )
    return reasons


def _nuggets(model: Model, scene: Scene) -> tuple[dict[str, Floats], xr.Variable]:
    """The nugget's columns in each distinct climate, as [climate, 1], and which of those each of the scene's is."""
    columns = model.nugget_model.columns(scene.matrices())
    if not columns:
        return {}, xr.Variable((), 0)
    rows = np.hstack([np.broadcast_to(column, (scene.frame.shape[0], 1)) for column in columns.values()])
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return dict(zip(columns, distinct.T[..., None], strict=True)), scene.by_climate(which)


def range_scene(model: Model, where: Where) -> Scene:
    return resolve(model, where, model.range_names, sites="unless given")


def extrapolated_ranges(model: Model, scene: Scene, ranges: xr.Variable) -> xr.Variable:
    """Mark covariates and a surface beyond the fitted ones, and a range longer than any pair that the fit has seen."""
    marks = extrapolation_marks(model, scene)
    if model.dependence_fit is None:
        return marks
    if isinstance(model.range_model, SplineRange) and set(model.position_names) <= set(model.range_names):
        marks = marks | extrapolation_marks(model, replace(scene, variables={}, with_margins=True))
    marks = marks | (ranges > model.pairs.distance.max())
    marks.attrs = {"long_name": "outside the fitted places, years or covariates, or longer than any fitted pair"}
    return marks


def check_threshold(threshold: float | None) -> None:
    if threshold is not None and not (isinstance(threshold, Real) and 1 < threshold < 2):
        raise InputError(
            f"threshold={threshold!r} must be one number between 1 (sites move as one) and 2 (they are independent)."
        )


def axes(model: Model, ranges: xr.Variable) -> dict[str, xr.Variable]:
    """The ranges along the long and the short axis, if those differ."""
    variables = {}
    if (ratio := model.parameters.anisotropy_ratio) != 1:
        for axis, power in (("long", 0.5), ("short", -0.5)):
            variables[f"{axis}_axis"] = ranges * ratio**power
            variables[f"{axis}_axis"].attrs = describe(f"dependence range along the {axis} axis", model.distance_units)
    return variables


def dependence_range(
    model: Model,
    q: Any,
    threshold: float | None,
    where: Where,
    confidence: float,
    progress: bool | None,
    law: PairLaw = OF_YEARS,
) -> xr.Dataset:
    errors = errors_of(model)
    errors.check(confidence)
    check_threshold(threshold)
    parameters, asked = model.parameters, probabilities(q)
    scene = range_scene(model, where)
    of_nugget, climate = _nuggets(model, scene)
    scene = scene.with_rows(asked.sizes, asked.coords.variables)
    flat = asked.values.ravel().astype(float)
    unit, used = np.array([law.unit_range(parameters, float(one_q), threshold) for one_q in flat]).T
    log_unit = log_unit_ranges(flat, [threshold] * len(flat), law)
    nuggets = nuggets_of(parameters, of_nugget)
    index = xr.Variable(asked.dims, np.arange(flat.size).reshape(asked.shape)) + flat.size * climate

    def log_units(at: Parameters) -> Floats:
        """As [climate, q]. The default range keeps the central nugget, so that a change in noise cannot move it."""
        own = np.full(len(nuggets), at.nugget) if threshold is None else nuggets_of(at, of_nugget)[:, 0]
        return np.array([log_unit(replace(at, nugget=float(nugget))) for nugget in own])

    if of_nugget and threshold is None:
        used = law.coefficient(parameters, flat, unit, np.ones(()), nuggets)
    spread = errors.spread(lambda at: np.append(log_units(at), at.log_range), of_places=True)
    question = question_of([scene], index)
    block = partial(_range_block, range_model=model.range_model, spread=spread, confidence=confidence)
    lazy, draws = model.is_lazy or scene.places.lazy, len(spread.rows)
    found = Estimate(*by_blocks(block, (), question, scene.frame, 3, lazy=lazy, draws=draws, progress=progress))
    attrs = describe(f"dependence range{law.of}", model.distance_units)
    if reasons := _explain(law, parameters, flat, unit, threshold):
        attrs["comment"] = " ".join(reasons)
        warn(attrs["comment"])
    elif unreached := np.isinf(spread.rows).any(axis=1).sum():
        warn(
            f"In {unreached} of {draws} replicates the extremal coefficient never crosses "
            f"threshold={threshold}, so a bound may be zero or infinite. {_DEFAULT}"
        )
    variables = bounded("dependence_range", found, attrs, confidence, errors.dependence_method)
    variables["extrapolated"] = extrapolated_ranges(model, scene, found.value)
    thresholds = np.broadcast_to(used, (len(nuggets), flat.size)).ravel()[index.values]
    variables["threshold"] = described(index.dims, thresholds, "extremal coefficient at the range")
    variables |= axes(model, found.value)
    return model.finish(variables, scene.coords, f"dependence range{law.of}")
