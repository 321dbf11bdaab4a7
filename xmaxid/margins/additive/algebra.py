"""Symmetric matrices over the coefficients, in which one site's effects meet no other site's.

Coefficients are ordered as the shared ones (intercepts, slopes, splines), then the effects as [site, predictor].
Eliminating the effects first makes every cost linear in the number of sites.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.inverse import invert_each
from xmaxid.margins.additive.channels import Channels


class Covariance(NamedTuple):
    """Of the coefficients: `shared` [p, p], `cross` [site, e, p] and `effects` [site, e, e], for e effects a site."""

    shared: Floats
    cross: Floats
    effects: Floats


@dataclass(frozen=True, eq=False)
class Arrow:
    """The blocks `shared` [p, p], `cross` [site, e, channel] and `effects` [site, e, e], for e effects a site."""

    shared: Floats
    cross: Floats
    effects: Floats
    channels: Channels

    def plus(self, other: "Arrow", factor: float = 1.0) -> "Arrow":
        """The sum with a multiple of another, which has the same channels."""
        return Arrow(
            self.shared + factor * other.shared,
            self.cross + factor * other.cross,
            self.effects + factor * other.effects,
            self.channels,
        )

    def split(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The shared part [..., p] and the effects [..., site, e] of vectors along the last axis."""
        return split(vectors, len(self.effects), len(self.shared))


def split(vectors: Floats, sites: int, shared: int) -> tuple[Floats, Floats]:
    """`Arrow.split`, for so many `sites` and `shared` coefficients."""
    effects = (vectors.shape[-1] - shared) // sites
    return vectors[..., :shared], vectors[..., shared:].reshape(*vectors.shape[:-1], sites, effects)


class Inverse:
    """The inverse of an `Arrow` plus a diagonal penalty. Raises `LinAlgError` unless that is positive definite."""

    def __init__(self, matrix: Arrow, penalty: Floats) -> None:
        self.matrix, self.penalty = matrix, penalty
        shared, effects = matrix.split(penalty)
        self.effects = invert_each(matrix.effects + diagonal(effects))
        if not np.isfinite(self.effects).all():
            raise np.linalg.LinAlgError("not positive definite")
        self.gain = self.effects @ matrix.cross
        self.shared = _invert(matrix.shared + np.diag(shared) - matrix.channels.product(matrix.cross, self.gain))

    @cached_property
    def _whole_gain(self) -> Floats:
        return self.matrix.channels.whole(self.gain)

    def solve(self, vectors: Floats) -> Floats:
        """The product with one vector, or with the rows of a matrix."""
        channels, columns = self.matrix.channels, np.ascontiguousarray(np.atleast_2d(vectors).T)
        shared = columns[: channels.size]
        effects = columns[channels.size :].reshape(*self.effects.shape[:2], columns.shape[1])
        shared = self.shared @ (shared - channels.to_shared(self.gain, effects))
        effects = self.effects @ effects - channels.to_effects(self.gain, shared)
        result = np.empty(columns.shape[::-1])
        result[:, : channels.size], result[:, channels.size :] = shared.T, _rows(effects).T
        return result.reshape(vectors.shape)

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
        gain = _rows(self._whole_gain)
        effects = np.einsum("saa->sa", self.effects).ravel() + np.einsum("ip,ip->i", gain @ self.shared, gain)
        return np.concatenate([np.diag(self.shared), effects])

    def effect_precision(self) -> Floats:
        """The inverse covariance [site, e, e] of each site's own estimate of its effects, about what the other sites
        predict. It is penalty - penalty × inverse × penalty, in a form that a huge penalty does not cancel."""
        penalty = self.matrix.split(self.penalty)[1][:, :, None]
        penalised = penalty * self._whole_gain
        return penalty * self.effects @ self.matrix.effects - penalised @ self.shared @ penalised.mT

    def shared_shrinkage(self, spread: Floats) -> Floats:
        """The `shared` block of the `shrinkage_covariance`."""
        shared, _ = self.matrix.split(self.penalty)
        through_effects = self.matrix.channels.product(self.gain, self._pull(spread) @ self.gain)
        return self.shared @ (np.diag(shared) + through_effects) @ self.shared

    def shrinkage_covariance(self, spread: Floats) -> Covariance:
        """The expected square of the error that the penalty itself causes, if each site's true effects have the
        covariance `spread` [e, e]. Where that is the penalty's inverse, this is inverse × penalty × inverse."""
        gain, pull, core = self._whole_gain, self._pull(spread), self.shared_shrinkage(spread)
        side = self.effects @ pull @ gain @ self.shared
        cross = -gain @ core - side
        own = self.effects @ pull @ self.effects
        return Covariance(core, cross, own - cross @ gain.mT + gain @ side.mT)

    def _pull(self, spread: Floats) -> Floats:
        """The covariance [site, e, e] of the penalty's gradient at a site's true effects."""
        _, penalty = self.matrix.split(self.penalty)
        return penalty[:, :, None] * spread * penalty[:, None, :]


def diagonal(entries: Floats) -> Floats:
    """The matrices [..., n, n] with these `entries` [..., n] on their diagonals."""
    return entries[..., None] * np.eye(entries.shape[-1])


def positive_inverse(matrices: Floats) -> Floats:
    """The inverses of small symmetric matrices, with any negative curvature reversed so that Newton's step ascends."""
    flat = np.ascontiguousarray(matrices).reshape(-1, *matrices.shape[-2:])
    inverses = invert_each(flat)
    if (failed := ~np.isfinite(inverses[:, 0, 0])).any():
        others = np.nan_to_num(flat[failed], posinf=0, neginf=0)
        scaling = 1 / np.sqrt(np.abs(np.einsum("saa->sa", others)) + 1e-100)
        scaling = scaling[:, :, None] * scaling[:, None, :]
        values, axes = np.linalg.eigh(others * scaling)
        inverses[failed] = (axes / np.abs(values).clip(1e-6)[:, None, :]) @ axes.mT * scaling
    return np.asarray(inverses.reshape(matrices.shape))


def _rows(blocks: Floats) -> Floats:
    return blocks.reshape(-1, blocks.shape[-1])


def _invert(matrix: Floats) -> Floats:
    """By Cholesky's method, which loses no digits to penalties that differ by many powers of ten."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(root).all():
        raise np.linalg.LinAlgError("not positive definite")
    lower, _ = lapack.dpotri(root, lower=True, overwrite_c=True)  # The other triangle is zero.
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return np.asarray(inverse)
