"""Whether an answer differs between two climates: a p-value at each place, and which places are significant.

The two climates share most of their error, so the test is of the change itself. Their own bounds may overlap widely
while the change is certain.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import stdtr, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, InputError, held_warnings
from xmaxid.labelled.cf import describe
from xmaxid.margins import gev
from xmaxid.margins.joint_law import JointLaw
from xmaxid.margins.normal_bounds import parameters
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.products.each_label import ask_each
from xmaxid.products.levels import margin_scene, replicate_parameters, return_level
from xmaxid.products.ranges import range_scene
from xmaxid.resampling.intervals import delta_variance, percentile_bounds, sandwich_quantile
from xmaxid.scene.scene import Climate, Scene, Where

P_VALUE = "change_p_value"
DEFAULT_RATE = 0.05
"""If nothing has changed anywhere, one map in twenty shows a significant place, as one test in twenty would."""

_STEP = 1e-3  # Standard errors. A central difference over it errs by about its square.
_ROUNDING = 1e-12  # A change below this share of the level is rounding error, however small its standard error.
_WORK = 64  # A place's joint law takes about the memory of so many replicates.
_RECORDS_A_DEGREE = 2.5  # As for the jackknife of smooth margins, which pooled margins share.
_LONE_DEGREES = 0.2
"""The share of its degrees of freedom that a site fitted alone is tested with. Its standard error hangs on its few most
extreme values, so the statistic has far heavier tails than Student's, just where many tests look. On records of 20 to
100 years with no trend, p-values under 0.0005 came up to 17 times too often, and with a fifth seldom too often.
"""
LEAST_LONE_SHAPE = -0.5
"""Below this shape the likelihood's standard errors do not hold, so a site that is fitted alone has no test. Such sites
gave nearly all the false marks on records of heat with no trend."""


def check_rate(rate: float | None) -> None:
    if rate is not None and (isinstance(rate, bool) or not (isinstance(rate, Real) and 0 < rate < 1)):
        raise InputError(
            Argument("false_discovery_rate", rate), " must lie between 0 and 1, as 0.05 does, or be None for no test."
        )


def significant(p_values: Floats, rate: float) -> Array:
    """Benjamini and Hochberg's choice, of which a share of at most `rate` is expected to be false.

    That also holds for places whose errors are positively correlated, as neighbours' are. A NaN counts as a test that
    found nothing.
    """
    from scipy.stats import false_discovery_control

    if not p_values.size:
        return np.zeros(0, bool)
    return np.asarray(false_discovery_control(np.nan_to_num(p_values.ravel(), nan=1.0)) <= rate).reshape(p_values.shape)


def climate_dims(model: Model, dims: Iterable[Hashable], by: Sequence[str] = ()) -> list[Hashable]:
    """Those of an answer's dimensions beside its places along which the climate differs. A change is along the last."""
    return [dim for dim in dims if dim not in (*by, "period", "q", model.layout.member)]


@np.errstate(divide="ignore", invalid="ignore")
def _two_sided(change: Floats, variance: Floats, degrees: Any) -> Floats:
    return np.where(change == 0, 1.0, 2 * stdtr(degrees, -np.abs(change) / np.sqrt(variance)))


@np.errstate(invalid="ignore")
def p_values_of_bounds(model: Model, lower: Floats, upper: Floats, confidence: float, counts: Any) -> Floats:
    """For a change of which only its own bounds are kept. `counts` are the numbers of values, or NaN for no test."""
    is_pooled = model.margin_kind.pools_sites
    # A site alone spends about four degrees of freedom: on its location, its trend, its scale and its shape.
    degrees = np.maximum((model.frame.shape[0] - 1) / _RECORDS_A_DEGREE if is_pooled else counts - 4, 2)
    error = (upper - lower) / (2 * stdtrit(degrees, (1 + confidence) / 2))
    return _two_sided((lower + upper) / 2, error**2, degrees if is_pooled else _LONE_DEGREES * degrees)


@np.errstate(all="ignore")
def _level_change(periods: Sequence[Floats], climates: Sequence[Sequence[Floats]], is_scale: bool) -> Floats:
    """The scale form changes by a factor. Its logarithm is tested, which is free of the error of the level itself."""
    first, second = (gev.return_level(period, *own) for period, own in zip(periods, climates, strict=True))
    change = np.log(np.abs(second / first)) if is_scale else second - first
    return np.where(np.abs(second - first) < _ROUNDING * np.abs(first), 0, change)


