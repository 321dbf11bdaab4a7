"""The error of the dependence's parameters, and by the delta method that of any answer that follows from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from xmaxid.arrays import Floats
from xmaxid.dependence.parameter_checks import nugget_names
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.margins.joint_law import even_points
from xmaxid.model.model import Model
from xmaxid.resampling.intervals import Spread
from xmaxid.resampling.margin_draws import JOINT_DRAWS

Answer = Callable[[Parameters], Floats]

_STEP = 1e-3  # Relative. A central difference over it errs by about its square, far less than any standard error.


def named(model: Model, parameters: Parameters) -> dict[str, float]:
    """Every parameter by its name, in the order of a table: the family's own first."""
    terms = (f"log_range[{term}]" for term in model.range_terms)
    scalars = {name: getattr(parameters, name) for name in SCALARS}
    first = {name: scalars[name] for name in ("alpha", "beta", "nu")}
    slopes = dict(zip(nugget_names(model.nugget_model.centres), parameters.nugget_slopes, strict=True))
    return first | dict(zip(terms, parameters.log_range, strict=True)) | scalars | slopes


def lesser_modes(model: Model) -> tuple[list[Parameters], tuple[float, ...]]:
    """The parameters at each lesser maximum of the likelihood, and its deviance."""
    variables = model.dataset.variables
    if "mode_deviance" not in variables:
        return [], ()
    names = [f"mode_{name}" for name in (*SCALARS, "nugget_slope", "log_range", "range_spline")]
    rows = np.column_stack([variables[name].transpose("mode", ...).values for name in names if name in variables])
    return [model.parameters.with_flat(row) for row in rows], tuple(variables["mode_deviance"].values.tolist())


@dataclass(frozen=True)
class ParameterErrors:
    """The `covariance` of the parameters with `names`, and their `limits` [2, name].

    A bootstrap also gives each replicate's `errors` [draw, name].
    """

    model: Model
    names: Sequence[str]
    covariance: Floats
    limits: Floats
    errors: Floats | None = None

    @classmethod
    def of_fit(cls, model: Model) -> Self:
        names, covariance = model.covariance
        is_free = [name.startswith(("log_range", "anisotropy")) for name in names]
        limits = [(-np.inf, np.inf) if free else model.bounds(name) for name, free in zip(names, is_free, strict=True)]
        return cls(model, names, covariance, np.reshape(limits, (-1, 2)).T)

    @classmethod
    def of_replicates(cls, model: Model, refits: Sequence[Parameters]) -> Self:
        every = np.array(list(named(model, model.parameters)))
        values = np.array([list(named(model, own).values()) for own in (model.parameters, *refits)])
        varies = np.ptp(values[1:], axis=0) > 0
        names, values = every[varies], values[:, varies]
        errors = values[1:] - values[0]
        limits = np.where(np.isin(names, SCALARS), [values.min(axis=0), values.max(axis=0)], [[-np.inf], [np.inf]])
        return cls(model, names.tolist(), errors.T @ errors / len(errors), limits, errors)

    def of_places(self) -> Self:
        """With what the choice of a surface adds to the log range at any one place, as an error of the intercept."""
        is_intercept = np.array([name == "log_range[intercept]" for name in self.names], float)
        added = (self.model.settings.range_doubt or 0.0) ** 2 * np.diag(is_intercept)
        return replace(self, covariance=self.covariance + added)

    @property
    def degrees(self) -> int:
        """Of a covariance that was estimated from the records."""
        return max(self.model.paired_records - 1, 1) if self.names else 1

    @property
    def fitted(self) -> Floats:
        values = named(self.model, self.model.parameters)
        return np.array([values[name] for name in self.names])

    def moved(self, change: Floats) -> Parameters:
        """The parameters after a change [name], kept within their limits."""
        values = named(self.model, self.model.parameters)
        values.update(zip(self.names, np.clip(self.fitted + change, *self.limits).tolist(), strict=True))
        scalars = {name: values.pop(name) for name in SCALARS}
        slopes = tuple(values.pop(name) for name in nugget_names(self.model.nugget_model.centres))
        return Parameters(self.model.parameters.family, tuple(values.values()), nugget_slopes=slopes, **scalars)

    def along(self, slopes: Floats, count: int) -> Floats:
        """Draws [draw, index] of the error of indices whose `slopes` [name, index] give them unit covariance."""
        if self.errors is not None:
            return np.asarray(self.errors @ slopes)
        return np.asarray(stdtrit(max(self.degrees, 2), even_points(JOINT_DRAWS, slopes.shape[1])[:count]))

    @np.errstate(invalid="ignore")
    def spread(self, answer: Answer) -> Spread:
        estimate = answer(self.model.parameters)
        if not self.names or not np.isfinite(self.covariance).all():
            return Spread(estimate, np.full((1, *estimate.shape), np.nan if self.names else 0.0), self.degrees)
        errors, fitted = np.sqrt(np.diag(self.covariance).clip(1e-300)), self.fitted
        # A coefficient has the unit of its covariate, so only its error says what a small step is.
        sizes = np.where(np.isin(self.names, SCALARS), np.maximum(np.abs(fitted), 0.1), np.minimum(errors, 1))
        slopes = []
        for index, step in enumerate(np.diag(_STEP * sizes)):
            below, above = answer(self.moved(-step)), answer(self.moved(step))
            width = np.ptp(np.clip([fitted - step, fitted + step], *self.limits)[:, index])
            slopes.append(np.where(above == below, 0, (above - below) / width))
        variances, axes = np.linalg.eigh(self.covariance / errors / errors[:, None])
        root = (axes * np.sqrt(variances.clip(0))).T * errors
        modes, deviances = lesser_modes(self.model)
        rivals = np.array([answer(mode) for mode in modes]) if modes else None
        return Spread(estimate, np.tensordot(root, np.array(slopes), 1), self.degrees, rivals, deviances)
