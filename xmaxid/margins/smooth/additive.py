"""What every fitted additive GEV model does, whichever way it knows its errors."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import InputError, listing
from xmaxid.margins import normal_bounds
from xmaxid.margins.form import Form
from xmaxid.margins.joint_law import JointLaw, contrasts
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.protocol import PREDICTORS, ParametricMargins, Request, Triple
from xmaxid.margins.smooth import prediction
from xmaxid.margins.smooth.term_blocks import TermLayout


@dataclass(frozen=True, eq=False)
class AdditiveMargins(ParametricMargins):
    """A site that had no data counts as a new place.

    Attributes
    ----------
    coefficients : ndarray
        In the data's unit, ordered as `layout` says.
    log_smoothing : ndarray
        The log of each penalty's weight, for values in the `standard_unit` (a centre and a spread).
    log_likelihood : float
        Of the data in their own unit, as if they were independent, without the penalties.
    choices, warnings : tuple of str
        Sentences on what was chosen automatically, and on reasons to distrust the fit.
    """

    pools_sites = True
    layout: TermLayout = field(repr=False)
    coefficients: Floats = field(repr=False)
    log_smoothing: Floats = field(repr=False)
    has_data: Array = field(repr=False)
    standard_unit: tuple[float, float]
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    choices: tuple[str, ...]

    @property
    @abstractmethod
    def parameter_count(self) -> float:
        """The effective degrees of freedom of all terms."""

    @abstractmethod
    def _degrees(self) -> tuple[float, float]:
        """Of Student's t at a fitted site and at a new place. NaN means that there are no bounds."""

    @abstractmethod
    def _errors(self, covariates: Covariates, site: Array) -> tuple[Floats, Floats]:
        """What to add to the predictors to take their bias out, and their covariance [..., 3, 3]."""

    @abstractmethod
    def _joint_errors(self, shared: Floats, effects: Floats, site: Array) -> tuple[float, Floats]:
        """The log scale's bias, and the covariance of sums with these loadings [..., sum, coefficient]."""

    @abstractmethod
    def _between_sites(self) -> tuple[Floats, Floats]:
        """The covariance of the surfaces' error between the sites, and that of a new place's own effects."""

    @classmethod
    def placed(cls, request: Request, without_altitude: Array) -> Request:  # type: ignore[override]
        is_used = cls.answers_at_new_places and None in (request.location, request.log_scale)
        if without_altitude.size and request.location is None and not cls.maps_its_sites:
            raise InputError(
                f"The covariate {request.altitude!r}, which the default margins use, is NaN for "
                f"{listing(request.name_sites(without_altitude))}. Fill it in, drop those sites, or fit without it: "
                f".drop_vars({request.altitude!r})."
            )
        return request if is_used and not without_altitude.size else replace(request, altitude=None)

    @property
    def form(self) -> Form:
        return self.layout.form

    @property
    def aic(self) -> float:
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def formulas(self) -> dict[str, str]:
        return {name: design.formula.text for name, design in zip(PREDICTORS, self.layout.designs, strict=True)}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for design in self.layout.designs for name in design.formula.names))

    def parameters(self, covariates: Covariates, site: ArrayLike) -> Triple:
        covariates, site = self._where(covariates, site)
        predictors = prediction.predictor_values(self.layout, self.coefficients, covariates, site)
        location, log_scale, shape = self.form.natural(predictors)
        axes = max(np.ndim(array) for array in (site, *covariates.values()))
        results = location, np.exp(log_scale), normal_bounds.hold_shape(shape)
        location, scale, shape = (np.array(result, ndmin=axes, copy=None) for result in results)
        return location, scale, shape

    def return_level(
        self, period: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float = 0.95
    ) -> Triple:
        return self._bounded(normal_bounds.return_level, period, covariates, site, confidence)

    def return_period(
        self, values: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float = 0.95
    ) -> Triple:
        return self._bounded(normal_bounds.return_period, values, covariates, site, confidence)

    def error_law(self, covariates: Covariates, site: ArrayLike) -> ErrorLaw:
        covariates, site = self._where(covariates, site)

        def chunk(covariates: Covariates, site: Array) -> Floats:
            mean = prediction.stacked_predictors(self.layout, self.coefficients, covariates, site)
            bias, covariance = self._errors(covariates, site)
            return np.moveaxis(np.concatenate([(mean + bias)[..., None], covariance], axis=-1), (-2, -1), (0, 1))

        both = np.moveaxis(prediction.in_chunks(chunk, covariates, [site], self._width), (0, 1), (-2, -1))
        return ErrorLaw(both[..., 0], both[..., 1:], self.form)

    def joint_law(self, climates: Sequence[Covariates], site: ArrayLike) -> JointLaw:
        one, means, loadings = replace(self.layout, sites=1), [], []
        for climate in climates:
            covariates, at = self._where(climate, site)
            means.append(prediction.stacked_predictors(self.layout, self.coefficients, covariates, at)[..., None])
            columns = prediction.predictor_values(one, np.eye(one.size), covariates, np.zeros((1, 1), int))
            loadings.append(np.stack(np.broadcast_arrays(*columns), axis=-2))
        shared, effects = np.split(contrasts(loadings), [one.shared], axis=-1)
        centre, (bias, covariance) = contrasts(means)[..., 0], self._joint_errors(shared, effects, at)
        centre[..., -2] += bias
        return JointLaw(centre, covariance, np.where(at >= 0, *self._degrees()), self.form)

    def new_place_covariance(self, covariates: Covariates, site: ArrayLike) -> Floats:
        """The predictors' covariance [..., 3, 3] that new records at the fitted sites would not reveal: a new place's
        site effects, and the surface's error between sites. It is zero at fitted sites."""
        covariates, site = self._where(covariates, site)

        def chunk(covariates: Covariates, site: Array) -> Floats:
            total = prediction.new_place_covariance(self.layout, *self._between_sites(), covariates)
            return np.moveaxis(np.where((site < 0)[..., None, None], total, 0), (-2, -1), (0, 1))

        return np.moveaxis(prediction.in_chunks(chunk, covariates, [site], self._width), (0, 1), (-2, -1))

    def unseen_spread(self, covariates: Covariates, site: Array) -> Floats | None:
        if (site >= 0).all():
            return None
        variances, axes = np.linalg.eigh(np.nan_to_num(self.new_place_covariance(covariates, site)))
        root = (axes * np.sqrt(variances.clip(0))[..., None, :]) @ axes.swapaxes(-1, -2)
        return self.form.natural_changes(self.parameters(covariates, site)[0], root)

    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        return replace(self, coefficients=np.asarray(coefficients, float).reshape(self.coefficients.shape))

    @property
    def _width(self) -> int:
        """About how many numbers an answer with bounds needs for each point."""
        return self.layout.shared + 20

    def _where(self, covariates: Covariates, site: ArrayLike) -> tuple[Covariates, Array]:
        prediction.check_given(self.layout, covariates)
        site = np.asarray(site)
        return prediction.needed(self.names, covariates), np.where((site >= 0) & self.has_data[site], site, -1)

    def _bounded(
        self, find: Callable[..., Floats], asked: ArrayLike, covariates: Covariates, site: ArrayLike, confidence: float
    ) -> Triple:
        covariates, site = self._where(covariates, site)
        reach = normal_bounds.critical_value(confidence, self._degrees())

        def chunk(covariates: Covariates, site: Array, asked: Floats) -> Floats:
            mean = prediction.stacked_predictors(self.layout, self.coefficients, covariates, site)
            bias, covariance = self._errors(covariates, site)
            return find(asked, mean, mean + bias, covariance, np.where(site < 0, reach[1], reach[0]), self.form)

        estimate, lower, upper = prediction.in_chunks(chunk, covariates, [site, np.asarray(asked, float)], self._width)
        return estimate, lower, upper


def one_thread() -> Any:
    """A context without BLAS's threads, which the matrices of a fit are too small to repay."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes a third as long as a small fit, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
