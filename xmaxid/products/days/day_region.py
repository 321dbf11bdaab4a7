"""The region of a question to a model of days: each area with its window, at as few places as will do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import joint_share
from xmaxid.days.margins import Reduction
from xmaxid.days.windows import WindowCurves
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.dependence.simulation.stand_ins import Fineness, model_points, standing_for
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.margins.protocol import Margins
from xmaxid.model.days import DayModel
from xmaxid.products.days.site_levels import plain_margins, window_curves
from xmaxid.products.days.windows import Windows
from xmaxid.products.events.cases import Cases
from xmaxid.products.events.region import Region, distinct_rows
from xmaxid.products.events.setup import Statistic
from xmaxid.regions.masks import REGION

_MOST_KEPT_WHOLE = 200  # Sites of an area. Fewer could seldom be thinned by much.
# A level grows at most as the root of the statistic's variance, so 1% more of that adds 0.5%. An extent also moves in
# steps of one place.
_FINENESS = {"mean": Fineness(fewest=48, most_inflation=0.01), "extent": Fineness(fewest=150, most_inflation=0.01)}
_DAYS_A_YEAR = 1  # Places count as alike by how often they pass, together, a level that each passes so often.


class Rescaling(NamedTuple):
    """From the mean of a few places to that of all which they stand for. Both are [climate, area]."""

    factor: Floats
    offset: Floats


@dataclass(frozen=True, kw_only=True)
class DayRegion(Region):
    """An extent's `levels` and `events` are those of one day. The `curves` turn them into a window's.

    Attributes
    ----------
    lengths : ndarray, [area]
        The days of each area's window.
    together : ndarray, [group, area of the group]
        The areas that must reach their events in one window. Without `joint="event"`, each is alone.
    is_by_site : bool
        Whether each site may reach its value in a window of its own, as with "site" and `joint=True`.
    reduction, of_reference : Reduction
        As [climate, site], and as [site] in an extent's reference climate.
    """

    windows: Windows
    lengths: Array
    together: Array
    is_by_site: bool
    is_amount: bool
    reduction: Reduction
    of_reference: Reduction | None = None
    curves: WindowCurves | None = None
    rescaling: Rescaling | None = None

    def under_each(self, draws: Sequence[Margins]) -> list[Region]:
        """A draw of the margins' error moves all days, as a trend does."""
        regions: list[Region] = []
        for region in super().under_each(draws):
            assert isinstance(region, DayRegion) and region.distributions is not None
            regions.append(replace(region, reduction=Reduction.of(region.distributions, self.is_amount)))
        return regions

    def window_levels(self, length: int) -> Floats:
        """What a site's window must pass to count in an extent, as [period, site]."""
        assert self.curves is not None and self.levels is not None and self.of_reference is not None
        means = self.curves.of_window(self.levels, length, self.of_reference)
        return np.asarray(self.windows.factor(length) * means)

    def at(self, kept: Array) -> Self:
        return replace(
            super().at(kept),
            reduction=self.reduction.take(np.s_[:, kept]),
            of_reference=self.of_reference and self.of_reference.take(kept),
            curves=self.curves and self.curves.take(kept),
        )


def by_window(days: DayModel, cases: Cases, statistic: Statistic, progress: bool | None) -> Cases:
    """The cases with an area for each window. Regions that are to be hit in one event get one for each case."""
    model, region, windows = days.yearly, cases.region, statistic.windows
    assert windows is not None
    lengths = windows.days.set_dims(cases.case.sizes).values.ravel()
    if statistic.is_one_event and REGION in cases.case.dims:
        kept = area = np.arange(len(lengths))
        together = cases.case.transpose(..., REGION).values.reshape(-1, cases.case.sizes[REGION])
    else:
        kept, area = distinct_rows({"area": region.area, "length": lengths}, len(lengths))
        together = np.arange(len(kept))[:, None]
    rows, is_amount = region.area[kept], days.settings.is_amount
    thresholds = None if region.thresholds is None else region.thresholds[rows]
    region = replace(region, inside=region.inside[rows], weights=region.weights[rows], thresholds=thresholds, area=area)
    plain = plain_margins(model, region.climates, region.site, region.climate_count)
    found = DayRegion(
        **vars(region),
        windows=windows,
        lengths=lengths[kept],
        together=together,
        is_by_site=statistic.kind == "site" and not statistic.is_one_event,
        is_amount=is_amount,
        reduction=Reduction.of(plain, is_amount),
    )
    return replace(cases, region=found if region.levels is None else _with_curves(days, found, progress))


def _with_curves(days: DayModel, region: DayRegion, progress: bool | None) -> DayRegion:
    yearly = plain_margins(days.yearly, region.reference, region.site, 1)
    curves = window_curves(days, region.site[0], region.sites, yearly, region.windows, progress)
    reduction = Reduction.of(yearly.mapped(lambda part: part[0]), region.is_amount)
    region = replace(region, curves=curves, of_reference=reduction)
    if region.events is None:
        return region
    each = zip(region.events, region.lengths[region.area], strict=True)
    events = [curves.of_day(own / region.windows.factor(length), length, reduction) for own, length in each]
    return replace(region, events=np.array(events))


def thinned(days: DayModel, region: DayRegion) -> DayRegion:
    """A large area's mean or extent, on places that stand for their neighbours. A maximum needs all."""
    if region.kind not in _FINENESS or region.inside.sum(axis=1).max() <= _MOST_KEPT_WHOLE:
        return region
    weights = _gathered_weights(days, region)
    kept = np.flatnonzero(weights.any(axis=0))
    few = replace(region, weights=weights, inside=weights > 0).at(kept)
    if few.events is not None:
        return replace(few, values=region.observed - few.measure_events(few.events)[0])
    if region.kind == "extent":
        return few
    of_all, of_few = _area_reduction(region), _area_reduction(few)
    factor = of_all.unit / of_few.unit
    return replace(few, rescaling=Rescaling(factor, of_all.origin - factor * of_few.origin))


def _area_reduction(region: DayRegion) -> Reduction:
    """The mean over each area, as [climate, area]."""
    return Reduction(region.reduction.origin @ region.weights.T, region.reduction.unit @ region.weights.T)


def _gathered_weights(days: DayModel, region: DayRegion) -> Floats:
    """As [area, site]: each area's weight, moved to the sites that stand for the others."""
    points, ranges = model_points(region.sites, days.storms.parameters), days.ranges(region.climates)
    log_ranges = np.broadcast_to(np.log(ranges.by_place).min(axis=0), len(points)) + np.log(ranges.by_day).min()
    first, which = distinct_rows({"weights": region.weights}, len(region.weights))
    gathered = region.weights[first]
    for weights in gathered:
        if len(members := np.flatnonzero(weights)) > _MOST_KEPT_WHOLE:
            members = members[coarse_to_fine(points[members])]
            alike = partial(_alike, days, np.exp(log_ranges[members].mean()))
            standing = standing_for(points[members], weights[members], alike, _FINENESS[str(region.kind)])
            weights[:] = np.bincount(members[standing], weights[members], len(weights))
    return np.asarray(gathered[which])


def _alike(days: DayModel, typical_range: Floats, distances: Floats) -> Floats:
    parameters = days.storms.parameters
    c, d = np.broadcast_arrays(*pair_arguments(parameters, distances, typical_range, typical_range))
    return joint_share(parameters, _DAYS_A_YEAR / len(days.season), c, d)
