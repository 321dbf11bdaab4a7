"""Symmetric matrices over the coefficients, in which one site's effects meet no other site's.

Coefficients are ordered as the shared ones (intercepts, slopes, splines), then the effects as [site, predictor].
Eliminating the effects first makes every cost linear in the number of sites.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from xmaxid.arrays import Floats


@dataclass(frozen=True, eq=False)
class Arrow:
    """The blocks `shared` [p, p], `cross` [site, e, p] and `effects` [site, e, e], for e effects a site."""

    shared: Floats
    cross: Floats
    effects: Floats

    def plus(self, other: "Arrow", factor: float = 1.0) -> "Arrow":
        """The sum with a multiple of another."""
        return Arrow(
            self.shared + factor * other.shared,
            self.cross + factor * other.cross,
            self.effects + factor * other.effects,
        )

    def split(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The shared part [..., p] and the effects [..., site, e] of vectors along the last axis."""
        size = len(self.shared)
        return vectors[..., :size], vectors[..., size:].reshape(*vectors.shape[:-1], *self.effects.shape[:2])

    def scaled(self, factors: Floats) -> "Arrow":
        """With each row and each column multiplied by its factor."""
        shared, effects = self.split(factors)
        return Arrow(
            self.shared * shared[:, None] * shared,
            self.cross * effects[:, :, None] * shared,
            self.effects * effects[:, :, None] * effects[:, None, :],
        )


class Inverse:
    """The inverse of an `Arrow` plus a diagonal penalty. Raises `LinAlgError` unless that is positive definite."""

    def __init__(self, matrix: Arrow, penalty: Floats) -> None:
        self.matrix, self.penalty = matrix, penalty
        shared, effects = matrix.split(penalty)
        self.effects = _invert(matrix.effects + effects[:, :, None] * np.eye(effects.shape[1]))
        self.gain = self.effects @ matrix.cross
        self.shared = _invert(matrix.shared + np.diag(shared) - _rows(matrix.cross).T @ _rows(self.gain))

    def solve(self, vectors: Floats) -> Floats:
        """The product with vectors along the last axis."""
        shared, effects = self.matrix.split(vectors)
        flat = vectors[..., len(self.shared) :]
        shared = (shared - flat @ _rows(self.gain)) @ self.shared
        by_site = effects.reshape(math.prod(effects.shape[:-2]), *effects.shape[-2:]).transpose(1, 2, 0)
        within = (self.effects @ np.ascontiguousarray(by_site)).transpose(2, 0, 1)  # One product for each site.
        return np.concatenate([shared, within.reshape(flat.shape) - shared @ _rows(self.gain).T], axis=-1)

    def within_penalty(self) -> "Inverse":
        """With the data's information on the shared coefficients raised to zero in any direction where it is negative.

        A few values near an endpoint can curve the likelihood upwards, so that it all but cancels the penalty. That is
        so only close to the maximum, since data never leave a coefficient less certain than its prior does.
        """
        penalty, _ = self.matrix.split(self.penalty)
        unit = np.sqrt(np.diag(self.shared))
        root = np.linalg.cholesky(self.shared / np.outer(unit, unit)) * unit[:, None]
        shares, axes = np.linalg.eigh(root.T * penalty @ root)  # The penalty's share of the curvature along each axis.
        if shares.max() <= 1:
            return self
        directions = np.linalg.solve(root.T, axes)
        missing = directions * (shares - 1).clip(0) @ directions.T
        return Inverse(replace(self.matrix, shared=self.matrix.shared + missing), self.penalty)

    def diagonal(self) -> Floats:
        """Its diagonal."""
        gain = _rows(self.gain)
        effects = np.einsum("saa->sa", self.effects).ravel() + np.einsum("ip,ip->i", gain @ self.shared, gain)
        return np.concatenate([np.diag(self.shared), effects])

    def effect_precision(self) -> Floats:
        """The inverse covariance [site, e, e] of each site's own estimate of its effects, about what the other sites
        predict. It is penalty - penalty × inverse × penalty, in a form that a huge penalty does not cancel."""
        penalty = self.matrix.split(self.penalty)[1][:, :, None]
        penalised = penalty * self.gain
        return penalty * self.effects @ self.matrix.effects - penalised @ self.shared @ penalised.mT

    def shrinkage_covariance(self, spread: Floats) -> Arrow:
        """The expected square of the error that the penalty itself causes, if each site's true effects have the
        covariance `spread` [e, e]. Where that is the penalty's inverse, this is inverse × penalty × inverse."""
        shared, effects = self.matrix.split(self.penalty)
        pull = effects[:, :, None] * spread * effects[:, None, :]
        penalised = pull @ self.gain
        core = self.shared @ (np.diag(shared) + _rows(self.gain).T @ _rows(penalised)) @ self.shared
        side = self.effects @ penalised @ self.shared
        cross = -self.gain @ core - side
        own = self.effects @ pull @ self.effects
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
