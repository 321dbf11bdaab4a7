"""Whether an answer differs between two climates: a p-value at each place, and which places are significant.

The two climates share most of their error, so the test is of the change itself. Their own bounds may overlap widely
while the change is certain.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.errors import Argument, InputError, held_warnings
from xmaxid.labelled.cf import describe
from xmaxid.labelled.layout import Frame
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.protocol import NEW_PLACE, ParametricMargins
from xmaxid.model.days import with_storms
from xmaxid.model.evaluate import Question, by_blocks
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.products.each_label import ask_each
from xmaxid.products.levels import margin_scene, return_level
from xmaxid.products.ranges import range_scene, weighted_sums
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import ROUNDING, Spread, two_sided
from xmaxid.resampling.site_errors import SiteErrors, degrees_of_test
from xmaxid.scene.questions import along, question_of
from xmaxid.scene.scene import Climate, Where

P_VALUE = "change_p_value"
DEFAULT_RATE = 0.05
"""If nothing has changed anywhere, one map in twenty shows a significant place, as one test in twenty would."""

_WORK = 64  # A place's joint law takes about the memory of so many draws.
_TYPICAL_SITES = 100  # Their median degrees of freedom stand for a place that was not fitted.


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


def _degrees_block(margins: Sequence[ParametricMargins], question: Question) -> list[Array]:
    law = margins[0].joint_law(question.climates, question.site)
    return [law.degrees, degrees_of_test(law)]


def _degrees(model: Model, sites: Array) -> Floats:
    """The degrees of freedom of some fitted sites, as [2, site]: those of their bounds, and those of a test."""
    climate = {name: matrix[-1:] for name, matrix in at_sites(model.margin_covariates, sites).items()}
    question = Question([climate], sites[None], np.zeros((1, 1)), np.zeros((1, 1)))
    found = by_blocks(_degrees_block, [model.parametric], question, Frame({}, {"site": len(sites)}), 2, draws=_WORK)
    return np.array([own.values for own in found])


@np.errstate(invalid="ignore")
def p_values_of_bounds(model: Model, lower: Floats, upper: Floats, confidence: float, site: Array) -> Floats:
    """For a change of which only its own bounds are kept, at the fitted `site` or `NEW_PLACE` of each."""
    is_fitted = (site != NEW_PLACE) & model.usable[site]
    typical = model.sample(np.flatnonzero(model.usable), _TYPICAL_SITES)
    known = np.union1d(typical, site[is_fitted])
    degrees = _degrees(model, known)
    median = np.ma.median(np.ma.masked_invalid(degrees), axis=1, keepdims=True).filled(np.nan)
    of_bounds, of_test = np.where(is_fitted, degrees[:, np.searchsorted(known, site).clip(max=len(known) - 1)], median)
    error = (upper - lower) / (2 * stdtrit(of_bounds, (1 + confidence) / 2))
    return two_sided((lower + upper) / 2, error, of_test)


def _level_block(errors: SiteErrors, question: Question) -> list[Array]:
    @np.errstate(all="ignore")
    def change(before: Distribution, after: Distribution) -> Floats:
        """The scale form changes by a factor. Its logarithm is tested, which is free of the error of the level."""
        first, second = before.return_level(question.asked), after.return_level(question.asked)
        found = np.log(np.abs(second / first)) if errors.margins.form.multiplies else second - first
        return np.where(np.abs(second - first) < ROUNDING * np.abs(first), 0, found)

    return [errors.p_values(change, question.climates, question.site)]


def range_change(model: Model, first: Mapping[str, Floats], second: Mapping[str, Floats]) -> Spread:
    """The log of the ratio of two climates' dependence ranges, from the range model's columns in each.

    The range is λ times a factor that both climates share, so that log is linear in the coefficients.
    """
    steps = [np.zeros((1, 1)), *(second[term] - first[term] for term in first)]
    coefficients = errors_of(model).spread(lambda at: np.array(at.log_range))
    return coefficients.mapped(partial(weighted_sums, columns=steps))


def _p_values(model: Model, where: Where, period: xr.DataArray | None, progress: bool | None) -> xr.Dataset:
    """Of return levels, or without a `period` of the range. The result is empty unless two climates were asked for."""
    if period is None:
        scene = range_scene(model, where)
    else:
        scene = margin_scene(model, where).with_rows(period.sizes, period.coords.variables)
    dims = climate_dims(model, (dim for dim, size in scene.rows.items() if size > 1))
    if not dims or scene.rows[str(dims[-1])] != 2 or "maxima" not in model.dataset:
        return xr.Dataset()
    scenes = along(scene, str(dims[-1]))
    if period is None:
        first, second = (model.range_model.columns(own.matrices()) for own in scenes)
        p_values = scenes[0].result(range_change(with_storms(model), first, second).p_values())
    else:
        question, frame = question_of(scenes, period.variable), scenes[0].frame
        (p_values,) = errors_of(model).by_site(_level_block, question, frame, 1, draws=_WORK, progress=progress)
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
        predictive = result.attrs["answers"] == "predictive"
        level = partial(return_level, confidence=0.95, progress=False, predictive=predictive)
        own = _ask(models, lambda model, at, period: level(model, period, at), where, period)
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
