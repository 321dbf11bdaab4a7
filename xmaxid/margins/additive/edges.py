"""Sharp edges that the surfaces blur: a coast, a ridge, the shore of a lake.

A site beside one may depart from the surfaces by too little for its own record to show, but so do its neighbours on
the same side. So in a *window* around each site of the sample, a step of each of some *outlines* is fitted to the
sites' own estimates, beside a plane, which takes up most of the weather that they share. Where a step is likely, sites
are pooled less, and their bounds allow for it. Everything here is in the standard unit.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sites import Sites
from xmaxid.margins.additive.departures import unpooled_effects
from xmaxid.margins.additive.errors import in_groups
from xmaxid.margins.additive.newton import Optimum
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.unlike_sites import estimate_shares, loose_effects
from xmaxid.parallel import map_here

_WINDOW = 60  # Sites, within about four spacings. A surface of the sample blurs an edge over less than that.
_FLAT_TOP = 4  # The power by which a window's weights fade. The nearer half of its sites keep over 3/4 of theirs.
_FEWEST_SITES = 20  # With fewer, each side of an edge has too few to tell more than their own records do.
_RING = 8  # Sites: the first ring around a place.
_DIRECTIONS = 8  # Of each outline. The nearest is off by under a spacing at the window's rim.
_LAKE_RADII = (1.5, 2.5)  # In spacings. A smaller lake is an unlike site, and a larger one has a coast.
_GROUPS = 30  # Of years, for the jackknife. Student's law allows for there being so few.
_HEIGHT = 2.5  # The prior's standard deviation of a step, in standard errors. Higher ones show under any prior.
# A surface misses a site beside a coast by half the step, and one on a narrow ridge by nearly all of it.
_MISSED = 0.5  # So this share of the step's square lies between the two.
# Of a site's variance. An outline with all sites on one side has a height of rounding errors, which must prove nothing.
_LEAST_NOISE = 1e-6
_SITES_AT_ONCE = 100_000  # Each needs about 500 bytes on the way.
_WINDOWS_A_TASK, _WINDOWS_IN_CACHE = 320, 32  # They change only the speed.


class _Own(NamedTuple):
    """The sites' own estimates [site, effect], their jackknife `changes` [site, effect, group], and their counts."""

    estimates: Floats
    changes: Floats
    counts: Array

    def contrasted(self, contrasts: Floats, sites: Array) -> tuple[Floats, Floats]:
        """The sums by `contrasts` [window, contrast, neighbour] and their variances, as [window, contrast, effect]."""
        by_effect = (contrasts @ changes[sites] for changes in self.changes.swapaxes(0, 1))
        return contrasts @ self.estimates[sites], np.stack([np.vecdot(own, own) for own in by_effect], axis=-1)


@dataclass(frozen=True)
class _Windows:
    """Each site of the sample with its neighbours, the nearest first."""

    sites: Array
    """[window, neighbour]"""
    offsets: Floats
    """[window, neighbour, axis]: from the first, in the window's mean spacing."""
    distances: Floats
    """[window, neighbour], with the next site last."""

    @classmethod
    def of(cls, sample: Sites, tree: KDTree) -> Self:
        count = min(_WINDOW, len(sample) - 1)
        distances, sites = tree.query(tree.data, count + 1)
        offsets = tree.data[sites[:, :-1]] - tree.data[:, None]
        if sample.spherical:
            lon, lat = np.radians(sample.x), np.radians(sample.y)
            east = [-np.sin(lon), np.cos(lon), np.zeros(len(lon))]
            north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
            offsets = offsets @ np.transpose([east, north])
        spacing = distances[:, -1] * np.sqrt(np.pi / count)
        return cls(sites[:, :-1], offsets / spacing.clip(1e-100)[:, None, None], distances)

    def split(self, most: int) -> list[Self]:
        """Into pieces of at most so many windows."""
        pieces = (slice(start, start + most) for start in range(0, len(self.sites), most))
        return [type(self)(self.sites[own], self.offsets[own], self.distances[own]) for own in pieces]

    def step_contrasts(self, counts: Array) -> Floats:
        """[window, outline, neighbour]: what gives the height of each step by least squares, beside a plane.

        Each site weighs as its `counts` of values.
        """
        weights = (_fading(self.distances, _FLAT_TOP) * counts[self.sites])[:, None]
        plane = np.insert(self.offsets, 0, 1, axis=-1).mT
        # The shore is half a spacing wide, so that no answer jumps when a site moves a little.
        steps = (0.5 + 2 * _depths(self.offsets)).clip(0, 1)
        steps -= steps @ (weights * plane).mT @ np.linalg.pinv((weights * plane) @ plane.mT, hermitian=True) @ plane
        contrasts = weights * steps
        # The added term counts only where an outline leaves next to no site on one side, and so has no height to tell.
        return np.asarray(contrasts / (np.vecdot(contrasts, steps)[..., None] + counts.mean() / 10))


def _fading(distances: Floats, power: int = 2) -> Floats:
    """Weights that fall to nothing at the last of the rising `distances`, so that ties among those change nothing."""
    return np.asarray(1 - (distances[:, :-1] / distances[:, -1:].clip(1e-100)) ** power)


