"""Smooth margins: one GEV for all sites, whose location, log scale and shape are sums of terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.form import Form
from xmaxid.margins.joint_law import student_weights
from xmaxid.margins.normal_bounds import critical_value
from xmaxid.margins.pooled.formulas import choose_designs
from xmaxid.margins.protocol import Request, State
from xmaxid.margins.smooth import prediction, storage, summary
from xmaxid.margins.smooth.additive import AdditiveMargins, one_thread
from xmaxid.margins.smooth.fitting import check_length, fit_fields, prepare
from xmaxid.margins.smooth.newton import maximise
from xmaxid.margins.smooth.outliers import mild_outliers
from xmaxid.margins.smooth.problem import Problem
from xmaxid.margins.smooth.start import standard_unit
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.smooth.uncertainty import Uncertainty, leave_one_out
from xmaxid.margins.suspect_values import suspect_years_and_sites
from xmaxid.parallel.chunked import Values


@dataclass(frozen=True, eq=False)
class SmoothMargins(AdditiveMargins):
    """An additive GEV model of any formulas, fitted to all sites at once. `freedom` is each coefficient's edf."""

    kind, default_trend, interval_method = "smooth", "s(year)", "leave-one-year-out jackknife"
    freedom: Floats = field(repr=False)
    uncertainty: Uncertainty | None = field(repr=False)

    @classmethod
    def fit(cls, values: Floats, covariates: Covariates, request: Request, progress: bool | None = None) -> Self:
        """Fit by penalised likelihood, with the smoothness chosen from the data. Records are taken as independent."""
        values, covariates = prepare(values, covariates)
        check_length(np.isfinite(values))
        form, observed = Form.of(values, request.scale_form, request.fixed_shape, request.family), np.isfinite(values)
        unit = standard_unit(values, form)
        with one_thread():
            choices: list[str] = []
            designs = choose_designs(covariates, observed, request, choices, between_sites=True, by_place=False)
            layout = TermLayout(designs, values.shape[1], form)
            fields = fit_fields(layout, values, covariates, unit)
        fields["warnings"] += suspect_years_and_sites(values, covariates, request.name_sites)
        return cls(layout=layout, standard_unit=unit, choices=tuple(choices), **fields)

    def refit(self, values: Floats, covariates: Covariates) -> Self:
        """The same bases fitted to other values at the same sites, with the smoothness chosen anew, and NaN bounds."""
        values, covariates = prepare(values, covariates)
        warm = self.coefficients, self.log_smoothing
        return replace(self, **fit_fields(self.layout, values, covariates, self.standard_unit, warm))

    def drawn_coefficients(self, count: int, values: Values, covariates: Covariates) -> Floats:
        """The stored covariance leaves out that between sites, so the jackknife is found again."""
        values, covariates = prepare(np.asarray(values), covariates)
        (centre, spread), (offset, factor) = self.standard_unit, self.layout.units(*self.standard_unit)
        with one_thread():
            problem = Problem(self.layout, (values - centre) / spread, covariates)
            optimum = maximise(problem, ((self.coefficients - offset) / factor, self.log_smoothing), hold=True)
            changes = leave_one_out(problem, optimum)[problem.observed.any(axis=1)]
        root = (changes - changes.mean(axis=0)) * factor * np.sqrt(1 - 1 / len(changes))
        drawn = self.coefficients + student_weights(count, len(root), self._degrees()[0]) @ root
        drawn[:, self.layout.intercepts[1]] += self.uncertainty.scale_bias if self.uncertainty else 0
        return drawn

    def outliers(self, values: Floats, covariates: Covariates) -> Array:
        return mild_outliers(self, values, covariates)

    def summary(self, confidence: float = 0.95) -> list[dict[str, Any]]:
        shared, errors = self.layout.shared, self.uncertainty
        covariance = np.full((shared, shared), np.nan) if errors is None else errors.covariance.shared
        freedom = summary.by_effect(self.layout, self.freedom)
        reach = float(critical_value(confidence, errors.degrees[1] if errors else 1.0))
        return summary.rows(self.layout, self.coefficients, freedom, covariance, self._between_sites()[1], reach)

    def state(self) -> State:
        return storage.pack(vars(self))

    @classmethod
    def restore(cls, settings: Mapping[str, Any], arrays: Mapping[str, Array], *fitted: Any) -> Self:
        return cls(**storage.unpack(settings, arrays))

    @property
    def parameter_count(self) -> float:
        return float(self.freedom.sum())

    def _degrees(self) -> tuple[float, float]:
        at_sites, elsewhere = self.uncertainty.degrees if self.uncertainty else (np.nan, np.nan)
        return at_sites, elsewhere if self.has_data.sum() > 1 else np.nan  # One site cannot say how places differ.

    def _errors(self, covariates: Covariates, site: Array) -> tuple[Floats, Floats]:
        if self.uncertainty is None:
            return np.zeros(3), np.full((3, 3), np.nan)
        bias = np.array([0.0, self.uncertainty.scale_bias, 0.0])
        return bias, prediction.covariance(self.layout, self.uncertainty, covariates, site)

    def _joint_errors(self, shared: Floats, effects: Floats, site: Array) -> tuple[float, Floats]:
        if self.uncertainty is None:
            return 0.0, np.nan * shared @ shared.mT
        fitted, matrix = (site >= 0)[..., None, None], self.uncertainty.covariance
        own = effects @ np.where(fitted, matrix.effects[site], self.uncertainty.new_site) @ effects.mT
        cross = effects @ (matrix.cross[site] * fitted) @ shared.mT
        return self.uncertainty.scale_bias, shared @ matrix.shared @ shared.mT + own + cross + cross.mT

    def _between_sites(self) -> tuple[Floats, Floats]:
        if self.uncertainty is None:
            return np.full((self.layout.shared,) * 2, np.nan), np.full((len(self.layout.effects),) * 2, np.nan)
        return self.uncertainty.shrinkage, self.uncertainty.new_site
