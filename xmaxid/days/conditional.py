"""Days between the gauges, given the days at them.

Given R, a day's field is Gaussian. So the nodes of R are weighed by the likelihood of the gauges, and each draw takes
one node, a value for each dry gauge, the kriging of the gauges, and an error of that kriging.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from xmaxid.arrays import Array, Floats
from xmaxid.days.conditional_kriging import Between, Field, Points, Regressions
from xmaxid.days.conditional_margins import Curves, PlaceMargins
from xmaxid.days.law import WEIGHTS, Law
from xmaxid.days.simulator import Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.kernels.given_days import draw_in_turn, sweep, white_noise
from xmaxid.kernels.sampling.streams import seed_key
from xmaxid.margins.joint_law import even_points

_PATHS = 32  # Through the dry gauges. They give the chance that all are dry well enough to weigh the nodes.
_SWEEPS = 20  # The draws in turn start near their law, and so many sweeps leave no bias that 4,000 draws show.
_LEAST_CHANCE = 1e-3  # A node that is less likely is dropped, which spares its kriging.
_RAREST_MEDIAN = 4.0  # A normal score: one day in 32,000. The fit has seen no storm that half the gauges find rarer.
_GAUGES, _NODES, _MARGINS, _FIELDS = range(4)  # The uses of random numbers.


def _key(seed: int, use: int, day: int = 0) -> Array:
    return seed_key(seed << 32 | day << 2 | use)


@dataclass(frozen=True)
class GivenDay:
    """One day's gauges in the `order` of a chain: the exact ones, then the dry ones, then those with no value.

    `x` holds the X of each exact gauge, and the limit of each other one.
    """

    order: Array
    x: Floats
    exact: int
    known: int  # The exact and the dry ones.
    chain: Regressions
    rungs: Array  # Of the chain, for each node of R.
    magnitudes: Floats

    @classmethod
    def of(cls, field: Field, rungs: Array, law: Law, gauges: Points, x: Floats, is_dry: Array) -> Self:
        """`x` is NaN at a gauge with no value."""
        is_gap = np.isnan(x)
        exact, dry, gaps = (gauges.from_coarse_to_fine(own) for own in (~is_gap & ~is_dry, is_dry, is_gap))
        order = np.r_[exact, dry, gaps]
        limits, chain = np.where(is_gap, np.inf, x)[order], field.chain(gauges.take(order))
        return cls(order, limits, len(exact), len(exact) + len(dry), chain, rungs, law.magnitudes)

    def log_likelihoods(self) -> Floats:
        """Of each node together with the gauges, but for a constant."""
        squares = np.square(self.chain.whitened(self.x[: self.exact, None])).sum(axis=(1, 2))[self.rungs]
        log_spreads = np.log(self.chain.weights[:, : self.exact, -1]).sum(axis=1, dtype=float)[self.rungs]
        found = np.log(WEIGHTS) - log_spreads - self.exact * np.log(self.magnitudes) - squares / self.magnitudes**2 / 2
        if self.known > self.exact:
            paths, key = np.arange(_PATHS), _key(0, _GAUGES)
            chances = [
                self._in_turn(node, self._start(node, _PATHS), self.exact, key, paths) for node in range(len(found))
            ]
            found += logsumexp(chances, axis=1)
        return np.asarray(found)

    def draw(self, node: int, key: Array, samples: Array) -> Floats:
        """W at the gauges, in their own order, as [gauge, sample]."""
        fields, dry = self._start(node, len(samples)), slice(self.exact, self.known)
        if self.known > self.exact:
            self._in_turn(node, fields, self.exact, key, samples)
            whitening = self.chain.whitening(self.rungs[node])[: self.known, : self.known]
            columns, noises = whitening[:, dry].tocsc(), np.ascontiguousarray((whitening @ fields.T).T)
            compressed = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
            drawn, limits = fields[:, dry].copy(), self.x[dry] / self.magnitudes[node]
            sweep(compressed, limits, key, samples, drawn, noises, _SWEEPS)
            fields[:, dry] = drawn
        fields = np.pad(fields, ((0, 0), (0, len(self.x) - self.known)))
        self._in_turn(node, fields, self.known, key, samples)
        return fields.T[self.order.argsort()]

    def _start(self, node: int, count: int) -> Floats:
        return np.tile(self.x[: self.known] / self.magnitudes[node], (count, 1))

    def _in_turn(self, node: int, fields: Floats, first: int, key: Array, samples: Array) -> Floats:
        weights, limits = self.chain.weights[self.rungs[node]], self.x / self.magnitudes[node]
        return np.asarray(draw_in_turn(self.chain.neighbours, weights, limits, first, key, samples, fields))


class AtGauges(NamedTuple):
    """Draws of one day: each one's node of R, and its W [gauge, draw]."""

    nodes: Array
    fields: Floats


