"""The table of the kinds of term that have columns."""

from collections.abc import Mapping
from typing import Protocol

from xmaxid.arrays import Floats
from xmaxid.formula import interaction, linear, spline, tensor
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term


class Kind(Protocol):
    """What a module provides to be a kind of term."""

    def build(self, term: Term, sample: Sample) -> dict[str, Floats]:
        """All the arrays that `columns` needs, and "penalties".

        Each row of "penalties" is the diagonal of one penalty matrix, with a smoothing parameter of its own.
        """

    def columns(self, arrays: Mapping[str, Floats], points: Floats) -> Floats:
        """The basis as [point, column], at finite covariates given as [point, covariate]."""


class Function(Kind, Protocol):
    """A kind that is written like a call."""

    def check(self, term: Term) -> int:
        """The most coefficients that the term can have. Raise an `InputError` if no data could support it."""


FUNCTIONS: dict[str, Function] = {"s": spline, "te": tensor, "ti": interaction}
KINDS: dict[str, Kind] = {"linear": linear, **FUNCTIONS}
