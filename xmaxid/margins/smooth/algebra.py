"""Symmetric matrices over the coefficients, in which one site's levels meet no other site's.

Coefficients are ordered as the shared ones (intercepts, slopes, splines), then the levels as [site, predictor].
Eliminating the levels first makes every cost linear in the number of sites.
"""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats


@dataclass(frozen=True, eq=False)
class Arrow:
    """The blocks `shared` [p, p], `cross` [site, q, p] and `levels` [site, q, q], for q levels a site."""

    shared: Floats
    cross: Floats
    levels: Floats

    def plus(self, other: "Arrow", factor: float = 1.0) -> "Arrow":
        """The sum with a multiple of another."""
        return Arrow(
            self.shared + factor * other.shared, self.cross + factor * other.cross, self.levels + factor * other.levels
        )

    def split(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The shared part [..., p] and the levels [..., site, q] of vectors along the last axis."""
        size = len(self.shared)
        return vectors[..., :size], vectors[..., size:].reshape(*vectors.shape[:-1], *self.levels.shape[:2])

    def scaled(self, factors: Floats) -> "Arrow":
        """With each row and each column multiplied by its factor."""
        shared, levels = self.split(factors)
        return Arrow(
            self.shared * shared[:, None] * shared,
            self.cross * levels[:, :, None] * shared,
            self.levels * levels[:, :, None] * levels[:, None, :],
        )

    def gram(self, vectors: Floats) -> "Arrow":
        """The same blocks of the sum of the outer products of `vectors` [vector, coefficient]."""
        shared, levels = self.split(vectors)
        return Arrow(shared.T @ shared, np.tensordot(levels, shared, (0, 0)), np.einsum("rsa,rsb->sab", levels, levels))


class Inverse:
    """The inverse of an `Arrow` plus a diagonal penalty. Raises `LinAlgError` unless that is positive definite."""

    def __init__(self, matrix: Arrow, penalty: Floats) -> None:
        self.matrix, self.penalty = matrix, penalty
        shared, levels = matrix.split(penalty)
        self.levels = _invert(matrix.levels + levels[:, :, None] * np.eye(levels.shape[1]))
        self.gain = self.levels @ matrix.cross
        self.shared = _invert(matrix.shared + np.diag(shared) - _rows(matrix.cross).T @ _rows(self.gain))

    def solve(self, vectors: Floats) -> Floats:
        """The product with vectors along the last axis."""
        shared, levels = self.matrix.split(vectors)
        flat = vectors[..., len(self.shared) :]
        shared = (shared - flat @ _rows(self.gain)) @ self.shared
        within = np.zeros_like(levels)
        for level in range(levels.shape[-1]):
            within += self.levels[:, level] * levels[..., level, None]
        return np.concatenate([shared, within.reshape(flat.shape) - shared @ _rows(self.gain).T], axis=-1)

    def diagonal(self) -> Floats:
        """Its diagonal."""
        gain = _rows(self.gain)
        levels = np.einsum("saa->sa", self.levels).ravel() + np.einsum("ip,ip->i", gain @ self.shared, gain)
        return np.concatenate([np.diag(self.shared), levels])

    def level_precision(self) -> Floats:
        """The inverse covariance [site, q, q] of each site's own estimate of its levels, about what the other sites
        predict. It is penalty - penalty × inverse × penalty, in a form that a huge penalty does not cancel."""
        penalty = self.matrix.split(self.penalty)[1][:, :, None]
        penalised = penalty * self.gain
        return penalty * self.levels @ self.matrix.levels - penalised @ self.shared @ penalised.mT

    def shrinkage_covariance(self, spread: Floats) -> Arrow:
        """The expected square of the error that the penalty itself causes, if each site's true levels have the
        covariance `spread` [q, q]. Where that is the penalty's inverse, this is inverse × penalty × inverse."""
        shared, levels = self.matrix.split(self.penalty)
        pull = levels[:, :, None] * spread * levels[:, None, :]
        penalised = pull @ self.gain
        core = self.shared @ (np.diag(shared) + _rows(self.gain).T @ _rows(penalised)) @ self.shared
        side = self.levels @ penalised @ self.shared
        cross = -self.gain @ core - side
        own = self.levels @ pull @ self.levels
        return Arrow(core, cross, own - cross @ self.gain.mT + self.gain @ side.mT)


def _rows(blocks: Floats) -> Floats:
    return blocks.reshape(-1, blocks.shape[-1])


def _invert(matrices: Floats) -> Floats:
    """Invert positive definite matrices, scaled first because penalties differ by many powers of ten."""
    diagonal = np.einsum("...aa->...a", matrices)
    if not (np.isfinite(matrices).all() and (diagonal > 0).all()):
        raise np.linalg.LinAlgError("not positive definite")
    scaling = 1 / np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    if matrices.shape[-1] <= 1:
        return scaling
    np.linalg.cholesky(matrices * scaling)
    return np.linalg.inv(matrices * scaling) * scaling