def _by_delta_method(law: JointLaw, periods: Sequence[Floats]) -> Floats:
    def change(centre: Floats) -> Floats:
        predictors = centre[..., 3:], centre[..., 3:] + centre[..., :3]
        return _level_change(periods, [parameters(own, law.form) for own in predictors], law.form.is_scale)

    steps, slopes = _STEP * np.sqrt(np.diagonal(law.covariance, axis1=-2, axis2=-1).clip(0)), []
    for index, axis in enumerate(np.eye(6)):
        rise = change(law.centre + steps * axis) - change(law.centre - steps * axis)
        slopes.append(rise / np.where(steps[..., index] > 0, 2 * steps[..., index], np.inf))
    gradient = np.stack(np.broadcast_arrays(*slopes), axis=-1)
    variance = np.einsum("...a,...ab,...b->...", gradient, law.covariance, gradient)
    return _two_sided(change(law.centre), variance, law.degrees)


def _level_block(
    margins: Sequence[ParametricMargins], matrices: Mapping[str, Array], site: Array, *, names: Sequence[str]
) -> list[Array]:
    """Margins after the first are bootstrap replicates. Their spread is used: their ranks give no small p-value."""
    climates = [{name: matrices[f"{index}#{name}"] for name in names} for index in range(2)]
    periods = [matrices[f"{index}##period"] for index in range(2)]
    most: Any = np.inf
    if len(margins) == 1 or not margins[0].pools_sites:
        law = margins[0].joint_law(climates, site)
        lone = np.where(law.centre[..., -1] < LEAST_LONE_SHAPE, np.nan, _LONE_DEGREES * law.degrees)
        most = law.degrees if margins[0].pools_sites else lone
        if len(margins) == 1:
            return [_by_delta_method(replace(law, degrees=most), periods)]
    fits = ([margins[0].parameters(own, site), *replicate_parameters(margins, own, site)] for own in climates)
    change, *drawn = (_level_change(periods, pair, margins[0].form.is_scale) for pair in zip(*fits, strict=True))
    return [_of_replicates(change, np.array(np.broadcast_arrays(*drawn)), most)]


@np.errstate(divide="ignore", invalid="ignore")
def _of_replicates(change: Floats, drawn: Floats, most_degrees: Any = np.inf) -> Floats:
    variance = np.square(drawn - drawn.mean(axis=0)).sum(axis=0) / (len(drawn) - 1)
    # Replicates that agree but for rounding held the effect fixed, so it has no test.
    variance = np.where(variance > np.square(_ROUNDING * change), variance, np.nan)
    return _two_sided(change, variance, np.minimum(len(drawn) - 1, most_degrees))


def _level_p_values(model: Model, scenes: Sequence[Scene], progress: bool | None) -> xr.Variable:
    scene, margins = scenes[0], model.gev_and_replicates
    matrices = {f"{at}#{name}": matrix for at, own in enumerate(scenes) for name, matrix in own.matrices().items()}
    function, site = partial(_level_block, names=model.parametric.names), scene.places.site[None]
    work = max(_WORK, 8 * len(margins))
    (p_values,) = by_blocks(
        function, margins, matrices, site, scene.frame, 1, lazy=False, replicates=work, progress=progress
    )
    return p_values


