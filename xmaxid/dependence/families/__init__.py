"""The dependence families. Each is a module with two functions, and a line in `FAMILIES`.

For two sites h apart with ranges λ1 and λ2, a family sees only the two scores and

    c = (1 - nugget) λ1 λ2 / m        d = (h / √m)^smoothness        where m = (λ1² + λ2²) / 2.

`pair_terms(shape, scores, first, second, c, d, *, gradient)` gives a row of log copula densities of `scores[first]` and
`scores[second]`. With `gradient`, five more rows hold their derivatives by log c, log d and the three items of `shape`.

`extremal_coefficient(shape, q, c, d)` gives log C(q, q) / log q. Its arguments broadcast, and d may be 0 or infinite.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import brown_resnick, extremal_t, gaussian, maxid, student
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import InputError


@dataclass(frozen=True)
class Family:
    """A family's functions, and what a fit needs to know of its parameters.

    `start` has the parameters that are free by default, beside the range, with first guesses. `held` has those that
    define the family. `range_shift(alpha, beta, nu)` is about how far its log range lies above a Gaussian copula's for
    the same data. It must take complex arrays.
    """

    pair_terms: Callable[..., Floats]
    extremal_coefficient: Callable[..., Floats]
    start: Mapping[str, float] = field(default_factory=dict)
    held: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=lambda: BOUNDS)
    range_shift: Callable[..., Array | float] = lambda *shape: 0.0
    range_varies_by_site: bool = True

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(self.start)

    @staticmethod
    def shape(parameters: Parameters) -> tuple[float, float, float]:
        return float(parameters.alpha), float(parameters.beta), float(parameters.nu * parameters.smoothness)


BOUNDS: dict[str, tuple[float, float]] = {
    "alpha": (0.2, 50.0),
    "beta": (0.0, 15.0),
    "nu": (-1.0, 10.0),
    "smoothness": (0.05, 2.0),
    "nugget": (0.0, 0.99),
}


def _maxid_range_shift(alpha: Array, beta: Array, nu: Array) -> Array:
    """Dependence weakens as magnitudes vary less, and as nu shrinks the range at a typical magnitude."""
    return 0.7 * np.log((1 + alpha + beta) / 2) + 0.6 * nu


_MAXID = maxid.pair_terms, maxid.extremal_coefficient
FAMILIES = {
    "maxid": Family(*_MAXID, {"alpha": 3.0, "beta": 1.0, "nu": 1.0}, range_shift=_maxid_range_shift),
    "simple-maxid": Family(*_MAXID, {"alpha": 3.0, "beta": 1.0}, {"nu": 0.0}, range_shift=_maxid_range_shift),
    "extremal-t": Family(
        extremal_t.pair_terms,
        extremal_t.extremal_coefficient,
        {"alpha": 4.0},
        {"beta": 0.0, "nu": 0.0},
        range_shift=_maxid_range_shift,
    ),
    "gaussian": Family(gaussian.pair_terms, gaussian.extremal_coefficient),
    "student": Family(
        student.pair_terms, student.extremal_coefficient, {"alpha": 10.0}, bounds=BOUNDS | {"alpha": (0.5, 500.0)}
    ),
    "brown-resnick": Family(
        brown_resnick.pair_terms,
        brown_resnick.extremal_coefficient,
        {"smoothness": 0.8},
        range_shift=lambda *shape: -1.1,
        range_varies_by_site=False,
    ),
}


def family_named(name: str) -> Family:
    """The family of a name that the user gave."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"There is no dependence model {name!r}. Choose from {', '.join(map(repr, FAMILIES))}.")
    return FAMILIES[name]
