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
    """

    kind: str
    names: tuple[str, ...] = ()
    k: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        """Its name in tables, such as "alt", "alt:year" or "s(lon, lat)"."""
        if self.kind == "site":
            return "site"
        quoted = [quote(name) for name in self.names]
        return ":".join(quoted) if self.kind == "linear" else f"{self.kind}({', '.join(quoted)})"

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
        return tuple(dict.fromkeys(name for term in self.terms for name in term.names))

    @property
    def text(self) -> str:
        """The formula in its normal spelling."""
        return " + ".join(term.text for term in self.terms) or "1"

    @property
    def has_site(self) -> bool:
        """Whether each site has an effect of its own."""
        return any(term.kind == "site" for term in self.terms)
