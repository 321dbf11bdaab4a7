"""How the range λ of the dependence changes from place to place and from year to year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError, Message
from xmaxid.formula import Design, Formula, Term, linear_columns, parse

SEASON, WAVE = "season", ("season_cos", "season_sin")
"""The term that gives a model of days a yearly wave, and its columns. They come first, and are zero unless given."""


class RangeModel(Protocol):
    """The log range is an intercept, plus a coefficient for each column."""

    @property
    def formula(self) -> Formula:
        """The terms of place and climate."""

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        """Each column by its label, as a matrix that broadcasts as the covariates do."""

    def ranges(self, coefficients: Sequence[float], covariates: Covariates) -> Floats:
        return ranges_of(coefficients, self.columns(covariates))

    def state(self) -> tuple[dict[str, Any], Floats]:
        """Settings that JSON can hold, with the formula under "log_range", and the numbers that fix the columns."""

    @classmethod
    def restore(cls, settings: Mapping[str, Any], numbers: Floats) -> Self: ...


def ranges_of(coefficients: Sequence[float], columns: Mapping[str, Floats]) -> Floats:
    effects = (coefficient * column for coefficient, column in zip(coefficients[1:], columns.values(), strict=True))
    return np.exp(sum(effects, np.full((1, 1), coefficients[0])))


def without_gaps(ranges: Floats) -> Floats:
    """A covariate may be missing where there is no value. Any range will do there, so it gets the typical one."""
    return np.where(np.isnan(ranges), np.exp(np.nanmean(np.log(ranges))), ranges)


def has_wave(range_model: RangeModel) -> bool:
    linear = range_model.linear if isinstance(range_model, SplineRange) else range_model
    return isinstance(linear, LinearRange) and linear.has_wave


def linear_labels(range_model: RangeModel) -> list[str]:
    labels = [term.label for term in range_model.formula.terms if term.kind == "linear"]
    return [*WAVE, *labels] if has_wave(range_model) else labels


def formula_text(range_model: RangeModel) -> str:
    """As a user would name it."""
    formula = range_model.formula
    return Formula(parse(SEASON).terms + formula.terms).text if has_wave(range_model) else formula.text


def split_terms(text: str, of_days: bool = False) -> tuple["LinearRange", tuple[Term, ...]]:
    """The linear part of a formula of the log range, and its splines."""
    formula = parse(text)
    if any(term.kind == "site" for term in formula.terms):
        cause = Message("The term site cannot be used in ", Argument("log_range"), ". ")
        surface = Argument("log_range", "s(lon, lat)")
        raise InputError(cause, "For a range that varies by place, use a surface, as in ", surface, ".")
    terms = [term for term in formula.terms if not (of_days and term.label == SEASON)]
    if of_days and SEASON in Formula(tuple(terms)).names:
        cause = Message(f"In a model of days, {SEASON} can only be a term by itself, as in ")
        raise InputError(cause, Argument("log_range", f"{SEASON} + alt"), ".")
    linear = Formula(tuple(term for term in terms if term.kind == "linear"))
    splines = tuple(term for term in terms if term.kind != "linear")
    return LinearRange(linear.text, has_wave=len(terms) < len(formula.terms)), splines


@dataclass(frozen=True)
class LinearRange(RangeModel):
    """Covariates and their products, in their own units."""

    text: str
    has_wave: bool = False

    @property
    def formula(self) -> Formula:
        return parse(self.text)

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        wave = {name: covariates.get(name, np.zeros((1, 1))) for name in WAVE if self.has_wave}
        return wave | linear_columns(self.formula, covariates)

    def state(self) -> tuple[dict[str, Any], Floats]:
        return {"log_range": formula_text(self)}, np.empty(0)

    @classmethod
    def restore(cls, settings: Mapping[str, Any], numbers: Floats) -> Self:
        linear, _ = split_terms(settings["log_range"], settings.get("of_days", False))
        return cls(linear.text, linear.has_wave)


@dataclass(frozen=True)
class SplineRange(RangeModel):
    """Linear terms, and then splines, whose columns average zero over the sites and years that they were built on.

    With `at_mean`, the last spline is held at that average, and needs no covariates.
    """

    linear: LinearRange
    design: Design
    at_mean: bool = False

    @classmethod
    def build(
        cls,
        linear: LinearRange,
        splines: Sequence[Term],
        covariates: Covariates,
        observed: Array,
        position: tuple[str, ...],
    ) -> Self:
        """Each spline's straight part is penalised too, so that the data can choose no effect at all."""
        return cls(linear, Design.build(Formula(tuple(splines)), covariates, observed, position).shrunk())

    @property
    def formula(self) -> Formula:
        splines = self.design.formula.terms
        return Formula(self.linear.formula.terms + splines[: len(splines) - self.at_mean])

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        columns, labels = self.linear.columns(covariates), iter(self.spline_labels)
        for basis in self.design.bases:
            is_held = self.at_mean and basis is self.design.bases[-1]
            block = np.zeros((1, 1, basis.size)) if is_held else basis.columns(covariates)
            columns |= {next(labels): block[..., at] for at in range(basis.size)}
        return columns

    @property
    def spline_labels(self) -> list[str]:
        return [f"{basis.term.label}.{at + 1}" for basis in self.design.bases for at in range(basis.size)]

    @property
    def roughness(self) -> Floats:
        """The diagonal of each penalty, as [penalty, column of a spline]."""
        bases = zip(self.design.bases, self.design.slices, strict=True)
        widths = ((basis.penalties, (own.start - 1, self.design.size - own.stop)) for basis, own in bases)
        return np.vstack([np.pad(penalties, ((0, 0), width)) for penalties, width in widths])

    def without_last(self) -> "SplineRange | LinearRange":
        design = Design(Formula(self.design.formula.terms[:-1]), self.design.bases[:-1])
        return replace(self, design=design) if design.bases else self.linear

    def state(self) -> tuple[dict[str, Any], Floats]:
        design, numbers = self.design.state()
        return {"log_range": formula_text(self), "design": design}, numbers

    @classmethod
    def restore(cls, settings: Mapping[str, Any], numbers: Floats) -> Self:
        linear, splines = split_terms(settings["log_range"], settings.get("of_days", False))
        return cls(linear, Design.restore(settings["design"], numbers, Formula(splines)))
