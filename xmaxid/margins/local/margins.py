"""Local margins: a regression at every site, each fitted on its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Estimate, Floats, at_sites
from xmaxid.errors import Argument, InputError, Message
from xmaxid.margins.distribution import Distribution, gumbel_to_period, period_to_gumbel
from xmaxid.margins.form import Form, standard_error
from xmaxid.margins.joint_law import JointLaw, contrasts
from xmaxid.margins.local.bend import with_supported_bend
from xmaxid.margins.local.design import LocalDesign, Predictor
from xmaxid.margins.local.estimates import Estimates, covariances, estimate, site_chunks
from xmaxid.margins.local.intervals import profile_interval
from xmaxid.margins.local.outliers import mild_outliers
from xmaxid.margins.local.scale_trend import scale_follows_trend
from xmaxid.margins.local.site_records import SiteRecords
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import ParametricMargins, Request, State
from xmaxid.margins.rows import Row, as_constant, median_rows, with_shape_status
from xmaxid.margins.screening import usable
from xmaxid.margins.shape_prior import AUTO_PENALTY, Penalty
from xmaxid.margins.suspect_values import suspect_extremes, suspect_sites

_LEAST_TESTED_SHAPE = -0.5  # Below this the likelihood's standard errors do not hold, so a site has no test of change.


@dataclass(frozen=True, eq=False)
class LocalMargins(ParametricMargins):
    """The fits at all sites, with the data that their intervals need."""

    kind, default_trend, answers_at_new_places = "local", "year", False
    takes = (*ParametricMargins.takes, "shape_penalty")
    interval_method, values_a_task = "profile likelihood", 20_000  # Each bound is a search.
    note_on_checks = "Each site has a fit of its own, which draws the ends of the pooled quantiles inwards."

    design: LocalDesign
    observations: Observations
    covariates: Covariates
    penalty: Penalty
    estimates: Estimates
    choices: tuple[str, ...] = ()
    suspect_values: tuple[str, ...] = ()

    @property
    def formulas(self) -> dict[str, str]:
        return self.design.formulas

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names

    @property
    def status(self) -> Array:
        """The `Status` of each site."""
        return self.estimates.status

    @property
    def coefficients(self) -> Floats:
        """(site, coefficient), in the user's units. NaN where there is no usable fit."""
        return self.estimates.coefficients

    @property
    def converged(self) -> bool:
        """Whether there are fits. A site that could not be fitted says so in its `status`, and nothing more."""
        return bool(usable(self.status).any())

    @property
    def form(self) -> Form:
        return self.design.form

    @property
    def aic(self) -> float:
        fitted = usable(self.status)
        return float(2 * (fitted.sum() * self.records.estimated.sum() - self.estimates.log_likelihoods[fitted].sum()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that `status` does not give."""
        size = self.coefficients.shape[1] - (not self.form.family.has_shape())
        few = int((usable(self.status) & (self.observations.observed.sum(axis=0) < 4 * size)).sum())
        if size <= 4 or not few:
            return self.suspect_values
        return (
            *self.suspect_values,
            f"The formulas have {size} coefficients, and {few} of the sites have under {4 * size} values. "
            "Their estimates are unstable and their intervals may be too narrow. Use fewer terms.",
        )

    @cached_property
    def records(self) -> SiteRecords:
        """The fitted values with the design's columns."""
        return self.design.records(self.observations, self.covariates, self.penalty)

    @classmethod
    def fit(
        cls, values: Floats | Observations, covariates: Covariates, request: Request, progress: bool | None = None
    ) -> Self:
        """By default the shape is constant, and the data decide whether the log scale has the location's terms."""
        observations, penalty = Observations.of(values), _penalty(request.shape_penalty)
        form = Form.of(observations.values, request.scale_form, request.fixed_shape, request.family)
        penalty = penalty if form.shape is None else Penalty(0.0)
        texts = (request.trend if request.location is None else request.location, request.log_scale, request.shape)
        location, log_scale, shape = (
            Predictor.build("1" if text is None else text, covariates, observations.observed) for text in texts
        )
        design = LocalDesign((location, log_scale, shape), form)
        straight, choices = location, []
        if request.may_bend:
            design = with_supported_bend(design, observations, covariates, penalty)
            location = design.predictors[0]
            bends = "a bend in the trend" if location is not straight else "no more than a straight trend"
            choices.append(f"Left-out years support {bends}.")
        records = design.records(observations, covariates, penalty)
        estimates = estimate(records, progress)
        if request.log_scale is None and location.formula.terms and not form.is_scale:
            if scale_follows_trend(records, estimates):
                design = LocalDesign((location, straight, shape), form)
                estimates = estimate(design.records(observations, covariates, penalty), progress)
                choices.append(f"The spread changes with the trend, so log_scale is {design.formulas['log_scale']!r}.")
            else:
                choices.append("The spread shows no clear change with the trend, so log_scale is constant.")
        weights = penalty.weights(observations.observed.sum(axis=0), observations.exact.sum(axis=0))
        penalised = usable(estimates.status) & (weights > 0)
        if penalty.below and penalised.any():
            choices.append(
                f"The shape is shrunk towards 0 where there are under {penalty.below} values "
                f"({penalised.sum()} of the sites)."
            )
        needed = {name: covariates[name] for name in design.names}
        margins = cls(design, observations, needed, penalty, estimates, tuple(choices))
        suspect_values = suspect_sites(observations.values, request.name_sites)
        suspect_values += suspect_extremes(observations.values, covariates, margins, request.name_sites)
        return replace(margins, suspect_values=suspect_values)

    def outliers(self, values: Floats, covariates: Covariates) -> Array:
        return mild_outliers(self.records, self.estimates)

    def doubts_of_highest(self, sites: int) -> list[str]:
        if sites < 10:  # A judgement: among fewer, the choice of the highest matters little.
            return []
        return [
            "With local margins, the most extreme value of a region is set by the sites whose tails happen to be "
            "overestimated. This answer makes it too common, though its bounds allow for that. The default margins "
            "have no such bias."
        ]

    def status_after(self, screened: Array) -> Array:
        return np.where(usable(screened), self.status, screened).astype("int8")

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        site = self._answering(site)
        coefficients = [by_site[site] for by_site in self.coefficients.T]
        return self.records.distribution(self.records.predictors(coefficients, self.design.columns(covariates)))

    def return_level(
        self, period: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        gumbel = period_to_gumbel(period)
        level = self.at(covariates, site).from_gumbel(gumbel)
        return Estimate(level, *self._bounds(level, gumbel, covariates, site, confidence, of_level=True))

    def return_period(
        self, values: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        level = np.asarray(values, float)
        gumbel = self.at(covariates, site).to_gumbel(level)
        bounds = self._bounds(level, gumbel, covariates, site, confidence, of_level=False)
        return Estimate(*map(gumbel_to_period, (gumbel, *bounds)))

    def _answering(self, site: Array) -> Array:
        """The fitted site that answers for each place."""
        return site

    def _bounds(
        self, level: Floats, gumbel: Floats, covariates: Covariates, site: Array, confidence: float, *, of_level: bool
    ) -> list[Floats]:
        if not 0 < confidence < 1:
            raise InputError(Argument("confidence", confidence), " must lie between 0 and 1, as 0.95 does.")
        fitted = np.where(np.isnan(self.estimates.log_likelihoods)[:, None], np.nan, self.coefficients)
        columns, own = self.design.columns(covariates), self._answering(site)
        bounds = profile_interval(self.records, fitted, own, columns, level, gumbel, confidence, of_level=of_level)
        return [np.where(own == site, bound, np.nan) for bound in bounds]

    def site_coefficients(self) -> dict[str, tuple[Floats, Floats]]:
        """The estimate and standard error at each site, by label. An intercept holds where the covariates are zero."""
        return self._fitted_terms() | self._location_line() | self._log_scale_line()

    def _fitted_terms(self) -> dict[str, tuple[Floats, Floats]]:
        pairs = zip(self.coefficients.T, self.estimates.standard_errors.T, strict=True)
        return dict(zip(self.design.labels, pairs, strict=True))

    def _location_line(self) -> dict[str, tuple[Floats, Floats]]:
        """In the scale form, the location's terms in the data's units."""
        if not self.form.is_scale:
            return {}
        terms = dict(zip(self.design.named["location"].labels, np.eye(len(self.records.columns)), strict=False))
        average = self._mean_columns(self.records.scale_at)
        return self.form.touching_line(terms, average, self.coefficients, self._covariance)

    def _log_scale_line(self) -> dict[str, tuple[Floats, Floats]]:
        """In the scale form, the log scale's terms: the sums of the log location's and the log dispersion's."""
        if not self.form.is_scale:
            return {}
        labels = self.design.named["location"].labels + self.design.named["log_scale"].labels
        columns = np.array(labels + [""] * (len(self.records.columns) - len(labels)))
        return {f"log_scale[{label}]": self._combined(1.0 * (columns == label)) for label in labels}

    def _combined(self, weights: Floats) -> tuple[Floats, Floats]:
        return np.vecdot(weights, self.coefficients), standard_error(weights, self._covariance)

    def _mean_columns(self, count: int) -> Floats:
        """The means [site, column] of the first `count` columns over each site's values, and 0 for the others."""
        present, means = self.observations.observed, np.zeros(self.coefficients.shape)
        for index, column in enumerate(list(self.records.columns.values())[:count]):
            means[:, index] = np.where(present, column, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        return means

    @cached_property
    def _covariance(self) -> Floats:
        """Of each site's coefficients. It is NaN where they maximise nothing, as a replicate's do not."""
        covariance = np.full((*self.coefficients.shape, len(self.records.columns)), np.nan)
        for chunk in site_chunks(
            np.flatnonzero(np.isfinite(self.estimates.log_likelihoods)), len(self.observations.values)
        ):
            covariance[chunk] = covariances(self.records.take(chunk), self.coefficients[chunk])
        return covariance

    def summary(self, confidence: float) -> list[Row]:
        """The median of the sites, or the coefficients of the only one."""
        limits = (-self.form.family.shape_limit, self.form.family.shape_limit)
        if usable(self.status).sum() < 2:
            return self._rows_of_one_site(confidence, limits)
        rows = {row["name"]: row for row in median_rows(self.site_coefficients(), confidence)}
        if not self.design.named["shape"].formula.terms:
            name = next(name for name in rows if name.startswith("shape"))
            rows[name] = with_shape_status(rows[name], self.form, limits)
        return list(rows.values())

    def _rows_of_one_site(self, confidence: float, limits: tuple[float, float]) -> list[Row]:
        """In the scale form, the last rows are the location's terms and the scale, at the mean covariates."""
        rows = {row["name"]: row | {"edf": 1.0} for row in median_rows(self._fitted_terms(), confidence, "")}
        _, *others = zip(self.form.names, self.design.predictors, strict=True)
        for name, predictor in others:
            if not predictor.formula.terms:
                rows[f"{name}[intercept]"] = as_constant(rows[f"{name}[intercept]"], name, self.form, limits)
        if not self.form.is_scale:
            return list(rows.values())
        log_scale = {"log_scale": self._combined(self._mean_columns(self.records.shape_at))}
        *location, scale = median_rows(self._location_line() | log_scale, confidence, "")
        return [*rows.values(), *location, as_constant(scale, "log_scale", self.form, limits)]

    def joint_law(self, climates: Sequence[Covariates], site: Array) -> JointLaw:
        own, indices = self._answering(site), np.arange(len(self.records.columns))
        in_predictor = [np.isin(indices, indices[part]) for part in self.records.parts]

        def weights(climate: Covariates) -> Floats:
            *columns, _ = np.broadcast_arrays(*self.design.columns(climate).values(), own)
            return np.asarray(np.stack(columns, axis=-1)[..., None, :] * in_predictor)

        loadings = contrasts([weights(climate) for climate in climates])
        centre = np.vecdot(loadings, self.coefficients[own][..., None, :])
        log_scale, shape = centre[..., -2], centre[..., -1]  # Views of the first climate's.
        counts = np.maximum(self.observations.observed.sum(axis=0), 1)[own]
        estimated = self.records.estimated.sum()
        # Maximum likelihood puts the scale too low, as it would a variance that was not divided by n - p.
        log_scale += estimated / 2 / counts
        left = np.maximum(counts - estimated, 2)
        degrees = np.where(own == site, left, np.nan)
        share = self.form.family.test_share
        test_degrees = np.where(shape < _LEAST_TESTED_SHAPE, np.nan, share * degrees)
        covariance = loadings @ self._covariance[own] @ loadings.mT
        if not self.form.family.has_shape():  # Then least squares' n - p holds, in which the scale does not count.
            covariance = covariance * (counts / (left + 1))[..., None, None]
        return JointLaw(
            centre, covariance, degrees, self.form, test_degrees=test_degrees, predictive_degrees=share * left
        )

    def take(self, sites: Array) -> Self:
        """Just those sites and their data, numbered from 0."""
        observations, covariates = self.observations[:, sites], at_sites(self.covariates, sites)
        estimates = Estimates(*(by_site[sites] for by_site in self.estimates))
        return replace(self, observations=observations, covariates=covariates, estimates=estimates)

    def narrowed(self, refits: Sequence[Self], site: Array, covariates: Covariates) -> tuple[Sequence[Self], Array]:
        (sites,) = site
        own = self.take(sites)
        own_refits = [own.with_coefficients(refit.coefficients[sites]) for refit in refits]
        return [own, *own_refits], np.arange(site.size)[None]

    def refit(self, values: Floats | Observations, covariates: Covariates) -> Self:
        """The same formulas, knots and penalty, fitted to other data."""
        observations, covariates = Observations.of(values), {name: covariates[name] for name in self.names}
        estimates = estimate(self.design.records(observations, covariates, self.penalty), progress=False)
        return replace(self, observations=observations, covariates=covariates, estimates=estimates)

    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        """Margins with other coefficients, such as a replicate's. They maximise nothing here, so have NaN intervals."""
        coefficients = np.asarray(coefficients, float).reshape(self.coefficients.shape)
        unknown = np.full(coefficients.shape, np.nan)
        return replace(self, estimates=Estimates(self.status, coefficients, unknown, log_likelihoods=unknown[:, 0]))

    def state(self) -> State:
        settings, splines = self.design.state()
        settings.update(penalty=self.penalty._asdict(), choices=list(self.choices), terms=self.design.labels)
        return settings, {
            **splines,
            "margin_outcome": (("site",), self.status),
            "margin_coefficients": (("margin_term", "site"), self.coefficients.T),
            "margin_standard_errors": (("margin_term", "site"), self.estimates.standard_errors.T),
            "margin_log_likelihood": (("site",), self.estimates.log_likelihoods),
        }

    @classmethod
    def restore(
        cls,
        settings: Mapping[str, Any],
        arrays: Mapping[str, Array],
        values: Floats | Observations,
        covariates: Covariates,
    ) -> Self:
        design = LocalDesign.restore(settings, arrays)
        estimates = Estimates(
            np.asarray(arrays["margin_outcome"], np.int8),
            np.asarray(arrays["margin_coefficients"], float).T,
            np.asarray(arrays["margin_standard_errors"], float).T,
            np.asarray(arrays["margin_log_likelihood"], float),
        )
        covariates = {name: covariates[name] for name in design.names}
        return cls(
            design,
            Observations.of(values),
            covariates,
            Penalty(**settings["penalty"]),
            estimates,
            tuple(settings["choices"]),
        )


class SingleMargins(LocalMargins):
    """Local margins of one record. Any other place gets the same answer, with no bounds."""

    kind, answers_at_new_places, note_on_checks = "single", True, ""

    @property
    def warnings(self) -> tuple[str, ...]:
        if (count := usable(self.status).sum()) < 2:
            return super().warnings
        doubt = f" is for one record, but there are {count}, and any other place gets the answer of the first. Use "
        return *super().warnings, Message(Argument("margins", self.kind), doubt, Argument("margins", "local"), ".")

    def narrowed(self, refits: Sequence[Self], site: Array, covariates: Covariates) -> tuple[Sequence[Self], Array]:
        return [self, *refits], site

    def _answering(self, site: Array) -> Array:
        return np.where(site < 0, np.argmax(usable(self.status)), site)


def _penalty(given: object) -> Penalty:
    if isinstance(given, str) and given == "auto":
        return AUTO_PENALTY
    if given is None:
        return Penalty(0.0)
    if isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) < math.inf:
        return Penalty(float(given))
    raise InputError(Argument("shape_penalty", given), " must be 'auto', None (no penalty) or a number of 0 or more.")
