"""Tables for exact simulation, and the repair of a correlation that is not positive definite."""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.cholesky import factorise
from xmaxid.kernels.sampling.dense_functions import NEARBY, Fixed, Varying, fill_kriging
from xmaxid.kernels.simd.lanes import aligned_zeros
from xmaxid.kernels.simd.row_blocks import padded

JITTER = 1e-11
"""Added to every variance, so that very smooth fields factor. It exceeds the rounding of a sum over 3,000 sites."""


def distance_matrix(parameters: Parameters, sites: Sites) -> Floats:
    first, second = np.triu_indices(len(sites), 1)
    distances = np.zeros((len(sites), len(sites)))
    distances[first, second] = parameters.distance(*sites.separation(first, second))
    return distances + distances.T


def pair_arguments(
    parameters: Parameters, distance: Floats, range1: Floats, range2: Floats, nugget: Floats | None = None
) -> tuple[Floats, Floats]:
    """c and d of two different sites, whose correlation is c exp(-d g). A `nugget` replaces the central one."""
    scale = np.hypot(range1, range2) / np.sqrt(2)
    c = (1 - (parameters.nugget if nugget is None else nugget)) * np.minimum(2 / (range1 / range2 + range2 / range1), 1)
    return c, (distance / scale) ** parameters.smoothness


def _widened(matrix: Floats) -> Floats:
    wide = aligned_zeros(padded(len(matrix)), padded(len(matrix)))
    wide[: len(matrix), : len(matrix)] = matrix
    return wide


def semivariogram(covariance: Floats) -> Floats:
    variance = np.diag(covariance)
    return np.maximum((variance[:, None] + variance) / 2 - covariance, 0)


@dataclass(frozen=True)
class Correlation:
    """c and d of all pairs of some sites. If `intrinsic` they give the semivariogram d + 1 - c instead."""

    c: Floats
    d: Floats
    intrinsic: bool

    @classmethod
    def of(cls, parameters: Parameters, distances: Floats, ranges: Floats, intrinsic: bool) -> "Correlation":
        c, d = pair_arguments(parameters, distances, ranges[:, None], ranges)
        np.fill_diagonal(c, 1)
        return cls(c, d, intrinsic)

    def covariance(self, decay: float = 1.0) -> Floats:
        """If intrinsic: of the increments from the first site, plus a shared unit variance."""
        if not self.intrinsic:
            return self.c * np.exp(-np.minimum(self.d, 200 / decay) * decay)
        gamma = self.d + (1 - self.c)
        return gamma[0] + gamma[0, :, None] - gamma + 1

    def _with_jitter(self, covariance: Floats) -> Floats:
        if self.intrinsic:
            return covariance + JITTER * covariance.max() * np.eye(len(covariance))
        return (covariance + JITTER * np.eye(len(covariance))) / (1 + JITTER)

    def repaired(self) -> tuple[Floats, Floats]:
        """The covariance without its negative eigenvalues, and its upper factor."""
        original = self.covariance()
        size, covariance = len(original), self._with_jitter(original)
        root = _widened(covariance)
        if factorise(root, size) > JITTER / 2:
            return covariance, root
        if self.intrinsic:
            centring = np.eye(size) - 1 / size
            values, vectors = np.linalg.eigh(centring @ original @ centring)
        else:
            values, vectors = np.linalg.eigh(original)
        loadings = vectors * np.sqrt(np.maximum(values, 0))
        if not self.intrinsic:
            loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        covariance = self._with_jitter(loadings @ loadings.T + self.intrinsic)
        root = _widened(covariance)
        factorise(root, size)
        return covariance, root

    def fixed_tables(self, nearby: Array) -> Fixed:
        covariance, root = self.repaired()
        size, width = len(covariance), len(root)
        drift = _widened(-semivariogram(covariance)) if self.intrinsic else aligned_zeros(1, width)
        kriging = aligned_zeros(size * (NEARBY + 1), width)
        tables = Fixed(nearby, root, np.zeros((size * NEARBY, NEARBY)), kriging, drift)
        fill_kriging(tables, covariance, self.intrinsic)
        return tables

    def varying_tables(self, nearby: Array, rungs: int) -> Varying:
        return Varying(nearby, _widened(self.c), _widened(self.d), np.full(rungs, JITTER))

    def jitter(self, decay: float) -> float:
        """The variance to add at this g. Unlike a change of eigenvalues, it serves for every g near this one."""
        covariance = self.covariance(decay)
        if factorise(_widened(covariance + JITTER / 4 * np.eye(len(covariance))), len(covariance)) > 0:
            return JITTER
        return JITTER + 1.25 * max(0.0, -float(np.linalg.eigvalsh(covariance)[0]))
