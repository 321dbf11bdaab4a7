"""Where each term's coefficients and penalties are among all those of an additive GEV model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design
from xmaxid.formula.design import Basis


@dataclass(frozen=True, eq=False)
class TermLayout:
    """The designs of the three predictors, and the number of sites.

    Coefficients are each design's in turn, then the sites' effects as [site, predictor that has a `site` term].
    """

    designs: tuple[Design, ...]
    sites: int

    @cached_property
    def intercepts(self) -> list[int]:
        """The position of each predictor's first coefficient."""
        return [sum(design.size for design in self.designs[:predictor]) for predictor in range(len(self.designs))]

    @cached_property
    def with_site_effects(self) -> list[int]:
        """The predictors that have an effect for each site."""
        return [predictor for predictor, design in enumerate(self.designs) if design.formula.has_site]

    @cached_property
    def shared(self) -> int:
        """The number of coefficients that are not a site's effect."""
        return sum(design.size for design in self.designs)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.shared + self.sites * len(self.with_site_effects)

    def site_effects(self, predictor: int) -> slice:
        """The positions of one predictor's site effects."""
        return slice(self.shared + self.with_site_effects.index(predictor), None, len(self.with_site_effects))

    def bases(self, predictor: int) -> Iterator[tuple[Basis, slice]]:
        """Each basis of a predictor, with the positions of its coefficients."""
        design, first = self.designs[predictor], self.intercepts[predictor]
        for basis, where in zip(design.bases, design.slices, strict=True):
            yield basis, slice(first + where.start, first + where.stop)

    def blocks(self, predictor: int, covariates: Covariates) -> list[tuple[Floats, Array]]:
        """A predictor's columns with their positions, joined where they have one shape."""
        groups: dict[tuple[int, ...], list[tuple[Floats, Array]]] = {}
        first = self.intercepts[predictor]
        for columns in self.designs[predictor].blocks(covariates):
            groups.setdefault(columns.shape[:-1], []).append((columns, first + np.arange(columns.shape[-1])))
            first += columns.shape[-1]
        return [
            (np.concatenate([columns for columns, _ in group], axis=-1), np.concatenate([where for _, where in group]))
            for group in groups.values()
        ]

    @cached_property
    def penalties(self) -> Floats:
        """The diagonal of every penalty, as [penalty, coefficient]: the splines' in order, then the site effects'."""
        pieces: list[tuple[slice, Floats]] = [
            (where, diagonal)
            for predictor in range(len(self.designs))
            for basis, where in self.bases(predictor)
            for diagonal in basis.penalties
        ]
        pieces += [(self.site_effects(predictor), np.ones(self.sites)) for predictor in self.with_site_effects]
        result = np.zeros((len(pieces), self.size))
        for row, (where, diagonal) in zip(result, pieces, strict=True):
            row[where] = diagonal
        return result

    @cached_property
    def unpenalised(self) -> Array:
        """Which coefficients no penalty touches."""
        return np.asarray(~self.penalties.any(axis=0))

    @cached_property
    def of_location(self) -> Array:
        """Which coefficients are the location's, and so have the data's unit."""
        result = np.arange(self.size) < self.intercepts[1]
        if 0 in self.with_site_effects:
            result[self.site_effects(0)] = True
        return result

    def units(self, centre: float, spread: float) -> tuple[Floats, Floats]:
        """The offset and factor that take coefficients for (value - centre) / spread to those for the value."""
        offset = np.zeros(self.size)
        offset[self.intercepts[:2]] = centre, np.log(spread)
        return offset, np.where(self.of_location, spread, 1.0)
