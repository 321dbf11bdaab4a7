"""The table of days at all sites, as a model holds it. On a large grid it is most of the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array
from xmaxid.days.margins import LEVELS, NEIGHBOURS, Table
from xmaxid.geometry.sites import Sites

STEPS = 30_000
"""From the lowest quantile to the highest. So many fit in two bytes, and a step is far less than any gauge's."""


@dataclass(frozen=True)
class PackedTable:
    """A `Table` whose quantiles lie so many `steps` of the way from the `lowest` to the `highest` [half month, site].

    The lowest stays exact, and so a dry day stays dry. Both ends are NaN at a site that has no table.
    """

    lowest: Array
    highest: Array
    steps: Array
    excess: Array

    @classmethod
    def empty(cls, half_months: int, sites: int) -> Self:
        lowest, highest, excess = np.full((3, half_months, sites), np.nan, np.float32)
        return cls(lowest, highest, np.zeros((half_months, sites, len(LEVELS)), np.int16), excess)

    def half_month(self, index: int) -> "PackedTable":
        """A view, whose `put` changes this table."""
        own = slice(index, index + 1)
        return PackedTable(self.lowest[own], self.highest[own], self.steps[own], self.excess[own])

    def put(self, sites: Array, table: Table) -> None:
        lowest, highest = table.quantiles[:, :, 0], table.quantiles[:, :, -1]
        span = np.where(highest > lowest, highest - lowest, np.inf)
        shares = (table.quantiles - lowest[:, :, None]) / span[:, :, None]
        self.steps[:, sites] = np.rint(STEPS * np.nan_to_num(shares))
        self.lowest[:, sites] = lowest
        self.highest[:, sites] = highest
        self.excess[:, sites] = table.excess

    def take(self, sites: Array) -> Table:
        lowest, highest = self.lowest[:, sites, None], self.highest[:, sites, None]
        shares = self.steps[:, sites] / np.float32(STEPS)
        return Table(lowest + shares * (highest - lowest), self.excess[:, sites])

    def between(self, sites: Sites, known: Array, places: Sites) -> Table:
        """At other places: the mean over the nearest `known` sites, weighted by their inverse squared distances.

        The weights of `geometry/borrowing.py` lean more on the nearest site, and predict a left-out one less well.
        """
        points = sites.take(known).cartesian()
        distances, near = KDTree(points).query(places.cartesian(), np.arange(min(NEIGHBOURS, len(known))) + 1)
        weights = np.maximum(distances, np.finfo(np.float32).tiny) ** -2
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        quantiles = np.zeros((len(self.excess), len(places), len(LEVELS)), np.float32)
        excess = np.zeros(quantiles.shape[:2], np.float32)
        for weight, lenders in zip(weights.T, known[near.T], strict=True):
            lent = self.take(lenders)
            quantiles += weight[:, None] * lent.quantiles
            excess += weight * lent.excess
        return Table(quantiles, excess)