@dataclass(frozen=True)
class GivenEvent:
    """What some days at the gauges say of their storms. `chances` are those of R's nodes, as [day, node].

    A day that lies beyond the model at most gauges is kriged about an offset of X, not about 0. Else it
    would sag between the gauges, towards the days that the model knows.
    """

    gauges: Points
    field: Field
    days: list[GivenDay]
    chances: Floats
    offsets: Floats
    persistence: Persistence

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        persistence: Persistence,
        gauges: Points,
        curves: Curves,
        values: Floats,
        is_amount: bool,
    ) -> Self:
        """From `values` [day, gauge]. The event's likelihood also says how much a difference in altitude counts."""
        law, is_dry = Law.of(parameters.alpha, parameters.beta), is_amount & (values <= 0)
        power = parameters.nu * parameters.smoothness
        decays, rungs = np.unique(np.exp(np.clip(power * law.log_magnitudes, -100, 100)), return_inverse=True)
        spans = [curves.spans(day, np.nan_to_num(own)) for day, own in enumerate(values)]
        lowest, highest = np.stack(spans, axis=1)
        x = np.where(np.isnan(values), np.nan, np.where(is_dry, highest, (lowest + highest) / 2))
        medians, rarest = np.nanmedian(x, axis=1).clip(0), law.quantile(np.array([_RAREST_MEDIAN]))
        offsets = np.clip(2 * (medians - rarest), 0, medians)  # It grows to the whole median, without a jump.
        x -= offsets[:, None]

        def judged(lift: float) -> tuple[float, Self]:
            field = Field(parameters, decays, lift)
            days = [GivenDay.of(field, rungs, law, gauges, *own) for own in zip(x, is_dry, strict=True)]
            log_likelihoods = np.array([day.log_likelihoods() for day in days])
            chances = softmax(log_likelihoods, axis=1)
            chances[chances < _LEAST_CHANCE] = 0
            event = cls(gauges, field, days, chances / chances.sum(axis=1, keepdims=True), offsets, persistence)
            return logsumexp(log_likelihoods, axis=1).sum(), event

        return max(map(judged, gauges.lifts), key=lambda found: found[0])[1]

    def at_gauges(self, day: int, node_scores: Floats, seed: int, samples: Array) -> AtGauges:
        """Each sample takes the node at its normal score."""
        possible = np.flatnonzero(self.chances[day])
        nodes = possible[np.searchsorted(ndtri(np.cumsum(self.chances[day, possible])[:-1]), node_scores)]
        fields = np.empty((len(self.gauges), len(samples)))
        for node in np.unique(nodes):
            fields[:, nodes == node] = self.days[day].draw(node, _key(seed, _GAUGES, day), samples[nodes == node])
        return AtGauges(nodes, fields)

    def between(self, places: Points, gauge: Array, margins: PlaceMargins) -> "GivenPlaces":
        """At places. `gauge` has the index of the gauge that each one is, or -1."""
        rungs = self.days[0].rungs
        needed = np.unique(rungs[self.chances.any(axis=0)])
        field = replace(self.field, decays=self.field.decays[needed])
        between = Between.of(field, self.gauges, places, jointly=margins.between.chain is not None)
        return GivenPlaces(self, between, np.searchsorted(needed, rungs), gauge, margins)


class EvenDraws(NamedTuple):
    """Draws that all places share. They fill their space evenly, so that maps of means and bounds have no speckle."""

    at_gauges: list[AtGauges]
    noise: Floats  # [day, 1, draw]
    margin_noise: Floats

    @classmethod
    def of(cls, event: GivenEvent, count: int) -> Self:
        """`count` is one less than a power of two. The first axes are the most even, so the errors get them."""
        days = len(event.days)
        margin_noise, noise, nodes = np.split(ndtri(even_points(count, 1 + 2 * days)).T, [1, 1 + days])
        at_gauges = [event.at_gauges(day, own, 0, np.arange(count)) for day, own in enumerate(nodes)]
        return cls(at_gauges, noise[:, None], margin_noise)


@dataclass(frozen=True)
class GivenPlaces:
    """An event at places. Its draws come a day at a time, as [place, draw]."""

    event: GivenEvent
    between: Between
    rungs: Array  # Of `between`, for each node that is possible.
    gauge: Array
    margins: PlaceMargins

    def each_alone(self, draws: EvenDraws) -> Iterator[Floats]:
        """Right at each place, over all the days, but not between places."""
        return self._days(iter(draws.at_gauges), iter(draws.noise), draws.margin_noise)

    def fields(self, seed: int, samples: Array) -> Iterator[Floats]:
        """Whole fields. Each rests on the seed and its own number alone."""
        days, series = range(len(self.event.days)), len(self.between.position)
        nodes = white_noise(_key(seed, _NODES), samples, len(days))
        at_gauges = (self.event.at_gauges(day, nodes[day], seed, samples) for day in days)
        noise = (white_noise(_key(seed, _FIELDS, day), samples, series) for day in days)
        return self._days(at_gauges, noise, white_noise(_key(seed, _MARGINS), samples, self.margins.series))

    def _days(self, at_gauges: Iterator[AtGauges], fresh: Iterator[Floats], margin_noise: Floats) -> Iterator[Floats]:
        errors, memory, is_gauge = self.margins.errors(margin_noise), self._memory(), self.gauge >= 0
        noise = np.zeros(())
        for day, ((nodes, known), own) in enumerate(zip(at_gauges, fresh, strict=True)):
            noise = memory * noise + np.sqrt(1 - memory**2) * own if day else own
            x = np.empty(errors.shape)
            for node in np.unique(nodes):
                rung, chosen = int(self.rungs[node]), nodes == node
                kriged = self.between.kriging.matrix(rung) @ known[:, chosen]
                x[:, chosen] = kriged + self.between.errors(rung, noise[:, chosen])
            x[is_gauge] = known[self.gauge[is_gauge]]
            x *= self.event.days[day].magnitudes[nodes]
            yield self.margins.values(day, x + self.event.offsets[day], errors)

    def _memory(self) -> Floats:
        """The correlation over a day of each series of noise: that of a pattern with its share of the variance."""
        persistence, likeliest = self.event.persistence, self.rungs[self.event.chances.sum(axis=0).argmax()]
        passing = persistence.of_modes(np.r_[1.0, self.between.sizes(likeliest)])[1:, None]
        return np.asarray(persistence.lasting + (1 - persistence.lasting) * passing)
