"""Each site's own effects, given the surfaces. Sites do not meet here, so any chunk of them can be done alone."""

import math
from copy import copy
from typing import TYPE_CHECKING, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import compiled
from xmaxid.kernels.margins.site_sums import SiteDesign, Sums, fill_sums
from xmaxid.margins import likelihood
from xmaxid.margins.additive.algebra import diagonal, positive_inverse
from xmaxid.margins.additive.errors import in_groups
from xmaxid.margins.additive.problem import Problem, effect_information
from xmaxid.margins.additive.start import rough_fit
from xmaxid.margins.additive.term_blocks import TermLayout

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_VALUES_A_CHUNK = 80_000  # About a tenth of a second of work, most of it in long loops that leave Python free.
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# Twice the gain that the last step promises. That step is a twentieth of a standard error long, and Newton's method
# leaves an error of about the square of that.
DECREMENT = 2.5e-3
_ROUNDING = 1e-9  # A step that promises less than this can gain nothing that is sure to be seen.


class SiteLikelihood:
    """The penalised likelihood of each site's effects, for any of the sites.

    `penalty` is by effect, or by site and effect. A fit stops after a step that promised under half of `decrement`.
    """

    def __init__(self, problem: Problem, shared: Floats, penalty: Floats, decrement: float = DECREMENT) -> None:
        layout, (records, sites) = problem.layout, problem.observed.shape
        self.problem, self.shared, self.decrement = problem, shared, decrement
        self.penalty = np.broadcast_to(penalty, (sites, len(layout.effects)))
        self._data = likelihood.flat_values(problem.observations)
        offsets, no_effects = np.empty((3, records, sites)), np.pad(shared, (0, layout.size - len(shared)))
        offsets[0], offsets[1], offsets[2] = problem.predictors(no_effects)
        by_site = any(own is not None and own.shape[-1] > 1 for own in problem.multipliers)
        multipliers = np.ones((len(layout.effects), records, sites if by_site else 1))
        for effect, multiplier in enumerate(problem.multipliers):
            if multiplier is not None:
                multipliers[effect] = multiplier
        self._begin(SiteDesign(offsets, multipliers, np.array([effect.predictor for effect in layout.effects], int)))

    def _begin(self, design: SiteDesign) -> None:
        """Each site's last sums are kept with the effects that gave them, as a step starts where a trial ended."""
        sites, effects = self.penalty.shape
        self._design, self._last_effects = design, np.full((sites, effects), np.nan)
        self._last = Sums(np.full(sites, np.nan), np.empty((sites, effects)), np.empty((sites, effects, effects)))

    def with_penalty(self, penalty: Floats) -> Self:
        result = copy(self)
        result.penalty = np.broadcast_to(penalty, self.penalty.shape)
        return result

    def about(self, centres: Floats) -> Self:
        """The likelihood of the effects less their `centres` [site, effect], to which the penalty then pulls them."""
        result = copy(self)
        result._begin(self._design._replace(offsets=self.predictors(centres, np.arange(len(centres)))))
        return result

    def predictors(self, effects: Floats, sites: Array, records: Array | None = None) -> Floats:
        """As [predictor, record, site], or as [predictor, site] at one of the `records` for each site."""
        offsets, multipliers, predictors = self._design
        records = np.arange(offsets.shape[1])[:, None] if records is None else records
        results, columns = np.ascontiguousarray(offsets[:, records, sites]), sites if multipliers.shape[2] > 1 else 0
        for effect, predictor in enumerate(predictors):
            results[predictor] += effects[:, effect] * multipliers[effect, records, columns]
        return results

    @property
    def first_surface(self) -> Floats:
        """The first predictor [record, site] with no effects."""
        return self._design.offsets[0]

    def of_values(self, effects: Floats, sites: Array, records: Array) -> Floats:
        """The log-likelihood of one value at each of the `sites`, which is in its one of the `records`."""
        problem, predictors = self.problem, self.predictors(effects, sites, records)
        values = problem.observations[records, sites]
        return likelihood.terms(values, list(predictors), problem.layout.form, problem.floor).log_likelihoods

    def sums(self, effects: Floats, sites: Array) -> Sums:
        """The log-likelihood and its derivatives, without the penalty."""
        self._move_to(effects, sites)
        log_likelihood, gradient, information = (own.take(sites, axis=0) for own in self._last)
        return Sums(log_likelihood, np.where(np.isfinite(gradient), gradient, 0), information)

    def log_likelihood(self, effects: Floats, sites: Array) -> Floats:
        self._move_to(effects, sites)
        return self._last.log_likelihood[sites]

    def _move_to(self, effects: Floats, sites: Array) -> None:
        is_new = (self._last_effects[sites] != effects).any(axis=1) | np.isnan(self._last.log_likelihood[sites])
        if is_new.any():
            self._last_effects[sites], form = effects, self.problem.layout.form
            family, rules = compiled(form.family.kernels), likelihood.held_within(form, self.problem.floor)
            fill_sums(family, rules, self._data, self._design, self._last_effects, sites[is_new], self._last)

    def objective(self, effects: Floats, sites: Array) -> Floats:
        total = self.log_likelihood(effects, sites) - np.vecdot(effects**2, self.penalty[sites]) / 2
        return np.where(np.isfinite(total), total, -np.inf)

    def newton_step(self, effects: Floats, sites: Array) -> tuple[Floats, Floats]:
        """The step, and twice the gain that it promises."""
        _, gradient, information = self.sums(effects, sites)
        slope = gradient - effects * self.penalty[sites]
        step = np.einsum("sab,sb->sa", positive_inverse(information + diagonal(self.penalty[sites])), slope)
        return step, np.einsum("sa,sa->s", step, slope)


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
        converged[active] = decrement < sites.decrement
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
    effects = np.zeros(sites.penalty.shape)
    surface = sites.first_surface.sum(axis=0, where=problem.observed) / np.maximum(problem.observed.sum(axis=0), 1)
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
        active = active[sites.log_likelihood(effects[active], active) < -100 * counts[active]]
        if active.size and of_scale is not None:
            effects[active, of_scale] += np.log(1.5)
        elif active.size and of_location is not None:
            _, log_spread, shape = sites.predictors(effects[active], active).mean(axis=1)
            is_too_low = (shape < 0) & np.isinf(reached[active])
            towards = np.where(is_too_low, 1, -1) * (layout.form.sign or 1)
            effects[active, of_location] += towards * np.exp(log_spread) / 2
        else:
            break
    return reached