@dataclass(frozen=True)
class RangeChange:
    """The log of the ratio of two climates' dependence ranges.

    The range is λ times a factor that both climates share, so that log is linear in the coefficients, by `steps`.
    """

    model: Model
    steps: Sequence[Floats]

    @classmethod
    def of(cls, model: Model, first: Mapping[str, Floats], second: Mapping[str, Floats]) -> Self:
        """From the range model's columns in each climate."""
        return cls(model, [np.zeros((1, 1)), *(second[term] - first[term] for term in first)])

    def _under(self, fit: Parameters) -> Floats:
        return np.asarray(sum(step * coefficient for step, coefficient in zip(self.steps, fit.log_range, strict=True)))

    @property
    def estimate(self) -> Floats:
        return self._under(self.model.parameters)

    def _replicates(self) -> Floats:
        return np.array([self._under(refit) for _, refit in self.model.replicates])

    def _variance(self) -> Floats:
        names, covariance = self.model.covariance
        slopes = dict(zip((f"log_range[{term}]" for term in self.model.range_terms), self.steps, strict=True))
        return delta_variance([slopes.get(name, 0.0) for name in names], covariance)

    def bounds(self, confidence: float) -> tuple[Floats, Floats]:
        if self.model.is_bootstrapped:
            return percentile_bounds(self._replicates(), confidence)
        if not self.model.covariance[0]:
            return self.estimate, self.estimate
        reach = sandwich_quantile(self.model, confidence) * np.sqrt(np.maximum(self._variance(), 0))
        return self.estimate - reach, self.estimate + reach

    def p_values(self) -> Floats:
        if self.model.is_bootstrapped:
            return _of_replicates(self.estimate, self._replicates())
        variance, degrees = self._variance(), max(self.model.paired_records - 1, 1)
        # A coefficient that was held fixed has no error, and so its effect has no test.
        return _two_sided(self.estimate, np.where(variance > 0, variance, np.nan), degrees)


def _range_p_values(model: Model, scenes: Sequence[Scene]) -> xr.Variable:
    first, second = (model.range_model.columns(scene.matrices()) for scene in scenes)
    return scenes[0].result(RangeChange.of(model, first, second).p_values())


def _p_values(model: Model, where: Where, period: xr.DataArray | None, progress: bool | None) -> xr.Dataset:
    """Of return levels, or without a `period` of the range. The result is empty unless two climates were asked for."""
    if period is None:
        scene = range_scene(model, where)
    else:
        scene = margin_scene(model, where).with_rows(period.sizes, period.coords.variables)
        scene = replace(scene, variables={**scene.variables, "#period": period.variable})
    dims = climate_dims(model, (dim for dim, size in scene.rows.items() if size > 1))
    if not dims or scene.rows[str(dims[-1])] != 2 or "maxima" not in model.dataset:
        return xr.Dataset()
    rows = {dim: size for dim, size in scene.rows.items() if dim != dims[-1]}
    scenes = [
        replace(
            scene,
            rows=rows,
            variables={name: v.isel({dims[-1]: at}, missing_dims="ignore") for name, v in scene.variables.items()},
        )
        for at in range(2)
    ]
    p_values = _range_p_values(model, scenes) if period is None else _level_p_values(model, scenes, progress)
    p_values = p_values + scenes[0].result(scene.blank)
    p_values.attrs = describe(f"two-sided p-value of the change from the first {dims[-1]} to the second")
    labels = {dim: scene.coords[dim] for dim in p_values.dims if dim in scene.coords}
    return model.finish({P_VALUE: p_values}, labels, "significance of a change")


def with_p_values(
    models: Model | ModelTree, result: xr.Dataset, where: Where, progress: bool | None = None
) -> xr.Dataset:
    """A result of `return_level` or `dependence_range` at `where`, with the p-value of its change if it has one."""
    asked = result.coords.variables.get("period" if "return_level" in result else "q")
    if asked is None or not set(asked.dims) <= {"period", "q"}:  # The two answers might differ in more than climate.
        return result
    period = xr.DataArray(asked.to_base_variable(), {"period": asked}) if "return_level" in result else None
    tested = _ask(models, partial(_p_values, progress=progress), where, period)
    if P_VALUE not in tested:
        return result
    p_values = tested[P_VALUE]
    if "adjusted" in result:
        # Where a shorter window's level was taken, the change that is shown is not the one that was tested.
        own = _ask(models, lambda model, at, period: return_level(model, period, at, 0.95, False), where, period)
        is_own = own["return_level"].variable == result["return_level"].variable
        p_values = p_values.where(is_own.all([dim for dim in is_own.dims if dim not in p_values.dims]))
    return result.assign({P_VALUE: p_values.variable})


def _ask(
    models: Model | ModelTree, question: Callable[..., xr.Dataset], where: Where, period: xr.DataArray | None
) -> xr.Dataset:
    def ask(dataset: xr.Dataset, given: Climate, *, at: Any) -> Any:
        return question(Model.read(dataset, check=False), Where(at, given), period)

    with held_warnings():  # The answer itself has given them.
        if isinstance(models, Model):
            return question(models, where, period)
        joined: xr.Dataset = ask_each(models, ask, [where.given], {"at": where.at})
    return joined
