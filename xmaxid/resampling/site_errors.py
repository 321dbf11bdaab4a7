"""The error of the margins, place by place. These objects are small enough to be sent to a task."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmaxid.arrays import Array, Covariates, Estimate, Floats
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.joint_law import DRAWS, JointLaw
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.resampling.intervals import DrawnSpread, percentile_bounds, two_sided
from xmaxid.resampling.margin_draws import Shifted, fixed_normals, unseen_spreads

Change = Callable[[Distribution, Distribution], Floats]
Piece = tuple[Array, Iterator[Distribution]]

_DRAWN_A_PIECE = 100_000  # Some twenty arrays of this size are worked on at once, and so stay in the processor's cache.
_STEP = 1e-3  # Standard errors. A central difference over it errs by about its square.


def degrees_of_test(law: JointLaw) -> Floats:
    return law.degrees if law.test_degrees is None else law.test_degrees


@dataclass(frozen=True)
class SiteErrors:
    """From the margins' own law. Levels and periods have the engine's bounds, which for one site are a profile's."""

    margins: ParametricMargins

    def level(
        self, period: Floats, climate: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        return self.margins.return_level(period, climate, site, confidence, law)

    def period(
        self, values: Floats, climate: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        return self.margins.return_period(values, climate, site, confidence, law)

    def law(self, climate: Covariates, site: Array) -> JointLaw:
        """For answers with the error folded in. They are estimates, so a bootstrap does not change this law."""
        return self.margins.joint_law([climate], site)

    def draws(self, climates: Sequence[Covariates], site: Array) -> Iterator[Distribution]:
        """The distribution in each climate in turn, as [draw, row, place]."""
        return self.margins.joint_law(climates, site).distributions()

    def draws_in_pieces(self, climates: Sequence[Covariates], site: Array, rows: int) -> Iterator[Piece]:
        """Some of the places at a time, with their `draws`, for answers with so many `rows`. The law is found once."""
        law, count = self.margins.joint_law(climates, site), math.ceil(site.size * rows * DRAWS / _DRAWN_A_PIECE)
        for places in np.array_split(np.arange(site.size), min(count, site.size)):
            yield places, law.take(places).distributions()

    def bounds(self, estimate: Floats, drawn: Floats, confidence: float) -> Estimate[Floats]:
        """Of any answer, from its value under the `draws`."""
        return percentile_bounds(estimate, drawn, confidence, shows_bias=False)

    def p_values(self, change: Change, climates: Sequence[Covariates], site: Array) -> Floats:
        """Of no `change` between two climates, by the delta method."""
        law = self.margins.joint_law(climates, site)

        def changed(step: Floats | float) -> Floats:
            return change(*law.at(law.centre + step))

        steps = _STEP * np.sqrt(np.diagonal(law.covariance, axis1=-2, axis2=-1).clip(0))
        rises = [changed(steps * axis) - changed(-steps * axis) for axis in np.eye(steps.shape[-1])]
        slopes = np.stack(rises, axis=-1) / np.where(steps > 0, 2 * steps, np.inf)
        variance = np.einsum("...a,...ab,...b->...", slopes, law.covariance, slopes)
        return two_sided(changed(0), np.sqrt(variance.clip(0)), degrees_of_test(law))


@dataclass(frozen=True)
class RefittedSiteErrors(SiteErrors):
    """From the replicates of a bootstrap."""

    refits: Sequence[ParametricMargins]

    def level(
        self, period: Floats, climate: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        (drawn,) = self.draws([climate], site)
        return self.bounds(self.margins.at(climate, site).return_level(period), drawn.return_level(period), confidence)

    def period(
        self, values: Floats, climate: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        (drawn,) = self.draws([climate], site)
        estimate = self.margins.at(climate, site).return_period(values)
        return self.bounds(estimate, drawn.return_period(values), confidence)

    def draws(self, climates: Sequence[Covariates], site: Array) -> Iterator[Distribution]:
        spreads = unseen_spreads(self.margins, climates, site)
        for index, climate in enumerate(climates):
            refits: Sequence[ParametricMargins | Shifted] = self.refits
            if spreads is not None:
                spread, normals = spreads[index], fixed_normals(len(refits), 3 * len(climates))
                refits = [Shifted(refit, spread @ own) for refit, own in zip(self.refits, normals, strict=True)]
            each = [refit.at(climate, site).mapped(np.atleast_2d) for refit in refits]
            yield replace(
                each[0],
                location=np.array([own.location for own in each]),
                scale=np.array([own.scale for own in each]),
                shape=np.array([own.shape for own in each]),
            )

    def draws_in_pieces(self, climates: Sequence[Covariates], site: Array, rows: int) -> Iterator[Piece]:
        """In one piece, since each refit takes about as long for a few places as for many."""
        yield np.arange(site.size), self.draws(climates, site)

    def bounds(self, estimate: Floats, drawn: Floats, confidence: float) -> Estimate[Floats]:
        return percentile_bounds(estimate, drawn, confidence)

    def p_values(self, change: Change, climates: Sequence[Covariates], site: Array) -> Floats:
        estimate = change(*(self.margins.at(climate, site) for climate in climates))
        # The replicates come from the fit, so their variance is known no better than the fit's own.
        of_fit = degrees_of_test(self.margins.joint_law(climates, site))
        degrees = np.minimum(len(self.refits) - 1, of_fit)
        return DrawnSpread(estimate, change(*self.draws(climates, site)), degrees).p_values()
