"""Each site's own effects, given the surfaces. Sites do not meet here, so any chunk of them can be done alone."""

import math
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins import likelihood
from xmaxid.margins.additive.errors import in_groups
from xmaxid.margins.additive.problem import Problem, effect_information
from xmaxid.margins.additive.start import rough_fit
from xmaxid.margins.additive.term_blocks import TermLayout

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_VALUES_A_CHUNK = 60_000  # About a tenth of a second of work, on arrays that stay in the processor's cache.
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# Twice the gain that the last step promises. That step is a twentieth of a standard error long, and Newton's method
# leaves an error of about the square of that.
_DECREMENT = 2.5e-3
_ROUNDING = 1e-9  # A step that promises less than this can gain nothing that is sure to be seen.


class SiteLikelihood:
    """The penalised likelihood of each site's effects, for any of the sites. `penalty` is by effect, or by both."""

    def __init__(self, problem: Problem, shared: Floats, penalty: Floats) -> None:
        self.problem, self.shared, shape = problem, shared, problem.observed.shape
        self.penalty = np.broadcast_to(penalty, (problem.layout.sites, len(problem.layout.effects)))
        no_effects = np.concatenate([shared, np.zeros(problem.layout.size - len(shared))])
        self.offsets = [np.broadcast_to(offset, shape) for offset in problem.predictors(no_effects)]
        self.multipliers = [np.broadcast_to(1.0 if own is None else own, shape) for own in problem.multipliers]

    def with_penalty(self, penalty: Floats) -> Self:
        result = copy(self)
        result.penalty = np.broadcast_to(penalty, self.penalty.shape)
        return result

    def about(self, centres: Floats) -> Self:
        """The likelihood of the effects less their `centres` [site, effect], to which the penalty then pulls them."""
        result = copy(self)
        result.offsets = self.predictors(centres, np.arange(len(centres)))
        return result

    def predictors(self, effects: Floats, sites: Array) -> list[Floats]:
        results = [offset[:, sites] for offset in self.offsets]
        for own, effect, multiplier in zip(effects.T, self.problem.layout.effects, self.multipliers, strict=True):
            results[effect.predictor] += own if effect.slope is None else own * multiplier[:, sites]
        return results

    def by_value(self, effects: Floats, sites: Array) -> Floats:
        """The log-likelihood [record, site], without the penalty."""
        problem, predictors = self.problem, self.predictors(effects, sites)
        return likelihood.by_value(problem.observations[:, sites], predictors, problem.floor, problem.layout.form)

    def objective(self, effects: Floats, sites: Array) -> Floats:
        with np.errstate(invalid="ignore"):
            total = self.by_value(effects, sites).sum(axis=0) - np.vecdot(effects**2, self.penalty[sites]) / 2
        return np.where(np.isfinite(total), total, -np.inf)

    def derivatives(self, effects: Floats, sites: Array) -> tuple[Floats, Floats]:
        """The gradient [site, effect] and the information [site, effect, effect], without the penalty."""
        problem, layout = self.problem, self.problem.layout
        observations = problem.observations[:, sites]
        with np.errstate(all="ignore"):
            predictors = self.predictors(effects, sites)
            gradients, weights = likelihood.derivatives(observations, predictors, problem.floor, layout.form)
        pairs = list(zip(layout.effects, self.multipliers, strict=True))
        multipliers = [None if effect.slope is None else multiplier[:, sites] for effect, multiplier in pairs]
        sums = [(gradients[effect.predictor] * multiplier[:, sites]).sum(axis=0) for effect, multiplier in pairs]
        return np.nan_to_num(np.transpose(sums)), effect_information(layout, multipliers, weights)

    def newton_step(self, effects: Floats, sites: Array) -> tuple[Floats, Floats]:
        """The step, and twice the gain that it promises."""
        gradient, information = self.derivatives(effects, sites)
        slope = gradient - effects * self.penalty[sites]
        step = np.vecdot(positive_inverse(information + diagonal(self.penalty[sites])), slope[:, None])
        return step, np.vecdot(step, slope)


def diagonal(entries: Floats) -> Floats:
    return entries[..., None] * np.eye(entries.shape[-1])


def positive_inverse(matrices: Floats) -> Floats:
    """The inverses of symmetric matrices, with any negative curvature reversed so that Newton's step ascends."""
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    scaling = 1 / np.sqrt(np.abs(np.einsum("...aa->...a", matrices)) + 1e-100)
    scaling = scaling[..., :, None] * scaling[..., None, :]
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrices * scaling)
        return np.linalg.inv(matrices * scaling) * scaling
    values, axes = np.linalg.eigh(matrices * scaling)
    return np.asarray((axes / np.abs(values).clip(1e-6)[..., None, :]) @ axes.mT * scaling)