def _depths(offsets: Floats) -> Floats:
    """[window, outline, neighbour]: how far inside each outline a site lies. The first lies half a spacing inside."""
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    across = np.column_stack([np.cos(angles / 2), np.sin(angles / 2)]) @ offsets.mT
    coasts, ridges = [0.5 + across, 0.5 - across], [0.5 - np.abs(across)]
    inwards = np.column_stack([np.cos(angles), np.sin(angles)]) @ offsets.mT
    squares, lakes = np.vecdot(offsets, offsets)[:, None], []
    for radius in _LAKE_RADII:
        to_centre = radius - 0.5
        lakes.append(radius - np.sqrt(np.abs(squares - 2 * to_centre * inwards + to_centre**2)))
    return np.concatenate(coasts + ridges + lakes, axis=1)


def variances(problem: Problem, optimum: Optimum, changes: Floats, ties: Floats, sites: Sites, sample: Array) -> Floats:
    """What edges add to the variance of the true effects [site, effect] at all `sites`, of which the fit had `sample`.

    `changes` are those of all coefficients without each record.
    """
    layout, result = problem.layout, np.zeros((len(sites), len(ties)))
    # A site's own record tells its level, and the ties tell what goes with that.
    level = layout.offset_of(0)
    judged = np.arange(len(ties)) != level
    if len(sample) < _FEWEST_SITES or not judged.any():
        return result
    estimates, errors = unpooled_effects(problem, optimum, in_groups(changes, _GROUPS))
    if level is not None:
        estimates, errors = (own - own[..., [level]] * ties for own in (estimates, errors))
    counts = problem.observed.sum(axis=0)
    factors = (counts / np.linalg.norm(counts))[:, None]  # By which those estimates are weighted.
    own = _Own((estimates / factors)[:, judged], (errors / factors)[..., judged].transpose(1, 2, 0).copy(), counts)

    points = sites.cartesian()
    tree = KDTree(points[sample])
    kinds = np.unique(loose_effects(layout)[:, judged], axis=0)  # The first has no step.
    at_sample = _MISSED * _expected_squares(own, _Windows.of(sites.take(sample), tree), kinds)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    for chunk in np.array_split(placed, 1 + len(placed) // _SITES_AT_ONCE):
        # The blur reaches the next ring, and the sample tells the place of an edge no better than that.
        distances, near = tree.query(points[chunk], _RING + 1)
        result[np.ix_(chunk, judged)] = (at_sample[near[:, :-1]] * _fading(distances)[..., None]).max(axis=1)
    return result


def _expected_squares(own: _Own, windows: _Windows, kinds: Array) -> Floats:
    """The mean square [window, effect] of a step given the data, over the outlines and the `kinds` [kind, effect]."""
    tasks = windows.split(_WINDOWS_A_TASK)
    heights, noise = np.concatenate(map_here(_step_heights, tasks, own, _roughness(own, windows)), axis=1)
    noise += _LEAST_NOISE * np.median(np.vecdot(own.changes, own.changes), axis=0) + 1e-100

    # The Bayes factor of a step in one effect is a ratio of two Student densities.
    degrees, widening = own.changes.shape[-1] - 1, 1 + _HEIGHT**2
    ratios = heights**2 / noise / degrees
    log_factors = (degrees + 1) / 2 * np.log((1 + ratios) / (1 + ratios / widening)) - np.log(widening) / 2
    by_outline = log_factors @ kinds.T  # [window, outline, kind]
    outlines = softmax(by_outline, axis=1)
    # The log of the mean factor over the outlines, which are equally likely beforehand.
    by_kind = by_outline.max(axis=1) - np.log(outlines.max(axis=1) * outlines.shape[1])
    kind_chances = softmax(by_kind + np.log(estimate_shares(by_kind, len(by_kind))), axis=1)
    chances = (outlines * kind_chances[:, None]) @ kinds
    kept = 1 - 1 / widening  # The share of a fitted height that its prior leaves.
    return np.asarray((chances * ((kept * heights) ** 2 + kept * noise)).sum(axis=1))


def _step_heights(windows: _Windows, own: _Own, roughness: Floats) -> Floats:
    """The height of each step and its variance, as [2, window, outline, effect]."""
    found = []
    for some in windows.split(_WINDOWS_IN_CACHE):
        contrasts = some.step_contrasts(own.counts)
        heights, noise = own.contrasted(contrasts, some.sites)
        found.append([heights, noise + np.vecdot(contrasts, contrasts)[..., None] * roughness])
    return np.concatenate(found, axis=1)


def _roughness(own: _Own, windows: _Windows) -> Floats:
    """The variance [effect] of what is truly each site's own, by its contrast with its ring. That is no edge."""
    sites = windows.sites[:, : _RING + 1]
    is_itself = sites == np.arange(len(sites))[:, None]  # It need not be the first, if others are at the same place.
    ring = (_fading(windows.distances[:, : _RING + 2]) * own.counts[sites] + 1e-100) * ~is_itself
    contrasts = is_itself - ring / ring.sum(axis=1, keepdims=True)
    contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
    differences, noise = own.contrasted(contrasts[:, None], sites)
    return np.asarray(np.average((differences**2 - noise)[:, 0], axis=0, weights=own.counts**2).clip(0))
