"""Do extremes reach as far in one data set as in another?"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtrc, stdtrit

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.fit import covariance_with_margins
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient, unit_range
from xmaxid.errors import InputError, listing, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.model.model import Model
from xmaxid.products.coefficients import checked_distances
from xmaxid.products.dependence_errors import Answer, slope
from xmaxid.products.ranges import check_threshold
from xmaxid.resampling.simulated_records import fit_options
from xmaxid.scene.arguments import check_confidence, probabilities
from xmaxid.scene.scene import At, Climate, Where, resolve

_METHOD = (
    "The errors of the two fits, with those of their margins, are added as if independent. Where both data sets hold "
    "the same weather, as a reanalysis and stations do, the bounds err on the wide side and the p-value on the high."
)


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

    The grids may differ. Each model answers at its mean log range over its own sites and years, unless `at`, `year` or
    covariates say where and when. Where both data sets hold the same weather, the bounds err on the wide side.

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
        coefficients at all the distances.
    """
    models, where = [Model.read(a), Model.read(b)], Where.of(at, covariates, shorthand)
    _check(models, where, threshold, confidence)
    asked, far = probabilities(q), checked_distances(models[0], distance)
    sides = [_Side.of(model, where) for model in models]
    coords = {name: v for side in sides for name, v in side.coords.items()}
    coords |= {**asked.coords.variables, **far.coords.variables}
    own = {**asked.sizes, **sides[0].sizes, **sides[1].sizes}
    if clash := set(far.dims) & set(own):
        raise InputError(f"distance= lies on {listing(clash)}, as q or the covariates do. Pass a list.")
    levels, lengths = asked.values.ravel().astype(float), far.values.reshape(-1, 1, 1).astype(float)
    thresholds = [min(unit_range(model.parameters, one, threshold)[1] for model in models) for one in levels]
    rest = {dim: size for dim, size in own.items() if dim not in asked.dims}
    thetas, ranges = zip(*(side.answers(rest, lengths, levels, thresholds) for side in sides), strict=True)
    theta, ratio = _Difference.of(sides, thetas), _Difference.of(sides, ranges)

    variables = {"threshold": described(asked.dims, np.reshape(thresholds, asked.shape), "θ at both ranges")}
    for name, long_name, sizes, values in (
        ("extremal_coefficient", "difference of extremal coefficients", {**far.sizes, **own}, theta.ends(confidence)),
        ("range_ratio", "ratio of dependence ranges", own, np.exp(ratio.ends(confidence))),
    ):
        variables[name] = _variable(sizes, values[0], describe(f"{long_name}, second against first"))
        for end, bound in zip(("lower", "upper"), values[1:], strict=True):
            attrs = describe(f"{end} {100 * confidence:g}% bound of the {long_name}", method=_METHOD)
            variables[f"{name}_{end}"] = _variable(sizes, bound, {**attrs, "confidence": confidence})
    attrs = describe("p-value of equal extremal coefficients at all the distances", method=_METHOD)
    variables["p_value"] = _variable(own, theta.p_value(), attrs)
    doubts = _doubts(models, ratio, lengths.max())
    for doubt in doubts:
        warn(doubt)
    result = models[0].finish(variables, coords, "difference of two models' dependence")
    return result.assign_attrs(warnings="\n".join(doubts)) if doubts else result


def _variable(sizes: Mapping[Hashable, int], values: Floats, attrs: Mapping[str, Any]) -> xr.Variable:
    return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)


def _check(models: list[Model], where: Where, threshold: float | None, confidence: float) -> None:
    check_threshold(threshold)
    for model in models:
        check_confidence(confidence, model)
    if len(units := {model.distance_units for model in models if model.dependence}) > 1:
        raise InputError(f"The models' distances have different units ({listing(units)}). Convert one, and refit.")
    if isinstance(where.at, str):
        raise InputError(f"at={where.at!r} would be another place for each model. Pass a Dataset of places.")
    known = {"year", *(name for model in models for name in (*model.names, *model.position_names))}
    if unknown := set(where.given) - known:
        raise InputError(f"Neither model uses {listing(unknown)}. They take {listing(sorted(known), 10)}.")


def _doubts(models: list[Model], ratio: "_Difference", furthest: float) -> list[str]:
    doubts = []
    for model, which in zip(models, ("first", "second"), strict=True):
        if not model.dataset["converged"]:
            doubts.append(f"The {which} model did not converge, so the difference cannot be trusted.")
        if model.dependence_fit and furthest > (longest := model.pairs.distance.max()):
            doubts.append(f"The {which} model has no pair over {longest:.4g} apart, so θ beyond that is extrapolated.")
    if np.isinf(ratio.estimate).any() or np.isnan(ratio.estimate).all():
        doubts.append("A model's θ never crosses the threshold, so the ranges have no ratio. Pass another threshold=.")
    return doubts