def site_chunks(margins: "AdditiveMargins") -> list[Array]:
    """The sites that have data, in chunks for a task each."""
    return split_sites(np.flatnonzero(margins.has_data), len(margins.records))


def split_sites(sites: Array, records: int) -> list[Array]:
    return np.array_split(sites, min(math.ceil(len(sites) * records / _VALUES_A_CHUNK), len(sites)))


def ordinary_penalty(layout: TermLayout, log_smoothing: Floats) -> Floats:
    """Of each effect at an ordinary site. These penalties come after those of the splines."""
    return np.exp(log_smoothing[len(log_smoothing) - len(layout.effects) :])


def effect_errors(margins: "AdditiveMargins") -> Floats:
    """`CoefficientErrors.effects`, from each site's own values.

    The changes without each group of years come from one Newton step. The last columns, one for each effect, are the
    error that pooling makes at a site whose true effect is one standard deviation from the surface.
    """
    layout, errors = margins.layout, margins.errors
    problem = margins.problem()
    penalty = 1 / (1 / ordinary_penalty(layout, margins.log_smoothing) + margins.unlike.variances)
    _, gradients, weights = problem.terms(problem.predictors(margins.standard()))
    counts = np.maximum(problem.observed.sum(axis=0), 1)
    # The share of a site's information that is left without one year. A jackknife cannot judge a single value.
    is_single = counts == 1
    kept = np.where(is_single, 1, 1 - 1 / counts)[:, None, None]
    information = effect_information(layout, problem.multipliers, weights)
    inverse = positive_inverse(kept * information + diagonal(penalty))
    pull = problem.channels.to_effects(kept * problem.cross_information(weights), errors.shared.T)
    groups = len(errors.changes)
    for index, (effect, multiplier) in enumerate(zip(layout.effects, problem.multipliers, strict=True)):
        own = gradients[effect.predictor] if multiplier is None else gradients[effect.predictor] * multiplier
        pull[:, index, :groups] += in_groups(own[margins.records], groups).T
    departures = np.diag(errors.departures) + margins.unlike.departures
    pooling = inverse * (penalty * np.sqrt(departures))[:, None, :]
    # A site with a single value has the posterior variance of each effect instead.
    known = np.einsum("saa->sa", information[is_single]).clip(0)
    pooling[is_single] = diagonal(np.sqrt(departures[is_single] / (1 + known * departures[is_single])))
    return np.concatenate([-inverse @ pull, pooling], axis=-1)
