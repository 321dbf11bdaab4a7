"""The dependence range: the distance beyond which the dependence between two sites hardly falls any further."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import RangeModel, SplineRange, ranges_of
from xmaxid.dependence.summaries import pair_coefficient, unit_range
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Model
from xmaxid.products.dependence_errors import slope
from xmaxid.products.levels import with_bounds
from xmaxid.resampling.intervals import delta_variance, percentile_bounds, sandwich_method, sandwich_quantile
from xmaxid.scene.arguments import check_confidence, probabilities
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene, Where, resolve

_DEFAULT = "Leave threshold= out to use one that this model reaches."


@dataclass(frozen=True)
class _Curve:
    """One set of parameters, with its range in units of λ at each q."""

    parameters: Parameters
    unit: Floats

    @classmethod
    def of(cls, parameters: Parameters, q: Floats, threshold: float | None) -> "_Curve":
        return cls(parameters, np.array([unit_range(parameters, float(one_q), threshold)[0] for one_q in q]))

    def at(self, columns: Mapping[str, Floats], matrices: Mapping[str, Array]) -> Floats:
        ranges = ranges_of(self.parameters.log_range, columns)
        return np.asarray(self.unit[matrices["#q"]] * ranges + matrices["#blank"])


@dataclass(frozen=True)
class _Ranges:
    """Ranges and their bounds: from replicates if there are any, else by the delta method on the log scale."""

    range_model: RangeModel
    curves: Sequence[_Curve]
    confidence: float
    slopes: dict[str, Floats]
    names: Sequence[str]
    scaled_covariance: Floats

    def __call__(self, margins: Any, matrices: Mapping[str, Array], site: Array) -> list[Array]:
        columns = self.range_model.columns(matrices)
        estimate, *replicates = (curve.at(columns, matrices) for curve in self.curves)
        if replicates:
            return [estimate, *percentile_bounds(np.array(replicates), self.confidence)]
        slopes = {f"log_range[{term}]": column for term, column in {"intercept": 1.0, **columns}.items()}
        slopes |= {name: slope[matrices["#q"]] for name, slope in self.slopes.items()}
        variance = delta_variance([slopes[name] for name in self.names], self.scaled_covariance)
        with np.errstate(over="ignore", invalid="ignore"):
            factor = np.exp(np.sqrt(np.maximum(variance, 0)))
            return [estimate, estimate / factor, estimate * factor]


def _log_slope(model: Model, name: str, q: Floats, threshold: float | None) -> Floats:
    """The derivative of the log range in one parameter."""
    if name.startswith("anisotropy"):
        return np.zeros(len(q))
    with np.errstate(divide="ignore"):
        return slope(model, name, lambda parameters: np.log(_Curve.of(parameters, q, threshold).unit))


def _evaluator(
    model: Model, curves: Sequence[_Curve], q: Floats, threshold: float | None, confidence: float
) -> _Ranges:
    if model.is_bootstrapped or not model.covariance[0]:
        return _Ranges(model.range_model, curves, confidence, {}, [], np.zeros((0, 0)))
    names, covariance = model.covariance
    slopes = {name: _log_slope(model, name, q, threshold) for name in names if not name.startswith("log_range")}
    covariance = covariance * sandwich_quantile(model, confidence) ** 2
    return _Ranges(model.range_model, curves, confidence, slopes, names, covariance)


def _explain(parameters: Parameters, q: Floats, unit: Floats, threshold: float | None) -> list[str]:
    reasons = []
    for one_q, size in zip(q, unit, strict=True):
        if size == 0 or np.isinf(size):
            limit = float(pair_coefficient(parameters, one_q, size, 1.0, 1.0))
            value, how = ("zero", "already") if size == 0 else ("infinite", "only")
            reasons.append(
                f"The dependence range at q={one_q:g} is {value}: the extremal coefficient is {how} {limit:.3f} at "
                f"{value} distance, which "
                + ("a large nugget causes." if threshold is None else f"misses threshold={threshold}. {_DEFAULT}")
            )
    return reasons


def range_scene(model: Model, where: Where) -> Scene:
    return resolve(model, where, model.range_names, sites="unless given")


def extrapolated_ranges(model: Model, scene: Scene, ranges: xr.Variable) -> xr.Variable:
    """Mark covariates and a surface beyond the fitted ones, and a range longer than any pair that the fit has seen."""
    marks = scene.result(extrapolated(model, scene), {"long_name": "outside the fitted places, years or covariates"})
    if model.dependence_fit is None:
        return marks
    if isinstance(model.range_model, SplineRange) and set(model.position_names) <= set(model.range_names):
        marks = marks | scene.result(extrapolated(model, replace(scene, variables={}, with_margins=True)))
    marks = marks | (ranges > model.pairs.distance.max())
    marks.attrs = {"long_name": "outside the fitted places, years or covariates, or longer than any fitted pair"}
    return marks


def check_threshold(threshold: float | None) -> None:
    if threshold is not None and not (isinstance(threshold, Real) and 1 < threshold < 2):
        raise InputError(
            f"threshold={threshold!r} must be one number between 1 (sites move as one) and 2 (they are independent)."
        )


def dependence_range(
    model: Model, q: Any, threshold: float | None, where: Where, confidence: float, progress: bool | None
) -> xr.Dataset:
    check_confidence(confidence, model)
    check_threshold(threshold)
    parameters, asked = model.parameters, probabilities(q)
    scene = range_scene(model, where).with_rows(asked.sizes, asked.coords.variables)
    flat = asked.values.ravel().astype(float)
    unit, used = np.array([unit_range(parameters, float(one_q), threshold) for one_q in flat]).T
    curves = [_Curve(parameters, unit)]
    if model.is_bootstrapped:
        curves += [_Curve.of(refit, flat, threshold) for _, refit in model.replicates]
    q_index = scene.frame.matrix(xr.Variable(asked.dims, np.arange(flat.size).reshape(asked.shape)))
    matrices = {**scene.matrices(), "#q": q_index, "#blank": scene.blank}
    lazy = model.is_lazy or scene.places.lazy
    function, site = _evaluator(model, curves, flat, threshold, confidence), scene.places.site[None]
    results = by_blocks(
        function, (), matrices, site, scene.frame, 3, lazy=lazy, replicates=len(curves), progress=progress
    )
    attrs = describe("dependence range", model.distance_units)
    if reasons := _explain(parameters, flat, unit, threshold):
        attrs["comment"] = " ".join(reasons)
        warn(attrs["comment"])
    elif unreached := sum(not np.all((curve.unit > 0) & np.isfinite(curve.unit)) for curve in curves[1:]):
        warn(
            f"In {unreached} of {len(curves) - 1} replicates the extremal coefficient never crosses "
            f"threshold={threshold}, so a bound may be zero or infinite. {_DEFAULT}"
        )
    variables = with_bounds(model, scene, "dependence_range", results, attrs, confidence, sandwich_method(model))
    variables["extrapolated"] = extrapolated_ranges(model, scene, results[0])
    variables["threshold"] = described(asked.dims, used.reshape(asked.shape), "extremal coefficient at the range")
    if parameters.anisotropy_ratio != 1:
        for axis, power in (("long", 0.5), ("short", -0.5)):
            variables[f"{axis}_axis"] = results[0] * parameters.anisotropy_ratio**power
            variables[f"{axis}_axis"].attrs = describe(f"dependence range along the {axis} axis", model.distance_units)
    return model.finish(variables, scene.coords, "dependence range")
