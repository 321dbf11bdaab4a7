"""The dependence families. Each is a module and a line in `FAMILIES`; no other code asks for a family's name.

For two sites h apart with ranges λ1 and λ2, a family sees only the two scores and

    c = (1 - nugget) λ1 λ2 / m        d = (h / √m)^smoothness        where m = (λ1² + λ2²) / 2.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import brown_resnick, extremal_t, gaussian, maxid, student
from xmaxid.dependence.families.samplers import Sampler
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import InputError

BOUNDS: dict[str, tuple[float, float]] = {
    "alpha": (0.2, 50.0),  # The ridge of alpha, beta and nu has no end. docs/accuracy.md gives the accuracy here.
    "beta": (0.0, 15.0),
    "nu": (-1.0, 10.0),
    "smoothness": (0.05, 2.0),  # Above 2 the correlation is not positive definite, and at 0 it ignores the distance.
    "nugget": (0.0, 0.99),  # At 1 the range would have no effect.
}


@dataclass(frozen=True)
class Family:
    """All that the package knows of a family. Below, `shape` is (alpha, beta, nu × smoothness).

    - `pair_terms(shape, scores, first, second, c, d, *, gradient)` gives a row of log copula densities of
      `scores[first]` and `scores[second]`. With `gradient`, five more rows hold their derivatives by log c, log d and
      the three items of `shape`.
    - `quick_terms`, if there is one, gives the same to about single precision in less time.
    - `extremal_coefficient(shape, q, c, d)` gives log C(q, q) / log q, and `tail_coefficient(parameters, c, d)` gives
      η. Their arguments broadcast, and d may be 0 or infinite.
    - `sampler(shape)` says how fields are drawn.
    - `start` has the parameters that are free by default, with first guesses. `held` has those that define the family.
    - `range_shift(alpha, beta, nu)` is about how far the log range lies above a Gaussian copula's for the same data. It
      only shapes the search, and must take complex arrays.
    - `stability_test` names the max-stable null and the alternative with which to test a model of this family.
    """

    pair_terms: Callable[..., Floats]
    extremal_coefficient: Callable[..., Floats]
    tail_coefficient: Callable[..., Floats | float]
    sampler: Callable[..., Sampler]
    quick_terms: Callable[..., Floats] | None = None
    start: Mapping[str, float] = field(default_factory=dict)
    held: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=lambda: BOUNDS)
    range_shift: Callable[..., Array | float] = lambda *shape: 0.0
    range_varies_by_site: bool = True
    stability_test: tuple[str, str] = ("extremal-t", "maxid")

    @classmethod
    def of(cls, module: ModuleType, **fields: Any) -> "Family":
        """The family whose four functions are in a module."""
        return cls(module.pair_terms, module.extremal_coefficient, module.tail_coefficient, module.sampler, **fields)

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(self.start)

    @staticmethod
    def shape(parameters: Parameters) -> tuple[float, float, float]:
        return float(parameters.alpha), float(parameters.beta), float(parameters.nu * parameters.smoothness)


_MAXID = Family.of(
    maxid, quick_terms=maxid.quick_terms, start={"alpha": 3.0, "beta": 1.0, "nu": 1.0}, range_shift=maxid.range_shift
)
FAMILIES = {
    "maxid": _MAXID,
    "simple-maxid": replace(
        _MAXID, start={"alpha": 3.0, "beta": 1.0}, held={"nu": 0.0}, stability_test=("extremal-t", "simple-maxid")
    ),
    "extremal-t": replace(
        _MAXID, pair_terms=extremal_t.pair_terms, quick_terms=None, start={"alpha": 4.0}, held={"beta": 0.0, "nu": 0.0}
    ),
    "gaussian": Family.of(gaussian),
    "student": Family.of(student, start={"alpha": 10.0}, bounds=BOUNDS | {"alpha": (0.5, 500.0)}),
    "brown-resnick": Family.of(
        brown_resnick, start={"smoothness": 0.8}, range_shift=lambda *shape: -1.1, range_varies_by_site=False
    ),
}


def family_named(name: str) -> Family:
    """The family of a name that the user gave."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"There is no dependence model {name!r}. Choose from {', '.join(map(repr, FAMILIES))}.")
    return FAMILIES[name]
