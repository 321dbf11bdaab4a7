"""Sites that are unlike their neighbours: a lake among land, a cell at a coast, a gauge with a heavy tail.

One normal law of the sites' effects would hold such a site to the surfaces. So the law is a mixture with heavy tails.
A site is ordinary, or the effects of one of its terms are loose, or all are: these are its *kinds*. Its own values give
the chance of each kind, and the sample gives each kind's share of all sites. Its penalty and its bounds average over
the kinds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from xmaxid.arrays import Array, Floats
from xmaxid.margins.additive.algebra import diagonal, positive_inverse
from xmaxid.margins.additive.departures import loose_deviations
from xmaxid.margins.additive.level_ties import tied_effects
from xmaxid.margins.additive.site_effects import SiteLikelihood, fit_effects
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.screening import SHORTEST

_PRIOR_SITES = 20  # Before the sample is seen, one site in so many is unlike. That counts as so many sites more.
_ROUNDS = 30  # Of expectation and maximisation. Shares that still move after that are too small to matter.


@dataclass(frozen=True, eq=False)
class Unlike:
    """What the mixture, the ties and the edges add to the normal law of the effects, in the standard unit."""

    shares: Floats
    """[kind]: of all sites."""
    ties: Floats
    """[effect]: how much of it goes with a unit of the site's level."""
    edges: Floats
    """[site, effect]: the part of both `variances` and `departures` that is owed to a sharp edge nearby."""
    variances: Floats
    """[site, effect]: added to the variance that the penalty stands for."""
    departures: Floats
    """[site, effect]: added to the variance of the true effect that the bounds allow for."""

    @classmethod
    def none(cls, layout: TermLayout, shares: Floats | None = None) -> Self:
        nothing = np.broadcast_to(0.0, (layout.sites, len(layout.effects)))
        shares = _prior_shares(len(loose_effects(layout))) if shares is None else shares
        return cls(shares, np.zeros(len(layout.effects)), nothing, nothing, nothing)

    def unweighed(self) -> Self:
        """Before any site's own values have told its kind."""
        return replace(self, variances=self.edges.copy(), departures=self.edges.copy())

    def take(self, sites: Array) -> Self:
        return replace(
            self, edges=self.edges[sites], variances=self.variances[sites], departures=self.departures[sites]
        )

    def put(self, sites: Array, theirs: Self) -> None:
        self.variances[sites], self.departures[sites] = theirs.variances, theirs.departures


class Evidence(NamedTuple):
    """What their own values say of the `sites` that may be unlike. The first kind is the ordinary one."""

    sites: Array
    penalties: Floats
    """[site, kind, effect]"""
    log_likelihoods: Floats
    """[site, kind], with the effects integrated out."""
    means: Floats
    """[site, kind, effect]: of the effects, given the kind."""
    variances: Floats
    """[site, kind, effect]: the same."""

    def chances(self, shares: Floats) -> Floats:
        """[site, kind]"""
        return np.asarray(softmax(self.log_likelihoods + np.log(shares), axis=1))


def _prior_shares(kinds: int) -> Floats:
    return np.append(1 - 1 / _PRIOR_SITES, np.full(kinds - 1, 1 / _PRIOR_SITES / (kinds - 1)))


def loose_effects(layout: TermLayout) -> Array:
    """[kind, effect]: none, then those of each term in turn, then all."""
    terms = [(effect.predictor, effect.term) for effect in layout.effects]
    by_term = [[term == loose for term in terms] for loose in dict.fromkeys(terms)]
    return np.array([[False] * len(terms), *by_term, [True] * len(terms)], bool)


def _kind_penalties(layout: TermLayout, shared: Floats, penalty: Floats) -> Floats:
    """[site, kind, effect], from the ordinary `penalty` [site, effect]."""
    loose = loose_deviations(layout, shared)
    return np.asarray(1 / (1 / penalty[:, None] + loose_effects(layout) * loose**2))


