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

_LEAST_T = 2.0  # A tie within so many standard errors of zero is none, and a clear one is hardly shrunk.
_REACH = 4.0  # Standard deviations of the level's effect. Ordinary sites say nothing of a tie beyond them.


def estimate(problem: Problem, optimum: Optimum, changes: Floats) -> Floats:
    """The ties [effect], from the `changes` of all coefficients without each record."""
    layout = problem.layout
    ties, level = np.zeros(len(layout.effects)), layout.offset_of(0)
    if level is None:
        return ties
    estimates, errors = unpooled_effects(problem, optimum, in_groups(changes, MOST_GROUPS))
    # A site's errors are correlated, so their products are taken off those of its estimates.
    noise = np.einsum("gs,gse->e", errors[..., level], errors)
    products = estimates[:, level] @ estimates - noise
    if products[level] <= noise[level]:  # The levels are more noise than signal, and tell of nothing.
        return ties
    ties = products / products[level]
    moves = estimates[:, level] @ (errors - ties * errors[..., [level]])
    moves += errors[..., level] @ (estimates - ties * estimates[:, [level]])
    variances = np.square(moves / products[level]).sum(axis=0)
    ties *= (1 - _LEAST_T**2 * variances / np.maximum(ties**2, 1e-100)).clip(0)
    ties[level] = 0
    return ties


def tied_effects(ordinary: SiteLikelihood, effects: Floats, ties: Floats) -> Floats:
    """The effects [site, effect] that go with the level's."""
    level = ordinary.problem.layout.offset_of(0)
    reach = _REACH / np.sqrt(ordinary.penalty[:, level])
    return np.outer(np.clip(effects[:, level], -reach, reach), ties)
