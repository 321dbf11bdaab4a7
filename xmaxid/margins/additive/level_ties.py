"""What a site's level tells of its other effects.

Every surface blurs a sharp edge, such as a coast. The site's level is known well, so its effect shows on which side the
site lies, and how far the surfaces miss it. Its trend, scale and shape then miss in proportion. So each of those is
pooled towards its regression on the level's effect, as far as the years support one. The slopes are the *ties*.
"""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.additive.departures import unpooled_effects
from xmaxid.margins.additive.errors import MOST_GROUPS, in_groups
from xmaxid.margins.additive.newton import Optimum
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.site_effects import SiteLikelihood

_LEAST_T = 2.0  # A tie within so many standard errors of zero is taken as none, and a clear one is hardly shrunk.
# In standard deviations of an ordinary site's level. A regression on ordinary sites says nothing beyond them, so a
# site that lies further out, such as a lake, is tied only this far.
_REACH = 4.0


def estimate(problem: Problem, optimum: Optimum, changes: Floats) -> Floats:
    """The ties [effect], from the `changes` of all coefficients without each record. The level's own is 0.

    Each is the slope, over the sites, of their own estimates of an effect on those of the level. Effects are departures
    from a surface, so the regression has no intercept.
    """
    layout = problem.layout
    no_ties, level = np.zeros(len(layout.effects)), layout.offset_of(0)
    if level is None:
        return no_ties
    estimates, errors = unpooled_effects(problem, optimum, in_groups(changes, MOST_GROUPS))
    levels, level_errors = estimates[:, level], errors[..., level]
    # The errors of one site's effects are correlated, which would pass for a tie. So their covariance is taken off.
    noise = np.einsum("gs,gse->e", level_errors, errors)
    covariances = levels @ estimates - noise
    level_variance = covariances[level]
    if level_variance <= noise[level]:  # The levels are more noise than signal, and tell of nothing.
        return no_ties
    slopes = covariances / level_variance

    # The change in each slope without each group of years, by the delta method.
    residuals = estimates - slopes * levels[:, None]
    residual_errors = errors - slopes * level_errors[..., None]
    slope_changes = (levels @ residual_errors + level_errors @ residuals) / level_variance
    slope_variances = np.square(slope_changes).sum(axis=0)

    # Breiman's garrote keeps the share 1 - (least t / t)² of a slope, so a tie grows from zero with no jump.
    kept = 1 - _LEAST_T**2 * slope_variances / np.maximum(slopes**2, 1e-100)
    ties = slopes * kept.clip(0)
    ties[level] = 0
    return ties


def tied_effects(ordinary: SiteLikelihood, effects: Floats, ties: Floats) -> Floats:
    """The effects [site, effect] that go with each site's level, given the `effects` of a fit with no ties."""
    level = ordinary.problem.layout.offset_of(0)
    reach = _REACH / np.sqrt(ordinary.penalty[:, level])
    return np.outer(np.clip(effects[:, level], -reach, reach), ties)