def weigh(ordinary: SiteLikelihood, effects: Floats, converged: Array) -> Evidence:
    """The evidence by Laplace's method, given the fit of every site as an ordinary one.

    A site is taken as ordinary if loosening all its effects promises less than it would by chance.
    """
    problem, count = ordinary.problem, effects.shape[1]
    penalties = _kind_penalties(problem.layout, ordinary.shared, ordinary.penalty)
    loose, sites = ordinary.with_penalty(penalties[:, -1]), np.flatnonzero(problem.observed.any(axis=0))
    _, promise = loose.newton_step(effects[sites], sites)
    sites = sites[(promise > count) | ~converged[sites]]
    of_pooled = loose.log_likelihood(effects[sites], sites)
    own, is_fitted = fit_effects(loose, np.where(converged[:, None], effects, np.nan), sites)
    sites, of_pooled = sites[is_fitted[sites]], of_pooled[is_fitted[sites]]
    own, pooled, penalties = own[sites], effects[sites], penalties[sites]

    # The log-likelihood is taken as quadratic about the loose fit, near which the likely loose kinds lie.
    of_own, gradient, information = loose.sums(own, sites)
    covariances = positive_inverse(information[:, None] + diagonal(penalties))
    pull = gradient + np.vecdot(information, own[:, None])
    means = np.vecdot(covariances, pull[:, None, None])
    gains = np.vecdot(means, pull[:, None]) / 2 - np.vecdot(gradient + pull, own)[:, None] / 2

    # The ordinary fit may be far from there, so its loss is exact. The mildest value, which may be wrong, is no proof.
    mildest = np.argmin(np.where(problem.observed, problem.values, np.inf)[:, sites], axis=0)
    with np.errstate(invalid="ignore"):
        of_mildest = loose.of_values(own, sites, mildest) - loose.of_values(pooled, sites, mildest)
        loss = of_own - of_pooled - of_mildest.clip(0)
    gains[:, 0] = np.where(converged[sites], -loss - np.vecdot(pooled**2, penalties[:, 0]) / 2, -np.inf)
    means[:, 0] = pooled
    if (level := problem.layout.offset_of(0)) is not None:
        # A few values can show another level. They cannot rule out a wild scale or shape, which would set the tail.
        is_short = problem.observed[:, sites].sum(axis=0) < SHORTEST
        gains[np.ix_(is_short, np.delete(loose_effects(problem.layout), level, axis=1).any(axis=1))] = -np.inf
    widths = (np.linalg.slogdet(covariances)[1] + np.log(penalties).sum(axis=-1)) / 2
    return Evidence(sites, penalties, gains + widths, means, np.einsum("skaa->ska", covariances))


def estimate_shares(log_likelihoods: Floats, sites: int) -> Floats:
    """The share of each kind among so many `sites`. Those without `log_likelihoods` [site, kind] are ordinary."""
    shares = prior = _prior_shares(log_likelihoods.shape[1])
    for _ in range(_ROUNDS):
        counts = softmax(log_likelihoods + np.log(shares), axis=1).sum(axis=0) + _PRIOR_SITES * prior
        counts[0] += sites - len(log_likelihoods)
        shares = counts / counts.sum()
    return shares


def fit_mixture(ordinary: SiteLikelihood, start: Floats, law: Unlike) -> tuple[Floats, Array, Unlike]:
    """The effects [site, effect] under the mixture, where they converged, and what the mixture added."""
    layout, shares = ordinary.problem.layout, law.shares
    ordinary = ordinary.with_penalty(1 / (1 / ordinary.penalty + law.edges))
    effects, converged = fit_effects(ordinary, start)
    unlike, centres = law.unweighed(), np.zeros(effects.shape)
    if not layout.effects:
        return effects, converged, unlike
    if law.ties.any():
        centres = tied_effects(ordinary, effects, law.ties)
        ordinary = ordinary.about(centres)
        effects, converged = fit_effects(ordinary, effects)
    evidence = weigh(ordinary, effects, converged)
    sites, chances = evidence.sites, evidence.chances(shares)[..., None]
    mean = (chances * evidence.means).sum(axis=1)
    # A penalty p leaves an effect the variance v, and takes the share p v off the site's own estimate. The one penalty
    # that takes off the kinds' average share is the ratio of these averages.
    shrinkage = (chances * evidence.variances * evidence.penalties).sum(axis=1)
    variance = (chances * evidence.variances).sum(axis=1) / shrinkage
    loosened = np.zeros(effects.shape)
    loosened[sites] = (variance - 1 / evidence.penalties[:, 0]).clip(0)
    unlike.variances[:] += loosened
    effects[sites] = mean
    mixed = ordinary.with_penalty(1 / (1 / ordinary.penalty + loosened))
    refitted, is_fitted = fit_effects(mixed, effects, sites)
    effects[sites], converged[sites] = refitted[sites], is_fitted[sites]
    # Doubt about the kind adds to the error. The bounds multiply a departure by the shrinkage at this last fit, hence
    # the division. Near an endpoint that can be many times the shrinkage at the loose fit.
    doubt = (chances * (evidence.means - mean[:, None]) ** 2).sum(axis=1)
    information = mixed.sums(effects[sites], sites).information
    covariance = positive_inverse(information + diagonal(mixed.penalty[sites]))
    shrinkage = np.einsum("saa->sa", covariance) * mixed.penalty[sites]
    unlike.departures[sites] += loosened[sites] + doubt / shrinkage**2
    # The surfaces blur an edge by different widths, so a site may miss its tied effects by as much again.
    unlike.departures[:] += centres**2
    return effects + centres, converged, unlike
