"""The coordinates in which a fit searches. They have no units, and the likelihood is near a quadratic in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.range_terms import measure_terms, nugget_scales
from xmaxid.dependence.families import family_named
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import ANGLE, RATIO, nugget_names, range_names, split_parameters
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.kernels.density.pair_sums import ALPHA, BETA, FIRST_SLOPE, NU, SHEAR, STRETCH

OFFSETS = {"alpha": 2.0, "beta": 2.0, "nu": 3.0, "smoothness": 0.0, "nugget": 0.02}
"""The coordinate of each of these is log(value + offset). An offset keeps the lower bound at a finite coordinate."""

# These limits, all in logs, lie beyond any plausible model. They stop a search that runs off where the data are silent.
_LARGEST_LOG_RATIO = 4.0  # One axis is 55 times the other.
_LARGEST_LOG_CONTRAST = 20.0  # It is between the ranges at a covariate's two extremes.
_LARGEST_NUGGET_SLOPE = 4.0  # One standard deviation of a covariate multiplies the nugget's odds by 55.
_RANGE_BELOW_NEAREST, _RANGE_ABOVE_FURTHEST = 8.0, 14.0  # At smoothness 1, all correlations are then 0, or 1 to 1e-6.


class Space:
    """One coordinate for each of `names`, between `lower` and `upper`.

    The intercept's coordinate is the log range of a like Gaussian copula, which straightens the ridge that it forms
    with alpha, beta and nu. The likelihood sees standardised covariates, so `inner` parameters differ from the
    user's in their `log_range` and their `nugget_slopes`.

    `penalty` has an item for each of the data's last columns, which are those of splines. A fit takes half of it, times
    the coefficient's square, off the log density of each pair-year. So it serves for any subset of the pairs.
    """

    def __init__(
        self,
        data: PairData,
        family: str,
        free: Iterable[str],
        fixed: Mapping[str, Any] | None,
        penalty: Sequence[float] | Floats = (),
    ) -> None:
        self.family, self.rules = family, family_named(family)
        self._is_of_maxima = data.density is None
        names, self.held = split_parameters(family, list(data.columns), free, fixed)
        self.nugget_slopes = nugget_names(data.nugget_columns) if "nugget" in names else []
        self._nugget_scales = nugget_scales(data)[: len(self.nugget_slopes)]
        self._all_names = [*SCALARS, *self.nugget_slopes, *range_names(data.columns)]
        self.names = tuple(name for name in self._all_names if name in (*names, *self.nugget_slopes))
        self._intercept = FIRST_SLOPE + len(self.nugget_slopes)
        self._slots = [self._all_names.index(name) for name in self.names]
        anisotropy = {STRETCH, SHEAR} if {RATIO, ANGLE} & set(self.names) else set()
        self.wanted = tuple(sorted({*self._slots, *anisotropy}))
        self.terms = measure_terms(data, family, self.held, len(penalty))
        self.splines = slice(len(self.names) - len(penalty), len(self.names))
        self.penalty = np.concatenate([np.zeros(self.splines.start), penalty])
        self._is_cartesian = RATIO in self.names and ANGLE in self.names
        self._has_intercept = self._intercept in self._slots
        self._neutral = Parameters(
            family, (0.0,) * (1 + len(data.columns)), nugget_slopes=(0.0,) * len(self.nugget_slopes)
        )
        neutral = zip(self._all_names, self._neutral.flat(), strict=True)
        self._held_values = np.array([self.held.get(name, value) for name, value in neutral], dtype=float)
        distance = data.pairs.distance
        self._typical_log_distance = float(np.log(distance).mean())
        self.lower, self.upper = np.reshape([self._limits(name, distance) for name in self.names], (-1, 2)).T

    def range_shift(self, alpha: Any, beta: Any, nu: Any) -> Any:
        """The family's, for yearly maxima. The range of days is that of a median storm, which lies on no such ridge."""
        return self.rules.range_shift(alpha, beta, nu) if self._is_of_maxima else 0.0

    def _limits(self, name: str, distance: Floats) -> tuple[float, float]:
        if name in OFFSETS:
            return tuple(np.log(np.add(self.rules.bounds[name], OFFSETS[name])))
        if name in (RATIO, ANGLE):
            polar = (0.0, _LARGEST_LOG_RATIO) if name == RATIO else (-np.inf, np.inf)
            return (-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO) if self._is_cartesian else polar
        if name in self.nugget_slopes:
            return -_LARGEST_NUGGET_SLOPE, _LARGEST_NUGGET_SLOPE
        if (term := self._all_names.index(name) - self._intercept) == 0:
            return np.log(distance.min()) - _RANGE_BELOW_NEAREST, np.log(distance.max()) + _RANGE_ABOVE_FURTHEST
        limit = _LARGEST_LOG_CONTRAST / self.terms.span[term - 1] if self._has_intercept else np.inf
        return -limit, limit

    def standardised(self, data: PairData) -> PairData:
        """The data as the likelihood sees them."""
        shifts = zip(data.columns.items(), self.terms.centre, self.terms.scale, strict=True)
        columns = {name: (column - centre) / scale for (name, column), centre, scale in shifts}
        scaled = zip(data.nugget_columns.items(), self._nugget_scales, strict=False)
        return replace(data, columns=columns, nugget_columns={name: column / scale for (name, column), scale in scaled})

    def _values(self, x: Array) -> Array:
        """What gradients are taken by, along the first axis. `x` may be complex, and have a second axis."""
        values = np.multiply.outer(self._held_values, np.ones(x.shape[1:], dtype=x.dtype))
        values[STRETCH] = np.log(values[STRETCH])
        values[self._intercept + 1 :] = (values[self._intercept + 1 :].T * self.terms.scale).T
        for name, slot, coordinate in zip(self.names, self._slots, x, strict=True):
            values[slot] = np.exp(coordinate) - OFFSETS[name] if name in OFFSETS else coordinate
        if not self._is_cartesian:
            size, turn = values[STRETCH], 2 * values[SHEAR]
            values[STRETCH], values[SHEAR] = size * np.cos(turn), size * np.sin(turn)
        if self._has_intercept:
            values[self._intercept] += self.range_shift(values[ALPHA], values[BETA], values[NU])
        return values

    def _slopes(self, x: Floats) -> Floats:
        return self._values(x[:, None] + 1e-30j * np.eye(len(x))).imag * 1e30  # A complex step is exact.

    def gradient_slopes(self, x: Floats) -> Floats:
        """The matrix that turns gradients by the `wanted` parameters into gradients by the coordinates."""
        return self._slopes(x)[list(self.wanted)]

    def inner(self, x: Floats) -> Parameters:
        """The parameters for the standardised data."""
        values = self._values(x)
        scalars = dict(zip(SCALARS, values.tolist(), strict=False))
        scalars[RATIO] = float(np.exp(np.hypot(values[STRETCH], values[SHEAR])))
        scalars[ANGLE] = float(np.arctan2(values[SHEAR], values[STRETCH]) / 2 % np.pi % np.pi)
        for name, coordinate, lower, upper in zip(self.names, x, self.lower, self.upper, strict=True):
            if name in OFFSETS:  # A bound is reached exactly, and never passed.
                low, high = self.rules.bounds[name]
                inside = min(max(scalars[name], low), high)
                scalars[name] = low if coordinate <= lower else high if coordinate >= upper else inside
        scalars |= {name: value for name, value in self.held.items() if name in SCALARS}
        return self._neutral.with_flat([*scalars.values(), *values[FIRST_SLOPE:]])

    def _to_user_units(self, log_range: Floats) -> Floats:
        effects = (log_range[1:].T / self.terms.scale).T
        return np.concatenate([[log_range[0] - self.terms.centre @ effects], effects])

    def parameters(self, x: Floats) -> Parameters:
        """The parameters in the user's units."""
        inner = self.inner(x)
        named = zip(self._all_names[self._intercept :], self._to_user_units(np.array(inner.log_range)), strict=True)
        log_range = tuple(self.held.get(name, float(value)) for name, value in named)
        return replace(
            inner, log_range=log_range, nugget_slopes=tuple((inner.nugget_slopes / self._nugget_scales).tolist())
        )

    def parameter_slopes(self, x: Floats) -> Floats:
        """The derivatives of the parameters in `names`, in the user's units, by the coordinates."""
        slopes, at = self._slopes(x), self.inner(x)
        slopes[self._intercept :] = self._to_user_units(slopes[self._intercept :])
        slopes[FIRST_SLOPE : self._intercept] /= self._nugget_scales[:, None]
        cos, sin = np.cos(2 * at.anisotropy_angle), np.sin(2 * at.anisotropy_angle)
        radial, turning = cos * slopes[STRETCH] + sin * slopes[SHEAR], cos * slopes[SHEAR] - sin * slopes[STRETCH]
        slopes[STRETCH] = at.anisotropy_ratio * radial
        slopes[SHEAR] = turning / (2 * max(np.log(at.anisotropy_ratio), 1e-6))
        return slopes[self._slots]

    def coordinates(self, parameters: Parameters) -> Floats:
        """The point within the bounds that is nearest to parameters in the user's units."""
        scalars = {name: self.held.get(name, getattr(parameters, name)) for name in SCALARS}
        size, angle, effects = np.log(scalars[RATIO]), scalars[ANGLE], np.array(parameters.log_range[1:])
        values = [np.log(max(scalars[name] + offset, 1e-9)) for name, offset in OFFSETS.items()]
        values += [size * np.cos(2 * angle), size * np.sin(2 * angle)] if self._is_cartesian else [size, angle]
        slopes = parameters.nugget_slopes or self._neutral.nugget_slopes
        values += [slope * scale for slope, scale in zip(slopes, self._nugget_scales, strict=False)]
        shift = self.range_shift(scalars["alpha"], scalars["beta"], scalars["nu"])
        values += [parameters.log_range[0] + self.terms.centre @ effects - shift, *(effects * self.terms.scale)]
        return np.clip(np.array(values)[self._slots], self.lower, self.upper)

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits of each estimated parameter, in the user's units."""
        limits = {**self.rules.bounds, RATIO: (1.0, np.inf), ANGLE: (0.0, np.pi)}
        return {name: limits.get(name, (-np.inf, np.inf)) for name in self.names}

    def pivots(self) -> dict[int, float]:
        """The coordinates that a free smoothness multiplies, each with the value at which that does nothing."""
        if "smoothness" not in self.names:
            return {}
        linear = [at for at, slot in enumerate(self._slots[: self.splines.start]) if slot >= self._intercept]
        return {at: self._typical_log_distance if self._slots[at] == self._intercept else 0.0 for at in linear}

    def site_effects(self) -> list[int]:
        """The coordinates of the covariates that differ between sites."""
        slots = self._intercept + 1 + np.flatnonzero(self.terms.varies_by_site)
        return [at for at, slot in enumerate(self._slots) if slot in slots]
