"""A Gaussian field between gauges. Each point is a regression on its nearest known ones, so the cost is linear."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.range_tables import fill_rungs, sparse_tables
from xmaxid.geometry.neighbours import coarse_to_fine, earlier_neighbours, stretched_points
from xmaxid.geometry.sites import Sites

NEIGHBOURS = 23
"""About three rings of gauges round a place. With the place itself they fill whole vector registers."""
LIFTS = (0.0, 30.0, 100.0, 300.0)
"""How many times over a difference in altitude may count as distance. Weather is about 100 times as wide as deep."""


@dataclass(frozen=True)
class Points:
    """Positions, with their `heights` about the gauges' mean in the unit of distance, and their `ranges`."""

    sites: Sites
    heights: Floats
    ranges: Floats

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, index: Array) -> "Points":
        return Points(self.sites.take(index), self.heights[index], self.ranges[index])

    def followed_by(self, other: "Points") -> "Points":
        sites = Sites(np.r_[self.sites.x, other.sites.x], np.r_[self.sites.y, other.sites.y], self.sites.spherical)
        return Points(sites, np.r_[self.heights, other.heights], np.r_[self.ranges, other.ranges])

    def from_coarse_to_fine(self, chosen: Array | None = None) -> Array:
        """The indices of the points, or of the `chosen` ones, in the order that suits a chain of regressions."""
        index = np.arange(len(self)) if chosen is None else np.flatnonzero(chosen)
        return index[coarse_to_fine(self.sites.take(index).cartesian())] if index.size else index

    @property
    def lifts(self) -> tuple[float, ...]:
        """Those of the `LIFTS` that these points can tell apart."""
        return LIFTS if np.ptp(self.heights) else LIFTS[:1]


@dataclass(frozen=True)
class Regressions:
    """For each point, the weights of its `neighbours` and then the standard deviation that is left."""

    neighbours: Array  # [point, neighbour]
    weights: Array  # [rung, point, neighbour + 1]
    known: int  # The number of points that the neighbours are among.

    def matrix(self, rung: int) -> csr_array:
        count, width = self.neighbours.shape
        entries = self.weights[rung, :, :-1].astype(float).ravel()
        starts = width * np.arange(count + 1, dtype=np.int32)  # SciPy 1.14 solves only with indices of 32 bits.
        return csr_array((entries, self.neighbours.flatten(), starts), shape=(count, self.known))

    def spreads(self, rung: int) -> Floats:
        return self.weights[rung, :, -1].astype(float)

    def whitening(self, rung: int) -> csr_array:
        """Of a chain: the triangular matrix that turns a field into independent standard normal numbers."""
        return csr_array(diags_array(1 / self.spreads(rung)) @ (eye_array(self.known) - self.matrix(rung)))

    def whitened(self, fields: Floats) -> Floats:
        """The same for every rung: from fields [point, any] at the first points of a chain to [rung, point, any]."""
        weights = self.weights[:, : len(fields)]
        expected = np.einsum("rpn,pna->rpa", weights[:, :, :-1], fields[self.neighbours[: len(fields)]])
        return np.asarray((fields - expected) / weights[:, :, -1:])


@dataclass(frozen=True)
class Field:
    """The correlation of the `parameters`, with a rung for each of the rising `decays`, and one of the `LIFTS`."""

    parameters: Parameters
    decays: Floats
    lift: float

    def chain(self, points: Points, neighbours: int = NEIGHBOURS) -> Regressions:
        """Each point on the nearest of those before it."""
        earlier = earlier_neighbours(self._searched(points), neighbours)
        return Regressions(earlier, self._weights(points, earlier), len(points))

    def kriging(self, gauges: Points, places: Points) -> Regressions:
        """Each place on the nearest gauges."""
        count, searched = min(NEIGHBOURS, len(gauges)), self._searched(gauges.followed_by(places))
        nearest = KDTree(searched[: len(gauges)]).query(searched[len(gauges) :], np.arange(count) + 1)[1]
        # The kernel takes a chain. So the gauges that are needed go first, with any earlier ones as their neighbours.
        needed, renumbered = np.unique(nearest, return_inverse=True)
        neighbours = np.vstack([np.tile(np.arange(count), (len(needed), 1)), renumbered.reshape(nearest.shape)])
        weights = self._weights(gauges.take(needed).followed_by(places), neighbours.astype(np.int32))
        return Regressions(nearest, weights[:, len(needed) :], len(gauges))

    def _searched(self, points: Points) -> Floats:
        """Coordinates in which the nearest points are the most alike."""
        ratio, angle = self.parameters.anisotropy_ratio, self.parameters.anisotropy_angle
        flat = stretched_points(points.sites, ratio, angle)
        return np.column_stack([flat, self.lift * points.heights])

    def _weights(self, points: Points, neighbours: Array) -> Array:
        tables = sparse_tables(self.parameters, points.sites, points.ranges, neighbours, len(self.decays), False)
        positions = tables.geometry.points
        up = positions / np.linalg.norm(positions, axis=1, keepdims=True) if points.sites.spherical else np.eye(3)[2]
        positions += self.lift * points.heights[:, None] * up
        fill_rungs(tables, np.arange(len(self.decays)), self.decays)
        return tables.weights


@dataclass(frozen=True)
class Between:
    """A field of unit variance at places, given its values at the gauges.

    With a `chain` over the gauges and the places, its draws are whole fields. Without one they are right at each place
    alone, and all places may share one series of noise.
    """

    kriging: Regressions
    chain: Regressions | None
    position: Array  # Of each gauge and then each place, in the chain.

    @classmethod
    def of(cls, field: Field, gauges: Points, places: Points, jointly: bool) -> Self:
        if not jointly:
            return cls(field.kriging(gauges, places), None, np.zeros(0, int))
        order = np.r_[gauges.from_coarse_to_fine(), len(gauges) + places.from_coarse_to_fine()]
        return cls(field.kriging(gauges, places), field.chain(gauges.followed_by(places).take(order)), order.argsort())

    def sizes(self, rung: int) -> Floats:
        """The variance that each series of noise stands for."""
        return (self.chain or self.kriging).spreads(rung) ** 2

    def errors(self, rung: int, noise: Floats) -> Floats:
        """Of the kriging, as [place, draw], from `noise` [series, draw]. Whole fields krige a free one (Matheron)."""
        if self.chain is None:
            return self.kriging.spreads(rung)[:, None] * noise
        free = spsolve_triangular(self.chain.whitening(rung), noise)[self.position]
        return np.asarray(free[self.kriging.known :] - self.kriging.matrix(rung) @ free[: self.kriging.known])
