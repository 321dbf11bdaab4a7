"""The part of the predictors' error that places share: that of the years, and that of smoothing."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.additive.laws import error_root
from xmaxid.margins.additive.neighbours import Neighbours
from xmaxid.margins.additive.prediction import stacked_predictors
from xmaxid.margins.additive.site_effects import site_chunks
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.protocol import NEW_PLACE

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins


@dataclass(frozen=True)
class SharedCoefficients:
    """A `SharedRoot`. The first columns of the `root` [coefficient, column] are the groups of `years`.

    The rest are the error of smoothing at the fitted sites. New places have that `between` them instead.
    """

    layout: TermLayout
    neighbours: Neighbours | None
    has_data: Array
    root: Floats
    years: int
    between: Floats

    @classmethod
    def of(cls, margins: "AdditiveMargins", site: Array) -> Self:
        layout, errors = margins.layout, margins.errors
        unit, columns = margins.units()[1][: layout.shared, None], len(errors.shared)
        root = np.zeros((layout.size, columns))
        root[: layout.shared] = errors.shared.T * unit
        loaded = margins.with_values(np.asarray(margins.record.values))
        for chunk in site_chunks(margins):
            root[layout.positions(chunk).ravel()] = error_root(loaded, chunk)[layout.shared :, :columns]
        has_new_places = not ((site >= 0) & margins.has_data[site]).all()
        between = errors.shrinkage_root * unit if has_new_places else np.zeros((layout.shared, 0))
        return cls(layout, margins.neighbours, margins.has_data, root, len(errors.changes), between)

    @property
    def columns(self) -> int:
        return int(self.root.shape[1] + self.between.shape[1])

    def times(self, weights: Floats, climate: Covariates, site: Array) -> Floats:
        at_sites, between = np.split(weights, [self.root.shape[1]])
        is_new = (site < 0) | ~self.has_data[site]
        site = np.where(is_new, NEW_PLACE, site)
        errors = stacked_predictors(self.layout, self.root @ at_sites, climate, site)
        if is_new.any():
            coefficients = self.root[:, : self.years] @ weights[: self.years]
            coefficients[: self.layout.shared] += self.between @ between
            borrowed = self.neighbours.borrowed(climate, is_new) if self.neighbours else None
            effects = borrowed.effects(self.layout, coefficients) if borrowed else None
            errors[is_new] = stacked_predictors(self.layout, coefficients, climate, site, effects)[is_new]
        return np.asarray(errors[0])
