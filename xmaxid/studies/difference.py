"""Do extremes reach as far in one data set as in another?"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from xmaxid import limits
from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.dependence.nugget_model import nuggets_of
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient, unit_range
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.model.model import Model
from xmaxid.products.coefficients import checked_distances
from xmaxid.products.ranges import check_threshold, log_unit_ranges
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import Spread, bounded
from xmaxid.scene.arguments import probabilities
from xmaxid.scene.scene import At, Climate, Where, resolve
from xmaxid.signatures import checks_arguments
from xmaxid.studies.resolution import averaged, coarsest, resolved

_METHOD = (
    "The errors of the two fits, with those of their margins, are added as if independent. Where both data sets hold "
    "the same weather, as a reanalysis and stations do, the bounds err on the wide side and the p-value on the high."
)


@checks_arguments
def difference(
    a: xr.Dataset,
    b: xr.Dataset,
    *,
    distance: Any,
    q: Any = 0.9,
    threshold: float | None = None,
    at: At = None,
    covariates: Climate | None = None,
    confidence: float = 0.95,
    **shorthand: Any,
) -> xr.Dataset:
    """Compare the dependence of two models of different data, such as observations and a climate model.

    The grids may differ. A finer data set is first averaged to the cells of the coarser, and fitted again. A distance
    that either does not resolve gets NaN. Each model answers at its mean log range over its own sites and years, unless
    `at`, `year` or covariates say where and when. Where both data sets hold the same weather, the bounds err on
    the wide side.

    Parameters
    ----------
    a, b : Dataset
        Models with a dependence.
    distance : float or list of float
        Where to compare the extremal coefficients of two sites, in km or the planar unit.
    q : float or list of float
        The probability that defines an extreme: 0.9 is the 10-year level.
    threshold : float, optional
        The extremal coefficient that marks both ranges. By default it is the lower of the two models' own defaults.

    Returns
    -------
    Dataset
        `extremal_coefficient` of `b` less that of `a`, which is negative where `b` is the more dependent, and
        `range_ratio` of `b` over `a`, each with `_lower` and `_upper`; `threshold`; and `p_value`, of equal
        coefficients at all the resolved distances. The attribute `averaged` says which model was fitted again.
    """
    models, where = [Model.read(a), Model.read(b)], Where.of(at, covariates, shorthand)
    _check(models, where, threshold, confidence)
    asked, far = probabilities(q), checked_distances(models[0], distance)
    _resolved(models, far.values)  # Before a fit takes its time.
    models, remarks = _like_with_like(models)
    is_resolved, unresolved = _resolved(models, far.values)
    sides = [_Side.of(model, where) for model in models]
    coords = {name: v for side in sides for name, v in side.coords.items()}
    coords |= {**asked.coords.variables, **far.coords.variables}
    own = {**asked.sizes, **sides[0].sizes, **sides[1].sizes}
    if clash := set(far.dims) & set(own):
        raise InputError(f"distance= lies on {listing(clash)}, as q or the covariates do. Pass a list.")
    limits.check_sizes({**far.sizes, **own}, bytes_each=500, limit=limits.CASES)  # With a value for each parameter.
    levels, lengths = asked.values.ravel().astype(float), far.values.reshape(-1, 1, 1).astype(float)
    thresholds = [min(unit_range(model.parameters, one, threshold)[1] for model in models) for one in levels]
    rest = {dim: size for dim, size in own.items() if dim not in asked.dims}
    thetas, ranges = zip(*(side.spreads(rest, lengths, levels, thresholds) for side in sides), strict=True)
    theta, ratio = _difference(*thetas), _difference(*ranges)
    of_theta = np.where(is_resolved[:, None, None], theta.bounds(confidence), np.nan)

    variables = {"threshold": described(asked.dims, np.reshape(thresholds, asked.shape), "θ at both ranges")}
    for name, long_name, sizes, ends in (
        ("extremal_coefficient", "difference of extremal coefficients", {**far.sizes, **own}, of_theta),
        ("range_ratio", "ratio of dependence ranges", own, np.exp(ratio.bounds(confidence))),
    ):
        found = Estimate(*(_variable(sizes, end, {}) for end in ends))
        variables |= bounded(name, found, describe(long_name), confidence, _METHOD, prefix=f"{name}_")
        variables[name].attrs = describe(f"{long_name}, second against first")
    attrs = describe("p-value of equal extremal coefficients at all the distances", method=_METHOD)
    variables["p_value"] = _variable(own, _p_value(theta, is_resolved), attrs)
    doubts = [*unresolved, *_doubts(models, ratio)]
    for doubt in doubts:
        warn(doubt)
    result = models[0].finish(variables, coords, "difference of two models' dependence")
    result = result.assign_attrs(averaged=remarks) if remarks else result
    return result.assign_attrs(warnings="\n".join(doubts)) if doubts else result


def _variable(sizes: Mapping[Hashable, int], values: Floats, attrs: Mapping[str, Any]) -> xr.Variable:
    return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)


def _check(models: list[Model], where: Where, threshold: float | None, confidence: float) -> None:
    check_threshold(threshold)
    for model in models:
        errors_of(model).check(confidence)
    if len(units := {model.distance_units for model in models if model.dependence}) > 1:
        raise InputError(f"The models' distances have different units ({listing(units)}). Convert one, and refit.")
    if isinstance(where.at, str):
        raise InputError(f"at={where.at!r} would be another place for each model. Pass a Dataset of places.")
    known = {"year", *(name for model in models for name in (*model.names, *model.position_names))}
    if unknown := set(where.given) - known:
        raise InputError(f"Neither model uses {listing(unknown)}. They take {listing(sorted(known), 10)}.")


def _like_with_like(models: list[Model]) -> tuple[list[Model], str]:
    """The models on the cells of the coarser, and a sentence on the one that was averaged."""
    cells, alike, remark = coarsest(models), [], ""
    for model, which in zip(models, ("first", "second"), strict=True):
        try:
            alike.append(averaged(model, cells))
        except InputError as error:
            raise InputError(f"The {which} model cannot be averaged to the other's cells. ", error.message) from error
        if alike[-1] is not model:
            remark = (
                f"The {which} model was fitted again to its means in {alike[-1].frame.shape[1]} cells of the other."
            )
    return alike, remark


def _resolved(models: list[Model], distances: Floats) -> tuple[Array, list[str]]:
    """Which of the distances both data sets resolve, and a warning of any others."""
    spans = np.array([resolved(model) for model in models])
    shortest, longest, distances = spans[:, 0].max(), spans[:, 1].min(), distances.ravel()
    is_resolved = (shortest <= distances) & (distances <= longest)
    units = f" {models[0].distance_units or ''}".rstrip()
    both = f"Both data sets resolve only the distances from {shortest:.4g} to {longest:.4g}{units}"
    if shortest > longest:
        raise InputError(f"One data set has no sites within {shortest:.4g}, and the other none beyond {longest:.4g}.")
    if not is_resolved.any():
        raise InputError(f"{both}. Pass a ", Argument("distance"), " among those.")
    if is_resolved.all():
        return is_resolved, []
    return is_resolved, [f"{both}, so θ at {listing(distances[~is_resolved])} is NaN."]


def _doubts(models: list[Model], ratio: Spread) -> list[str]:
    doubts = []
    for model, which in zip(models, ("first", "second"), strict=True):
        if not model.dataset["converged"]:
            doubts.append(f"The {which} model did not converge, so the difference cannot be trusted.")
    if np.isinf(ratio.estimate).any() or np.isnan(ratio.estimate).all():
        doubts.append("A model's θ never crosses the threshold, so the ranges have no ratio. Pass another threshold=.")
    return doubts


@dataclass(frozen=True)
class _Side:
    """One model, with its range's and its nugget's columns averaged over the sites and years not asked for."""

    model: Model
    columns: list[xr.Variable]
    nugget_columns: dict[str, xr.Variable]
    sizes: dict[Hashable, int]
    coords: dict[Hashable, xr.Variable]

    @classmethod
    def of(cls, model: Model, where: Where) -> "_Side":
        given = {name: value for name, value in where.given.items() if name in ("year", *model.range_names)}
        scene = resolve(model, Where(where.at, given), model.range_names, sites="if varying")
        named = {*given, *(dim for value in given.values() for dim in getattr(value, "dims", ()))}
        pooled = {*model.layout.record_dims} - named | {*(model.layout.site_dims if where.at is None else ())}
        matrices = np.ones((1, 1)), *model.range_model.columns(scene.matrices()).values()

        def pooled_mean(matrix: Floats) -> xr.Variable:
            whole = scene.frame.variable(matrix + scene.blank)
            return whole.mean([dim for dim in whole.dims if dim in pooled])

        columns = [pooled_mean(matrix) for matrix in matrices]
        of_nugget = {name: pooled_mean(own) for name, own in model.nugget_model.columns(scene.matrices()).items()}
        every = scene.rows | scene.places.sizes
        sizes: dict[Hashable, int] = {dim: size for dim, size in every.items() if dim not in pooled}
        coords = {name: v for name, v in scene.coords.items() if set(v.dims) <= set(sizes)}
        return cls(model, columns, of_nugget, sizes, coords)

    def spreads(
        self, sizes: dict[Hashable, int], distance: Floats, q: Floats, thresholds: list[float]
    ) -> tuple[Spread, Spread]:
        """Of θ as [distance, q, place], and of the log dependence range as [q, place]."""
        columns = np.array([column.set_dims(sizes).values.ravel() for column in self.columns])
        of_nugget = {name: column.set_dims(sizes).values.ravel() for name, column in self.nugget_columns.items()}
        errors, log_unit = errors_of(self.model), log_unit_ranges(q, thresholds)

        def theta(at: Parameters) -> Floats:
            ranges = np.exp(at.log_range @ columns)
            return pair_coefficient(at, q[:, None], distance, ranges, ranges, nuggets_of(at, of_nugget))

        def log_range(at: Parameters) -> Floats:
            return np.asarray(log_unit(at)[:, None] + at.log_range @ columns)

        return errors.spread_with_margins(theta), errors.spread_with_margins(log_range)


@np.errstate(invalid="ignore", divide="ignore")
def _difference(first: Spread, second: Spread) -> Spread:
    """The second answer less the first, with Welch's degrees of freedom."""
    one, other = first.standard_error**2, second.standard_error**2
    degrees = (one + other) ** 2 / (one**2 / first.degrees + other**2 / second.degrees)
    deviations = np.concatenate([first.deviations, second.deviations])
    return Spread(second.estimate - first.estimate, deviations, np.where(np.isnan(degrees), 1, degrees))


@np.errstate(invalid="ignore", divide="ignore")
def _p_value(theta: Spread, is_resolved: Array) -> Floats:
    """From the mean squared t along the first axis (Box 1954, Ann. Math. Stat. 25, 290-302).

    θ at many distances rests on a few parameters, so its covariance is too near singular for a Wald test. The mean
    square needs no inverse: the correlations only set its degrees of freedom.
    """
    error = theta.standard_error
    varies = (error > 0) | (theta.estimate != 0)  # Without a nugget θ is 1 at distance zero, with no error.
    varies &= is_resolved[:, None, None]
    scaled, t = (np.where(varies, values / error, 0) for values in (theta.deviations, theta.estimate))
    count, correlations = varies.sum(axis=0), np.einsum("ki...,kj...->ij...", scaled, scaled)
    freedom = count**2 / np.sum(correlations**2, axis=(0, 1))
    of_errors = freedom * np.sum(theta.degrees * varies, axis=0) / count
    return np.asarray(fdtrc(freedom, of_errors, np.sum(t**2, axis=0) / count))
