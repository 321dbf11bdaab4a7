"""A formula's columns: built once from the data, then evaluated at any covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import InputError
from xmaxid.formula.kinds import KINDS
from xmaxid.formula.parser import parse
from xmaxid.formula.sample import Sample, stack
from xmaxid.formula.terms import Formula, Term


def linear_columns(formula: Formula, covariates: Covariates) -> dict[str, Floats]:
    """Each term's product of covariates, by label, in the covariates' own units and on their common shape."""
    for term in formula.terms:
        if term.kind != "linear":
            raise InputError(
                f"The term {term.text} cannot be used here: this formula takes only covariates and their products, "
                "as in 'alt + year + alt:year'."
            )
    return {term.label: stack(term, covariates).prod(axis=-1) for term in formula.terms}


@dataclass(frozen=True, eq=False)
class Basis:
    """One term with the knots, transforms and centring that fix its columns."""

    term: Term
    arrays: Mapping[str, Floats]

    @property
    def penalties(self) -> Floats:
        """The diagonal of each of its penalty matrices, as [penalty, column]."""
        return self.arrays["penalties"]

    @property
    def size(self) -> int:
        """The number of columns."""
        return int(self.penalties.shape[1])

    def multiplier(self, covariates: Covariates) -> Floats:
        """The standardised covariate of `by=`, or else 1."""
        if self.term.by is None:
            return np.ones(())
        by = stack(Term("linear", (self.term.by,)), covariates)[..., 0]
        return np.asarray((by - self.arrays["by_centre"][0]) / self.arrays["by_spread"][0])

    def columns(self, covariates: Covariates) -> Floats:
        """The columns along a last axis, on the common shape of its own covariates; NaN where one is not finite."""
        columns = self.plain_columns(covariates)
        return columns if self.term.by is None else columns * self.multiplier(covariates)[..., None]

    def shrunk(self) -> "Basis":
        """With a penalty on its straight part too, so that a heavy penalty leaves nothing of it.

        That part gets a quarter of the smoothest bend's penalty, as the next step down from a bend would have.
        """
        penalties = self.penalties if len(self.penalties) else np.zeros((1, self.size))
        least = penalties.min(where=penalties > 0, initial=np.inf)
        straight = ~penalties.any(axis=0) * (least / 4 if np.isfinite(least) else 1.0)
        return Basis(self.term, {**self.arrays, "penalties": penalties + straight})

    def plain_columns(self, covariates: Covariates, blank: float = np.nan) -> Floats:
        """The columns without the `multiplier`. They are `blank` where a covariate is not finite."""
        stacked = stack(self.term, covariates)
        points = stacked.reshape(-1, stacked.shape[-1])
        missing = ~np.isfinite(points).all(axis=1)
        points[missing] = 0
        result = KINDS[self.term.kind].columns(self.arrays, points)
        result[missing] = blank
        return result.reshape(*stacked.shape[:-1], self.size)


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of a formula: the intercept, then those of each basis. `site` has none: a fitter adds those."""

    formula: Formula
    bases: tuple[Basis, ...]

    @classmethod
    def build(
        cls, formula: Formula, covariates: Covariates, observed: Array, position: tuple[str, ...] = ()
    ) -> "Design":
        """Place the knots and centre the columns.

        `observed` says where there are data. Each covariate broadcasts to its shape, and is ignored elsewhere.
        `position` names the two coordinates of the map, whose proportions `s(a, b)` keeps.
        """
        terms = (term for term in formula.terms if term.kind != "site")
        return cls(formula, tuple(_basis(term, covariates, observed, position) for term in terms))

    def shrunk(self) -> "Design":
        return Design(self.formula, tuple(basis.shrunk() for basis in self.bases))

    @property
    def size(self) -> int:
        """The number of columns, with the intercept."""
        return 1 + sum(basis.size for basis in self.bases)

    @property
    def slices(self) -> list[slice]:
        """Where each basis's columns are."""
        ends = 1 + np.cumsum([basis.size for basis in self.bases], dtype=int)
        return [slice(int(end) - basis.size, int(end)) for basis, end in zip(self.bases, ends, strict=True)]

    def blocks(self, covariates: Covariates) -> list[Floats]:
        """The intercept's column and each basis's columns, each on no larger a shape than it needs."""
        return [np.ones(1), *(basis.columns(covariates) for basis in self.bases)]

    def state(self) -> tuple[dict[str, Any], Floats]:
        """Settings that JSON can hold, with each array's name and shape, and the arrays' numbers end to end."""
        shapes = [[[name, list(array.shape)] for name, array in basis.arrays.items()] for basis in self.bases]
        numbers = [array.ravel() for basis in self.bases for array in basis.arrays.values()]
        return {"formula": self.formula.text, "arrays": shapes}, np.concatenate([np.zeros(0), *numbers])

    @classmethod
    def restore(cls, settings: Mapping[str, Any], numbers: Floats, formula: Formula | None = None) -> "Design":
        """The inverse of `state`. Give the `formula` if it lacks the common slopes that its text implies."""
        formula, bases, start = formula or parse(settings["formula"]), [], 0
        terms = [term for term in formula.terms if term.kind != "site"]
        for term, shapes in zip(terms, settings["arrays"], strict=True):
            arrays = {}
            for name, shape in shapes:
                end = start + int(np.prod(shape))
                arrays[name], start = np.array(numbers[start:end], float).reshape(shape), end
            bases.append(Basis(term, arrays))
        return cls(formula, tuple(bases))


def _basis(term: Term, covariates: Covariates, observed: Array, position: tuple[str, ...]) -> Basis:
    arrays = KINDS[term.kind].build(term, Sample.of(term, covariates, observed, position))
    if term.by is None:
        return Basis(term, arrays)
    by = _basis(Term("linear", (term.by,)), covariates, observed, position).arrays
    return Basis(term, arrays | {"by_centre": by["centre"], "by_spread": by["spread"]}).shrunk()
