"""What a new place borrows from the fitted sites around it: a weighted mean of each of their effects.

Left-out years cannot tell a surface from the sites' own effects, since both predict the fitted sites equally well. So
the effects hold much of the true pattern, and a map of the surfaces alone would lose it.

A site at the distance d has the weight 1 / (nugget + (d / reach)²), and the surface, whose effect is zero, has the
weight 1. For a single site that is kriging. For many it needs no system of equations, and is continuous everywhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.geometry.sampling import sample_sites
from xmaxid.geometry.sites import Sites
from xmaxid.margins.additive.prediction import in_chunks, needed
from xmaxid.margins.additive.term_blocks import SiteEffect, TermLayout

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_NEIGHBOURS = 16  # About two rings of sites round a place. Weights fade to nothing at the next site.
# The candidates. Reaches are in spacings, and run from no help at a typical distance to help from both rings alike.
_REACHES, _NUGGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0), (3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
# Within this many spacings a site's own trend, scale and shape prevail. No left-out site can judge such distances, and
# these are properties of the climate, whereas the level also follows the ground that a gauge stands on.
_BESIDE = 0.25
_MOST_JUDGED = 600  # Left-out sites. They give the variance of a new place's error to about 6%.
_LEAST_OWN = 0.05  # Of an effect's variance is taken as each place's own, as no network can show that none is.
_MOST_LEVERAGE = 0.9  # Beyond this a site alone sets its surface, and one step to the fit without it is too rough.
_NO_DISTANCE, _VAST = 1e-30, 1e30  # These keep the powers of distances finite.


class Rule(NamedTuple):
    """How one effect is borrowed. Distances are in km, or in the unit of the plane."""

    reach: float
    nugget: float
    beside: float
    """The distance within which the nearest site prevails."""
    local_share: float
    """The share of the effect's variance that nearby places have in common."""

    def weights(self, distances: Floats) -> Floats:
        """[place, neighbour], from the rising `distances` of the neighbours and of the next site."""
        near, edge = distances[:, :-1], distances[:, -1:]
        weights = 1 / (self.nugget + (near / self.reach) ** 2) + np.square((self.beside / near) ** 2)
        weights *= (1 - (near / edge) ** 2) ** 2
        return np.asarray(weights / (1 + weights.sum(axis=1, keepdims=True)))


class Borrowed(NamedTuple):
    """What some places take from the fitted sites."""

    weights: list[csr_array]
    """For each effect, [place, site], with the places flattened."""
    variances: Floats
    """[..., effect]: of a place's effect about what it borrows, over that of an effect about the surface."""

    def among(self, sites: Array) -> "Borrowed":
        return self._replace(weights=[own[:, sites] for own in self.weights])

    def effects(self, layout: TermLayout, coefficients: Floats) -> Floats:
        """As [effect, ...]. `coefficients` may have a second axis, which the result then has last."""
        found = [own @ coefficients[layout.site_effects(index)] for index, own in enumerate(self.weights)]
        return np.reshape(found, (len(found), *self.variances.shape[:-1], *coefficients.shape[1:]))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The fitted sites as lenders."""

    position: tuple[str, ...]
    """The names of the two covariates that place a site."""
    rules: tuple[Rule, ...]
    axes: Floats
    """[axis, site]: NaN for a site with no fit."""

    @classmethod
    def of(cls, position: tuple[str, ...], rules: tuple[Rule, ...], covariates: Covariates, has_fit: Array) -> Self:
        return cls(position, rules, np.array([np.where(has_fit, covariates[name][0], np.nan) for name in position]))

    def take(self, sites: Array) -> Self:
        return replace(self, axes=self.axes[:, sites])

    def borrowed(self, covariates: Covariates, is_new: Array) -> Borrowed:
        """At the positions in `covariates`. Only a place that `is_new` borrows."""
        axes = self._asked(covariates, is_new)
        return _borrowed(self, axes.tobytes(), axes.shape[1:])

    def effects(self, layout: TermLayout, coefficients: Floats, covariates: Covariates, is_new: Array) -> Floats:
        """The borrowed effects [effect, ...] at any number of places."""

        def chunk(position: Covariates, is_new: Array) -> Floats:
            return self.borrowed(position, is_new).effects(layout, coefficients)

        return in_chunks(chunk, needed(self.position, covariates), [is_new], 2 * _NEIGHBOURS * len(self.rules))

    def around(self, covariates: Covariates, is_new: Array) -> Array:
        """Sites among which are all that the new places' weights rest on."""
        axes = self._asked(covariates, is_new).reshape(2, -1)
        axes = axes[:, np.isfinite(axes).all(axis=0)]
        if axes.shape[1] >= len(self.lenders):  # A search would cost more than the sites that it rules out.
            return self.lenders
        return self.nearest(axes, _NEIGHBOURS + 1)[1]

    def nearest(self, axes: Floats, count: int) -> tuple[Floats, Array]:
        """The distances and the sites [place, count]. If there are fewer, the first fills in at a vast distance."""
        distances, found = self._tree.query(self._points(axes), np.arange(1, count + 1))
        return distances.clip(_NO_DISTANCE, _VAST), np.append(self.lenders, self.lenders[:1])[found]

    @cached_property
    def lenders(self) -> Array:
        return np.flatnonzero(np.isfinite(self.axes).all(axis=0))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points(self.axes[:, self.lenders]))

    def _asked(self, covariates: Covariates, is_new: Array) -> Floats:
        *axes, is_new = np.broadcast_arrays(*(covariates[name] for name in self.position), is_new)
        return np.where(is_new, np.array(axes, float), np.nan)

    def _points(self, axes: Floats) -> Floats:
        return placed(self.position, axes).cartesian()


