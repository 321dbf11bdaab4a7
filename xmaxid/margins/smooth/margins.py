"""Smooth margins: one GEV for all sites, whose location, log scale and shape are sums of terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design
from xmaxid.margins.protocol import PREDICTORS, GevMargins, Request, State, Triple
from xmaxid.margins.smooth import intervals, prediction, storage, summary
from xmaxid.margins.smooth.defaults import choose_formulas
from xmaxid.margins.smooth.fitting import check_length, fit_fields, prepare
from xmaxid.margins.smooth.outliers import mild_outliers
from xmaxid.margins.smooth.start import standard_unit
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.smooth.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class SmoothMargins(GevMargins):
    """A fitted additive GEV model. A site that had no data counts as a new place.

    Attributes
    ----------
    coefficients : ndarray
        In the data's unit, ordered as `layout` says.
    log_smoothing : ndarray
        The log of each penalty's weight, for values in the `standard_unit` (a centre and a spread).
    freedom : ndarray
        Each coefficient's effective degrees of freedom.
    log_likelihood : float
        Of the data in their own unit, as if they were independent, without the penalties.
    choices, warnings : tuple of str
        Sentences on what was chosen automatically, and on reasons to distrust the fit.
    """

    kind, default_trend, pools_sites = "smooth", "s(year)", True
    interval_method = "leave-one-year-out jackknife"

    layout: TermLayout = field(repr=False)
    coefficients: Floats = field(repr=False)
    log_smoothing: Floats = field(repr=False)
    freedom: Floats = field(repr=False)
    has_data: Array = field(repr=False)
    uncertainty: Uncertainty | None = field(repr=False)
    standard_unit: tuple[float, float]
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    choices: tuple[str, ...]

    @property
    def formulas(self) -> dict[str, str]:
        return {name: design.formula.text for name, design in zip(PREDICTORS, self.layout.designs, strict=True)}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for design in self.layout.designs for name in design.formula.names))

    @property
    def parameter_count(self) -> float:
        return float(self.freedom.sum())

    @classmethod
    def fit(cls, values: Floats, covariates: Covariates, request: Request, progress: bool | None = None) -> Self:
        """Fit by penalised likelihood, with the smoothness chosen from the data. Records are taken as independent."""
        values, covariates = prepare(values, covariates)
        check_length(values)
        unit, observed = standard_unit(values), np.isfinite(values)
        with _blas().limit(limits=1):  # The matrices are too small to repay threads.
            formulas, choices = choose_formulas(values, covariates, request)
            designs = tuple(Design.build(formula, covariates, observed, request.position) for formula in formulas)
            layout = TermLayout(designs, values.shape[1])
            fields = fit_fields(layout, values, covariates, unit)
        return cls(layout=layout, standard_unit=unit, choices=tuple(choices), **fields)

    def parameters(self, covariates: Covariates, site: ArrayLike) -> Triple:
        covariates, site = self._where(covariates, site)
        location, log_scale, shape = prediction.predictor_values(self.layout, self.coefficients, covariates, site)
        axes = max(np.ndim(array) for array in (site, *covariates.values()))
        results = location, np.exp(log_scale), intervals.hold_shape(shape)
        location, scale, shape = (np.array(result, ndmin=axes, copy=None) for result in results)
        return location, scale, shape

    def return_level(
        self, period: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float = 0.95
    ) -> Triple:
        return self._bounded(intervals.return_level, period, covariates, site, confidence)

    def return_period(
        self, values: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float = 0.95
    ) -> Triple:
        return self._bounded(intervals.return_period, values, covariates, site, confidence)

    def new_place_covariance(self, covariates: Covariates, site: ArrayLike) -> Floats:
        """The covariance [..., 3, 3] of location, log scale and shape that new records at the fitted sites would not
        reveal: a new place's site effects, and the surface's error between sites. It is zero at fitted sites."""
        covariates, site = self._where(covariates, site)

        def chunk(covariates: Covariates, site: Array) -> Floats:
            shape = np.broadcast_shapes(site.shape, *(array.shape for array in covariates.values()))
            total = np.full((*shape, 3, 3), np.nan)
            if self.uncertainty is not None:
                blocks = [self.layout.blocks(predictor, covariates) for predictor in range(3)]
                total = prediction.shared_covariance(blocks, self.uncertainty.shrinkage, shape)
                total += self.uncertainty.new_site
            return np.moveaxis(np.where((site < 0)[..., None, None], total, 0), (-2, -1), (0, 1))

        return np.moveaxis(prediction.in_chunks(chunk, covariates, [site], self._width), (0, 1), (-2, -1))

    def unseen_spread(self, covariates: Covariates, site: Array) -> Floats | None:
        if (site >= 0).all():
            return None
        variances, axes = np.linalg.eigh(np.nan_to_num(self.new_place_covariance(covariates, site)))
        return np.asarray((axes * np.sqrt(variances.clip(0))[..., None, :]) @ axes.swapaxes(-1, -2))

    def outliers(self, values: Floats, covariates: Covariates) -> Array:
        return mild_outliers(self, values, covariates)

    def summary(self, confidence: float = 0.95) -> list[dict[str, Any]]:
        """A `site` row's estimate is the standard deviation of the sites' effects. A spline's row has only its edf."""
        return summary.rows(self.layout, self.coefficients, self.freedom, self.uncertainty, confidence)

    def refit(self, values: Floats, covariates: Covariates) -> Self:
        """The same bases fitted to other values at the same sites, with the smoothness chosen anew, and NaN bounds."""
        values, covariates = prepare(values, covariates)
        warm = self.coefficients, self.log_smoothing
        return replace(self, **fit_fields(self.layout, values, covariates, self.standard_unit, warm))

    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        return replace(self, coefficients=np.asarray(coefficients, float).reshape(self.coefficients.shape))

    def state(self) -> State:
        return storage.pack(vars(self))

    @classmethod
    def restore(cls, settings: Mapping[str, Any], arrays: Mapping[str, Array], *fitted: Any) -> Self:
        return cls(**storage.unpack(settings, arrays))

    @property
    def _width(self) -> int:
        return self.layout.shared + 20

    def _where(self, covariates: Covariates, site: ArrayLike) -> tuple[Covariates, Array]:
        prediction.check_given(self.layout, covariates)
        site = np.asarray(site)
        return prediction.needed(self.names, covariates), np.where((site >= 0) & self.has_data[site], site, -1)

    def _bounded(
        self, find: Callable[..., Floats], asked: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float
    ) -> Triple:
        covariates, site = self._where(covariates, site)
        reach = intervals.critical_value(confidence, self.uncertainty.degrees if self.uncertainty else (1.0, 1.0))
        if self.has_data.sum() == 1:
            reach[1] = np.nan  # One site cannot say how much places differ.
        bias = np.array([0.0, self.uncertainty.scale_bias if self.uncertainty else 0.0, 0.0])

        def chunk(covariates: Covariates, site: Array, asked: Floats) -> Floats:
            mean, covariance = prediction.moments(self.layout, self.coefficients, self.uncertainty, covariates, site)
            return find(asked, mean, mean + bias, covariance, np.where(site < 0, reach[1], reach[0]))

        estimate, lower, upper = prediction.in_chunks(chunk, covariates, [site, np.asarray(asked, float)], self._width)
        return estimate, lower, upper


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes a third as long as a small fit, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