@dataclass(frozen=True)
class _Side:
    """One model, with the columns of its log range averaged over the sites and years that were not asked for."""

    model: Model
    columns: list[xr.Variable]
    sizes: dict[Hashable, int]
    coords: dict[Hashable, xr.Variable]
    covariance: Floats

    @classmethod
    def of(cls, model: Model, where: Where) -> "_Side":
        given = {name: value for name, value in where.given.items() if name in ("year", *model.range_names)}
        scene = resolve(model, Where(where.at, given), model.range_names, sites="if varying")
        named = {*given, *(dim for value in given.values() for dim in getattr(value, "dims", ()))}
        pooled = {*model.layout.record_dims} - named | {*(model.layout.site_dims if where.at is None else ())}
        matrices = np.ones((1, 1)), *model.range_model.columns(scene.matrices()).values()
        whole = (scene.frame.variable(matrix + scene.blank) for matrix in matrices)
        columns = [column.mean([dim for dim in column.dims if dim in pooled]) for column in whole]
        every = scene.rows | scene.places.sizes
        sizes: dict[Hashable, int] = {dim: size for dim, size in every.items() if dim not in pooled}
        coords = {name: v for name, v in scene.coords.items() if set(v.dims) <= set(sizes)}
        names, covariance = model.covariance
        if names and not (model.covariance_allows_for_margins or model.margin_kind.of_scores):
            covariance = covariance_with_margins(model.paired_data()[1], model.parameters, **fit_options(model))
        return cls(model, columns, sizes, coords, covariance)

    def answers(
        self, sizes: dict[Hashable, int], distance: Floats, q: Floats, thresholds: list[float]
    ) -> tuple[Answer, Answer]:
        """θ as [distance, q, place], and the log dependence range as [q, place]."""
        columns = np.array([column.set_dims(sizes).values.ravel() for column in self.columns])
        units: dict[tuple[Any, ...], Floats] = {}

        def theta(at: Parameters) -> Floats:
            ranges = np.exp(at.log_range @ columns)
            return pair_coefficient(at, q[:, None], distance, ranges, ranges)

        def log_range(at: Parameters) -> Floats:
            if (shape := (at.alpha, at.beta, at.nu, at.smoothness, at.nugget)) not in units:
                units[shape] = np.array([unit_range(at, *own)[0] for own in zip(q, thresholds, strict=True)])
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(units[shape])[:, None] + at.log_range @ columns)

        return theta, log_range

    def deviations(self, answer: Answer) -> tuple[Floats, int]:
        """Rows whose products add up to the answer's covariance, and its degrees of freedom."""
        model, names = self.model, self.model.covariance[0]
        if not names:
            return np.zeros((1, *answer(model.parameters).shape)), 1
        freedom = max(model.paired_records - 1, 1)
        if model.is_bootstrapped:
            drawn = np.array([answer(refit) for _, refit in model.replicates])
            if not np.isinf(drawn).any():
                return (drawn - drawn.mean(axis=0)) / np.sqrt(len(drawn) - 1), min(freedom, len(drawn) - 1)
        slopes = np.array([slope(model, name, answer) for name in names])
        if not np.isfinite(self.covariance).all():
            return slopes * np.nan, freedom
        errors = np.sqrt(np.diag(self.covariance)) + 1e-300
        sizes, axes = np.linalg.eigh(self.covariance / errors / errors[:, None])
        return np.tensordot((axes * np.sqrt(np.maximum(sizes, 0))).T * errors, slopes, 1), freedom


@dataclass(frozen=True)
class _Difference:
    """The second answer less the first, the deviations of both, and Welch's degrees of freedom."""

    estimate: Floats
    deviations: Floats
    freedom: Floats

    @classmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def of(cls, sides: list[_Side], answers: tuple[Answer, ...]) -> "_Difference":
        first, second = (answer(side.model.parameters) for side, answer in zip(sides, answers, strict=True))
        rows, freedoms = zip(*map(_Side.deviations, sides, answers), strict=True)
        variances = [np.sum(own**2, axis=0) for own in rows]
        freedom = sum(variances) ** 2 / sum(own**2 / count for own, count in zip(variances, freedoms, strict=True))
        return cls(second - first, np.concatenate(rows), np.where(np.isnan(freedom), 1, freedom))

    @property
    def error(self) -> Floats:
        return np.sqrt(np.sum(self.deviations**2, axis=0))

    def ends(self, confidence: float) -> Floats:
        """The estimate, and its lower and upper bounds."""
        reach = stdtrit(self.freedom, (1 + confidence) / 2) * self.error
        return np.array([self.estimate, self.estimate - reach, self.estimate + reach])

    @np.errstate(invalid="ignore", divide="ignore")
    def p_value(self) -> Floats:
        """From the mean squared t along the first axis (Box 1954, Ann. Math. Stat. 25, 290-302).

        θ at many distances rests on a few parameters, so its covariance is too near singular for a Wald test. The
        mean square needs no inverse: the correlations only set its degrees of freedom.
        """
        varies = (self.error > 0) | (self.estimate != 0)  # Without a nugget θ is 1 at distance zero, with no error.
        scaled, t = (np.where(varies, values / self.error, 0) for values in (self.deviations, self.estimate))
        count, correlations = varies.sum(axis=0), np.einsum("ki...,kj...->ij...", scaled, scaled)
        freedom = count**2 / np.sum(correlations**2, axis=(0, 1))
        of_errors = freedom * np.sum(self.freedom * varies, axis=0) / count
        return np.asarray(fdtrc(freedom, of_errors, np.sum(t**2, axis=0) / count))
