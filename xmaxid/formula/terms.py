"""A parsed formula and its terms."""

from dataclasses import dataclass


def quote(name: str) -> str:
    """A covariate's name as a formula writes it: between backticks unless it is a plain word."""
    return name if name.isidentifier() and name != "site" else f"`{name}`"


@dataclass(frozen=True)
class Term:
    """One of the pieces that `+` joins.

    `kind` is "linear" (a covariate or a product), "site", or the function's name: "s", "te" or "ti". `names` has its
    covariates in the order written, and `k` the sizes given as `k=`: none, one, or one for each covariate.
    With `by`, the term is how the slope of that covariate departs from the common one.
    """

    kind: str
    names: tuple[str, ...] = ()
    k: tuple[int, ...] = ()
    by: str | None = None

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.names if self.by is None else (*self.names, self.by)

    @property
    def identity(self) -> tuple[str | None, ...]:
        """What two spellings of one term share."""
        return (self.kind, self.by, *sorted(self.names))

    @property
    def label(self) -> str:
        """Its name in tables, such as "alt", "alt:year" or "s(lon, lat)"."""
        quoted, by = [quote(name) for name in self.names], [] if self.by is None else [quote(self.by)]
        if self.kind in ("site", "linear"):
            return ":".join(quoted or ["site", *by])
        return f"{self.kind}({', '.join([*quoted, *(f'by={name}' for name in by)])})"

    @property
    def text(self) -> str:
        """The label with its `k=`, which parses to the same term."""
        if not self.k:
            return self.label
        return f"{self.label[:-1]}, k={self.k[0] if len(self.k) == 1 else self.k})"


@dataclass(frozen=True)
class Formula:
    """A sum of terms. The intercept is implied, and is not among them."""

    terms: tuple[Term, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates that it uses, each once, in order of appearance."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term.covariates))

    @property
    def text(self) -> str:
        """The formula in its normal spelling."""
        return " + ".join(term.text for term in self.terms) or "1"

    def with_common_slopes(self) -> "Formula":
        """With the linear term that each `by` departs from, if it is not there already."""
        terms: list[Term] = []
        for term in self.terms:
            if term.by is not None and (common := Term("linear", (term.by,))) not in (*self.terms, *terms):
                terms.append(common)
            terms.append(term)
        return Formula(tuple(terms))