def placed(position: tuple[str, ...], axes: Floats) -> Sites:
    """The places whose covariates of the names in `position` are `axes` [axis, place]."""
    return Sites(axes[0], axes[1], spherical=position == ("lon", "lat"))


@lru_cache(maxsize=8)  # At most about 100 MB. Each draw and each refit asks for the same places.
def _borrowed(neighbours: Neighbours, positions: bytes, shape: tuple[int, ...]) -> Borrowed:
    axes = np.frombuffer(positions).reshape(2, -1)
    borrows = np.isfinite(axes).all(axis=0) & bool(neighbours.lenders.size)
    distances, sites = neighbours.nearest(axes[:, borrows], _NEIGHBOURS + 1)
    starts = np.append(0, np.cumsum(borrows)) * sites.shape[1]
    matrices, variances = [], np.ones((axes.shape[1], len(neighbours.rules)))
    for index, rule in enumerate(neighbours.rules):
        weights = rule.weights(distances)
        entries = np.pad(weights, ((0, 0), (0, 1))).ravel()
        matrices.append(csr_array((entries, sites.ravel(), starts), shape=(axes.shape[1], neighbours.axes.shape[1])))
        variances[borrows, index] = np.dot([rule.local_share, 1 - rule.local_share], _variances(weights))
    return Borrowed(matrices, variances.reshape(*shape, -1))


def _variances(weights: Floats) -> Floats:
    """[2, place]: of the error of borrowing a unit effect that nearby places share, and one that is each one's own."""
    return np.array([(1 - weights.sum(axis=1)) ** 2, 1 + np.square(weights).sum(axis=1)])


def choose(margins: "AdditiveMargins", position: tuple[str, ...]) -> Neighbours | None:
    """The rules that best predict each effect at a left-out site. None if all sites are at one place."""
    neighbours = Neighbours.of(position, (), margins.record.covariates, margins.has_data)
    judged = sample_sites(neighbours.lenders, _MOST_JUDGED, *neighbours.axes)
    distances, sites = neighbours.nearest(neighbours.axes[:, judged], _NEIGHBOURS + 2)
    # Each site is its own nearest, unless another is at the same place.
    others = np.argsort((sites == judged[:, None]) & (distances < _VAST), axis=1, kind="stable")[:, :-1]
    distances, sites = (np.take_along_axis(own, others, axis=1) for own in (distances, sites))
    apart = np.min(distances, axis=1, where=distances > _NO_DISTANCE, initial=_VAST)
    if not (apart < _VAST).any():
        return None
    spacing, rules = float(np.median(apart)), []
    for index, effect in enumerate(margins.layout.effects):
        is_level = effect.predictor == 0 and effect.slope is None
        beside = 0.0 if is_level else _BESIDE * spacing
        candidates = [Rule(reach * spacing, nugget, beside, 0.0) for reach, nugget in product(_REACHES, _NUGGETS)]
        rules.append(_best(candidates, distances, *_left_out(margins, index, judged, sites[:, :-1])))
    return replace(neighbours, rules=tuple(rules))


def _best(candidates: list[Rule], distances: Floats, own: Floats, around: Floats) -> Rule:
    """The rule that predicts `own` from `around` best. Errors are absolute, so that no single odd site decides."""
    errors = [np.abs(own - np.vecdot(rule.weights(distances), around)).mean() for rule in candidates]
    rule = candidates[int(np.argmin(errors))]
    left = (min(errors) / max(np.abs(own).mean(), 1e-100)) ** 2
    if_shared, if_own = _variances(rule.weights(distances)).mean(axis=1)
    share = (if_own - left) / max(if_own - if_shared, 1e-100)
    return rule._replace(local_share=float(np.clip(share, 0, 1 - _LEAST_OWN)))


def _left_out(margins: "AdditiveMargins", index: int, judged: Array, around: Array) -> tuple[Floats, Floats]:
    """An effect at each `judged` site and at those `around` it, about the surface that is fitted without that site.

    The fitted surface has bent towards the site, which hides how well its neighbours predict it. The surface is a
    linear smoother of the sites, so its hat matrix takes that back.
    """
    layout = margins.layout
    effects = margins.standard()[layout.site_effects(index)]
    sites, row = np.unique(np.column_stack([judged, around]), return_inverse=True)
    root = _surface_root(margins, layout.effects[index], sites)[row.reshape(len(judged), -1)]
    # A site's weight in the surface is the inverse variance of its own estimate: its penalty times its freedom.
    from_end = index - len(layout.effects)
    hat = np.vecdot(root, root[:, :1]) * np.exp(margins.log_smoothing[from_end]) * margins.freedom[from_end]
    hat *= np.isin(judged, margins.sample)[:, None] & (not layout.effects[index].is_bend)  # A bend has no surface.
    hat *= _MOST_LEVERAGE / np.maximum(hat[:, :1], _MOST_LEVERAGE)
    own = effects[judged] / (1 - hat[:, 0])
    return own, effects[around] + hat[:, 1:] * own[:, None]


def _surface_root(margins: "AdditiveMargins", effect: SiteEffect, sites: Array) -> Floats:
    """A square root [site, column] of the covariance of the surface that the effect departs from."""
    layout, root = margins.layout, margins.errors.shrinkage_root
    covariates = at_sites(margins.record.covariates, sites)
    result = np.tile(root[layout.intercepts[effect.predictor]] * (effect.slope is None), (len(sites), 1))
    for basis, where in layout.bases(effect.predictor):
        if basis.term.by == effect.term.by and all(len(covariates[name]) == 1 for name in basis.term.names):
            result += basis.plain_columns(covariates)[0] @ root[where]
    return result
