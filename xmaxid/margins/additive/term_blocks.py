"""Where each term's coefficients and penalties are among all those of an additive GEV model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design, Term
from xmaxid.formula.design import Basis
from xmaxid.margins.form import Form


class SiteEffect(NamedTuple):
    """What each site has of its own: an offset of one predictor, or a departure from a common `slope`.

    If that is a curve, the departure is from its smoothest bend.
    """

    predictor: int
    term: Term
    slope: Basis | None

    @property
    def is_bend(self) -> bool:
        return self.slope is not None and self.slope.term.kind == "s"

    @property
    def label(self) -> str:
        return self.term.label if self.slope is None else f"site:{self.slope.term.label}"

    def multiplier(self, covariates: Covariates) -> Floats:
        # A curve's first column is its straight part.
        return np.ones(()) if self.slope is None else self.slope.columns(covariates)[..., int(self.is_bend)]


@dataclass(frozen=True, eq=False)
class TermLayout:
    """The designs of the three predictors, and the number of sites.

    Coefficients are each design's in turn, then the sites' effects as [site, effect].
    """

    designs: tuple[Design, ...]
    sites: int
    form: Form
    own_bends: bool = True
    """Beside a curve `s(x)`, the term `site:x` gives each site a bend as well as a slope.

    A lake that warms a sixth as fast as the land also bends a sixth as much.
    """

    @cached_property
    def intercepts(self) -> list[int]:
        """The position of each predictor's first coefficient."""
        return [sum(design.size for design in self.designs[:predictor]) for predictor in range(len(self.designs))]

    @cached_property
    def effects(self) -> list[SiteEffect]:
        found = []
        for predictor, design in enumerate(self.designs):
            slopes = {basis.term.names: basis for basis in design.bases if basis.term.kind == "linear"}
            terms = (term for term in design.formula.terms if term.kind == "site")
            found += [SiteEffect(predictor, term, None if term.by is None else slopes[term.by,]) for term in terms]
            curves = {basis.term.identity: basis for basis in design.bases if self.own_bends}
            for term in design.formula.terms:
                if term.kind == "site" and term.by and (curve := curves.get(Term("s", (term.by,)).identity)):
                    found.append(SiteEffect(predictor, term, curve))
        return found

    @cached_property
    def shared(self) -> int:
        """The number of coefficients that are not a site's effect."""
        return sum(design.size for design in self.designs)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.shared + self.sites * len(self.effects)

    def offset_of(self, predictor: int) -> int | None:
        """Which of the `effects` is the predictor's term `site`, if it has one."""
        found = (index for index, own in enumerate(self.effects) if own.predictor == predictor and own.slope is None)
        return next(found, None)

    def site_effects(self, effect: int) -> slice:
        """The positions of one of the `effects`, at all sites."""
        return slice(self.shared + effect, None, len(self.effects))

    def positions(self, sites: Array) -> Array:
        """The positions of those sites' effects, as [site, effect]."""
        return self.shared + len(self.effects) * sites[:, None] + np.arange(len(self.effects))

    def kept_with(self, sites: Array) -> Array:
        """The positions of the coefficients of a model of those sites alone."""
        return np.append(np.arange(self.shared), self.positions(sites))

    def bases(self, predictor: int) -> Iterator[tuple[Basis, slice]]:
        """Each basis of a predictor, with the positions of its coefficients."""
        design, first = self.designs[predictor], self.intercepts[predictor]
        for basis, where in zip(design.bases, design.slices, strict=True):
            yield basis, slice(first + where.start, first + where.stop)

    def penalised(self) -> Iterator[tuple[int, Term, slice, Floats]]:
        """Each penalty's predictor, term, positions and diagonal: the splines' in order, then the site effects'."""
        for predictor in range(len(self.designs)):
            for basis, where in self.bases(predictor):
                yield from ((predictor, basis.term, where, diagonal) for diagonal in basis.penalties)
        for index, effect in enumerate(self.effects):
            yield effect.predictor, effect.term, self.site_effects(index), np.ones(())

    @cached_property
    def penalties(self) -> Floats:
        """The diagonal of every penalty, as [penalty, coefficient]."""
        pieces = list(self.penalised())
        result = np.zeros((len(pieces), self.size))
        for row, (_, _, where, diagonal) in zip(result, pieces, strict=True):
            row[where] = diagonal
        return result

    @cached_property
    def unpenalised(self) -> Array:
        """Which coefficients no penalty touches."""
        return np.asarray(~self.penalties.any(axis=0))

    @cached_property
    def of_location(self) -> Array:
        """Which coefficients are the first predictor's."""
        result = np.arange(self.size) < self.intercepts[1]
        for index, effect in enumerate(self.effects):
            result[self.site_effects(index)] = effect.predictor == 0
        return result

    def units(self, centre: float, spread: float) -> tuple[Floats, Floats]:
        """The offset and factor that take coefficients for (value - centre) / spread to those for the value."""
        offset = np.zeros(self.size)
        if self.form.is_scale:
            offset[0] = np.log(spread)
            return offset, np.ones(self.size)
        offset[self.intercepts[:2]] = centre, np.log(spread)
        return offset, np.where(self.of_location, spread, 1.0)
