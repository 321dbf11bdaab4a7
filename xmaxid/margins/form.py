"""How three additive predictors become a distribution."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import Argument, InputError
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.gev import Gev
from xmaxid.margins.normal import LogNormal, Normal
from xmaxid.margins.screening import site_quantile
from xmaxid.parallel.chunked import Values

FAMILIES: dict[str, type[Distribution]] = {family.name: family for family in (Gev, Normal, LogNormal)}


@dataclass(frozen=True)
class Form:
    """In the shift form the predictors are the location, the log scale and the shape themselves.

    In the scale form they are the log of the location, the log of scale / location (the dispersion), and the shape.
    So whatever enters the first multiplies location and scale together. `sign` is then the location's, which is -1 for
    negated minima; it is 0 in the shift form. `shape` is the value at which the shape is held, if it is.
    """

    sign: int = 0
    shape: float | None = None
    family: type[Distribution] = Gev

    @classmethod
    def of(cls, values: Values, scale_form: bool, shape: float | None, family: type[Distribution] = Gev) -> Self:
        if not family.has_shape():
            shape = 0.0
        if not scale_form:
            return cls(0, shape, family)
        medians = site_quantile(values, 0.5)
        signs = set(np.sign(medians[np.isfinite(medians)]).tolist())
        if signs not in ({1}, {-1}):
            raise InputError(
                Argument("form", "scale"),
                " needs a quantity that is measured from a true zero, such as rain, but the sites' typical values do "
                "not all lie on one side of zero. Use ",
                Argument("form", "shift"),
                ".",
            )
        return cls(int(signs.pop()), shape, family)

    @property
    def is_scale(self) -> bool:
        return self.sign != 0

    @property
    def multiplies(self) -> bool:
        """Whether a trend changes every level by a factor, as one in a logarithm does too."""
        return self.is_scale or self.family.of_logarithm

    def shows(self, label: str) -> bool:
        """Whether users see the predictor or the coefficient of this label. The engines carry a shape in any family."""
        return self.family.has_shape() or not label.startswith("shape")

    @property
    def names(self) -> tuple[str, str, str]:
        """The predictors, as tables name them."""
        return ("log_location", "log_dispersion", "shape") if self.is_scale else ("location", "log_scale", "shape")

    def state(self) -> dict[str, Any]:
        """What a file stores of it, which is nothing for the plain shift form of a GEV."""
        form = {"form": {"sign": self.sign, "shape": self.shape}} if self.is_scale or self.shape is not None else {}
        return form if self.family is Gev else form | {"distribution": self.family.name}

    @classmethod
    def restore(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**settings.get("form", {}), family=FAMILIES[settings.get("distribution", Gev.name)])

    def natural(self, predictors: Iterable[Floats]) -> tuple[Floats, Floats, Floats]:
        """The location, the log scale and the shape."""
        first, second, shape = predictors
        if not self.is_scale:
            return first, second, shape
        with np.errstate(over="ignore"):
            return self.sign * np.exp(first), first + second, shape

    def distribution(self, predictors: Iterable[Floats]) -> Distribution:
        """The distribution that the three predictors describe."""
        location, log_scale, shape = self.natural(predictors)
        with np.errstate(over="ignore"):
            return self.family(location, np.exp(log_scale), shape)

    def natural_changes(self, location: Floats, changes: Floats) -> Floats:
        """Small changes [..., 3, k] of the predictors at `location` [...], as those of the `natural` parameters."""
        if not self.is_scale:
            return changes
        first, second, shape = np.moveaxis(changes, -2, 0)
        return np.stack(np.broadcast_arrays(location[..., None] * first, first + second, shape), axis=-2)

    def touching_line(
        self, terms: Mapping[str, Floats], average: Floats, coefficients: Floats, covariance: Floats
    ) -> dict[str, tuple[Floats, Floats]]:
        """The scale form's location as the line that touches it at the mean covariates: estimates and errors by label.

        `terms` and `average` are weights [..., coefficient]. They take the coefficients to the intercept and the slopes
        of the log location, and to its value at the mean covariates.
        """
        location, lines = self.sign * np.exp(np.vecdot(average, coefficients)), {}
        for label, weights in terms.items():
            is_intercept = label == "intercept"
            weights = weights - is_intercept * average
            estimate = location * (is_intercept + np.vecdot(weights, coefficients))
            gradient = estimate[..., None] * average + location[..., None] * weights
            lines[f"location[{label}]"] = estimate, standard_error(gradient, covariance)
        return lines


def standard_error(weights: Floats, covariance: Floats) -> Floats:
    """Of the weighted sum of coefficients that have this covariance."""
    return np.asarray(np.sqrt(np.einsum("...a,...ab,...b->...", weights, covariance, weights)))
