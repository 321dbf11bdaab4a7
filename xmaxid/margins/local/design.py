"""The three formulas of a local fit, and their columns. Linear terms keep the user's units; splines are unpenalised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.formula import Design, Formula, Term, linear_columns, parse
from xmaxid.formula.design import Basis
from xmaxid.formula.sample import stack
from xmaxid.margins.form import Form
from xmaxid.margins.local.site_records import SiteRecords
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import PREDICTORS, State
from xmaxid.margins.screening import SHORTEST
from xmaxid.margins.shape_prior import Penalty


@dataclass(frozen=True, eq=False)
class Predictor:
    """One formula. Its columns are the intercept, the linear terms, then the splines."""

    formula: Formula
    splines: Design

    @classmethod
    def build(cls, text: str, covariates: Covariates, observed: Array) -> Self:
        """Check the terms against the data, and place the knots."""
        formula = parse(text)
        for term in formula.terms:
            _check(term, covariates, observed)
        splines = Formula(tuple(term for term in formula.terms if term.kind != "linear"))
        return cls(formula, Design.build(splines, covariates, observed))

    @property
    def linear(self) -> Formula:
        """The terms that have one coefficient each."""
        return Formula(tuple(term for term in self.formula.terms if term.kind == "linear"))

    @property
    def labels(self) -> list[str]:
        """A name for each column."""
        counts = [(basis.term.label, basis.size - self._skipped(basis)) for basis in self.splines.bases]
        curves = [f"{label}.{k + 1}" for label, count in counts for k in range(count)]
        return ["intercept", *(term.label for term in self.linear.terms), *curves]

    def _skipped(self, curve: Basis) -> int:
        """A curve's first column is its straight part, which a linear term beside it has already."""
        return int(Term("linear", curve.term.names) in self.formula.terms)

    def columns(self, covariates: Covariates) -> list[Floats]:
        """Each column, on no larger a shape than it needs."""
        tables = [basis.columns(covariates)[..., self._skipped(basis) :] for basis in self.splines.bases]
        curves = [column for table in tables for column in np.moveaxis(table, -1, 0)]
        return [np.ones(()), *linear_columns(self.linear, covariates).values(), *curves]


def _check(term: Term, covariates: Covariates, observed: Array) -> None:
    if term.kind == "site":
        raise InputError("With local margins every site has its own coefficients already. Remove the term site.")
    if term.label == "intercept":
        raise InputError("Each formula has its own intercept, so give the covariate of that name another.")
    if term.kind != "linear" and (term.kind != "s" or len(term.covariates) > 1):
        raise InputError(
            f"One site's record cannot support the term {term.text}. Local margins take covariates, their products "
            "and s() of one covariate, as in 'gmst + gmst:nao + s(year, k=3)'. Or use ",
            Argument("margins", "smooth"),
            ".",
        )
    column = stack(term, covariates).prod(axis=-1)
    if not np.isfinite(column).all() and (observed & ~np.isfinite(column)).any():
        raise InputError(f"The covariate in {term.label} is missing where there are data. Fill it, or drop those data.")
    long_enough = observed.sum(axis=0) >= SHORTEST
    column = np.broadcast_to(column, observed.shape)
    varies = column.max(axis=0, where=observed, initial=-np.inf) > column.min(axis=0, where=observed, initial=np.inf)
    if long_enough.any() and not varies[long_enough].any():
        raise InputError(
            f"The term {term.label} does not change from year to year at any site, and local margins fit each site "
            "alone. Remove it, or use ",
            Argument("margins", "smooth"),
            ", which fits all sites together.",
        )


@dataclass(frozen=True, eq=False)
class LocalDesign:
    """The predictors of the location, the log scale and the shape."""

    predictors: tuple[Predictor, ...]
    form: Form

    @property
    def named(self) -> dict[str, Predictor]:
        return dict(zip(PREDICTORS, self.predictors, strict=True))

    @property
    def formulas(self) -> dict[str, str]:
        """The text of each formula."""
        return {part: predictor.formula.text for part, predictor in self.named.items()}

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates needed."""
        return tuple(dict.fromkeys(name for predictor in self.predictors for name in predictor.formula.names))

    @property
    def labels(self) -> list[str]:
        """A name for each coefficient, such as "location[gmst]"."""
        named = zip(self.form.names, self.predictors, strict=True)
        return [f"{part}[{label}]" for part, predictor in named for label in predictor.labels]

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        """The columns of all three, by label."""
        columns = [column for predictor in self.predictors for column in predictor.columns(covariates)]
        return dict(zip(self.labels, columns, strict=True))

    def records(self, observations: Observations, covariates: Covariates, penalty: Penalty) -> SiteRecords:
        """The observations with their columns."""
        columns = {label: np.atleast_2d(column) for label, column in self.columns(covariates).items()}
        location, log_scale, _ = (len(predictor.labels) for predictor in self.predictors)
        return SiteRecords(observations, columns, location, location + log_scale, penalty, self.form)

    def state(self) -> State:
        """Settings that JSON can hold, and the arrays of the splines, if there are any."""
        splines = {}
        arrays: dict[str, tuple[tuple[str, ...], Floats]] = {}
        for part, predictor in self.named.items():
            if predictor.splines.bases:
                splines[part], numbers = predictor.splines.state()
                arrays[f"margin_{part}_basis"] = ((f"margin_{part}_basis_entry",), numbers)
        return {"formulas": self.formulas, "splines": splines, **self.form.state()}, arrays

    @classmethod
    def restore(cls, settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """The inverse of `state`."""
        splines = {part: Design.restore(s, arrays[f"margin_{part}_basis"]) for part, s in settings["splines"].items()}
        none = Design(Formula(), ())
        predictors = tuple(Predictor(parse(settings["formulas"][part]), splines.get(part, none)) for part in PREDICTORS)
        return cls(predictors, Form.restore(settings))