def fit_effects(sites: SiteLikelihood, start: Floats, active: Array | None = None) -> tuple[Floats, Array]:
    """The effects [site, effect] by Newton's method, and where they converged. `start` is NaN where there is none.

    Only the `active` sites are fitted: by default, all that have data.
    """
    problem = sites.problem
    active = np.flatnonzero(problem.observed.any(axis=0)) if active is None else active
    effects, converged = np.zeros(start.shape), np.zeros(problem.layout.sites, bool)
    effects[active] = start[active]
    if np.isnan(effects).any():
        effects = np.where(np.isnan(effects), _first_effects(sites), effects)
    reached = _make_possible(sites, effects, active)
    if not problem.layout.effects:
        return effects, np.isfinite(reached)
    for _ in range(_MOST_STEPS):
        active = active[np.isfinite(reached[active])]
        if not active.size:
            break
        step, decrement = sites.newton_step(effects[active], active)
        converged[active] = decrement < _DECREMENT
        step, active = step[decrement >= _ROUNDING], active[decrement >= _ROUNDING]
        waiting, moved = np.arange(len(active)), np.zeros(len(active), bool)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = effects[active[waiting]] + length * step[waiting]
            value = sites.objective(trial, active[waiting])
            gains = value > reached[active[waiting]]
            moved[waiting] = gains
            better = active[waiting[gains]]
            effects[better], reached[better] = trial[gains], value[gains]
            waiting = waiting[~gains]
            if not waiting.size:
                break
        active = active[moved & ~converged[active]]
    return effects, converged


def _first_effects(sites: SiteLikelihood) -> Floats:
    """Each site's own location, and the surfaces' values for the rest."""
    problem, form = sites.problem, sites.problem.layout.form
    location, _ = rough_fit(np.where(problem.observed, problem.values, np.nan), form)
    surface = sites.offsets[0].sum(axis=0, where=problem.observed) / np.maximum(problem.observed.sum(axis=0), 1)
    effects = np.zeros(sites.penalty.shape)
    if (offset := problem.layout.offset_of(0)) is not None:
        effects[:, offset] = (np.log(np.abs(location)) if form.is_scale else location) - surface
    return effects


def _make_possible(sites: SiteLikelihood, effects: Floats, active: Array) -> Floats:
    """Move each site until no value is past an endpoint, or absurdly mild. Returns the objectives.

    The scale is widened if the site has one of its own. Otherwise its location moves by half a scale at a time.
    """
    layout = sites.problem.layout
    of_location, of_scale = layout.offset_of(0), layout.offset_of(1)
    reached, counts = np.full(len(effects), -np.inf), sites.problem.observed.sum(axis=0)
    for _ in range(_MOST_HALVINGS):
        reached[active] = sites.objective(effects[active], active)
        unpenalised = reached[active] + np.vecdot(effects[active] ** 2, sites.penalty[active]) / 2
        active = active[unpenalised < -100 * counts[active]]
        if active.size and of_scale is not None:
            effects[active, of_scale] += np.log(1.5)
        elif active.size and of_location is not None:
            _, log_spread, shape = (predictor.mean(axis=0) for predictor in sites.predictors(effects[active], active))
            is_too_low = (shape < 0) & np.isinf(reached[active])
            towards = np.where(is_too_low, 1, -1) * (layout.form.sign or 1)
            effects[active, of_location] += towards * np.exp(log_spread) / 2
        else:
            break
    return reached


def site_chunks(margins: "AdditiveMargins") -> list[Array]:
    """The sites that have data, in chunks for a task each."""
    sites = np.flatnonzero(margins.has_data)
    return np.array_split(sites, min(math.ceil(len(sites) * len(margins.records) / _VALUES_A_CHUNK), len(sites)))


def ordinary_penalty(layout: TermLayout, log_smoothing: Floats) -> Floats:
    """Of each effect at an ordinary site. These penalties come after those of the splines."""
    return np.exp(log_smoothing[len(log_smoothing) - len(layout.effects) :])


def effect_errors(margins: "AdditiveMargins") -> Floats:
    """`CoefficientErrors.effects`, from each site's own values.

    The changes without each group of years come from one Newton step. The last columns, one for each effect, are the
    error that pooling makes at a site whose true effect is one standard deviation from the surface.
    """
    layout, errors = margins.layout, margins.errors
    if not layout.effects:
        return np.zeros((layout.sites, 0, len(errors.shared)))
    problem = margins.problem()
    penalty = 1 / (1 / ordinary_penalty(layout, margins.log_smoothing) + margins.unlike.variances)
    with np.errstate(all="ignore"):
        gradients, weights = problem.derivatives(problem.predictors(margins.standard()))
    counts = np.maximum(problem.observed.sum(axis=0), 1)
    # The share of a site's information that is left without one year. A jackknife cannot judge a single value.
    is_single = counts == 1
    kept = np.where(is_single, 1, 1 - 1 / counts)[:, None, None]
    information = effect_information(layout, problem.multipliers, weights)
    inverse = positive_inverse(kept * information + diagonal(penalty))
    own = [
        gradients[effect.predictor] * (1.0 if by is None else by)
        for effect, by in zip(layout.effects, problem.multipliers, strict=True)
    ]
    groups = len(errors.changes)
    pull = kept * np.tensordot(problem.cross_information(weights), errors.shared, (2, 1))
    pull[..., :groups] += in_groups(np.stack(own, axis=-1)[margins.records], groups).transpose(1, 2, 0)
    departures = np.diag(errors.departures) + margins.unlike.departures
    pooling = inverse * (penalty * np.sqrt(departures))[:, None, :]
    # A site with a single value has the posterior variance of each effect instead.
    known = np.einsum("saa->sa", information[is_single]).clip(0)
    pooling[is_single] = diagonal(np.sqrt(departures[is_single] / (1 + known * departures[is_single])))
    return np.concatenate([-inverse @ pull, pooling], axis=-1)
