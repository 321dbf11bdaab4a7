"""The areal reduction factor of a model of days: the level of an area's mean, over the mean of its places' levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Estimate, Floats
from xmaxid.days.windows import WindowCurves
from xmaxid.errors import InputError
from xmaxid.labelled.cf import describe
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.days.day_region import DayRegion
from xmaxid.products.days.regional import DayRun
from xmaxid.products.days.site_levels import window_curves
from xmaxid.products.days.window_error import independent_shifts
from xmaxid.products.events.asking import cases_of, on_places
from xmaxid.products.events.dated_events import over_days
from xmaxid.products.events.draws import Draws
from xmaxid.products.events.questions import Levels
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.forecast import Forecast, answers
from xmaxid.resampling.intervals import bounded
from xmaxid.scene.arguments import Options, periods
from xmaxid.scene.scene import Where
from xmaxid.units.conversion import is_temperature


@dataclass(frozen=True)
class _OverSiteLevels:
    """Divides the draws of each case's area by the mean level of its places, so that their level is the factor."""

    curves: WindowCurves

    def site_levels(self, region: Region) -> Floats:
        """As [climate, case]."""
        assert isinstance(region, DayRegion) and region.distributions is not None
        found = np.empty((region.climate_count, len(region.area)))
        for case, (area, period) in enumerate(zip(region.area, region.values, strict=True)):
            length, daily = region.lengths[area], region.distributions.return_level(period)
            mean = self.curves.of_window(daily, length, region.reduction) @ region.weights[area]
            if region.rescaling is not None:
                mean = region.rescaling.factor[:, area] * mean + region.rescaling.offset[:, area]
            found[:, case] = region.windows.factor(length) * mean
        return np.where(found > 0, found, np.nan)

    def __call__(self, draws: Draws, region: Region) -> Draws:
        return Draws(draws.statistic[:, region.area] / self.site_levels(region)[:, :, None], draws.weights, draws.group)


def areal_reduction(model: Model, period: Any, statistic: Statistic, where: Where, options: Options) -> xr.Dataset:
    if (days := DayModel.of(model)) is None:
        raise InputError("An areal reduction factor needs days. Ask daily.maxid.areal_reduction(), or a model of days.")
    if model.settings.minima or (model.units and is_temperature(model.units)):
        raise InputError(
            "An areal reduction factor is a ratio of high amounts, such as of rain. For temperatures and minima, "
            "compare regional_level with the return_level of the sites."
        )
    statistic, where = on_places(model, over_days(model, statistic, None), where)
    asked, forecast = periods(period), Forecast(model, False, options.progress)
    cases = cases_of(forecast, [event_scene(model, where, model.names)], asked, statistic)
    run = DayRun.of(forecast, cases.region, options.n, options.seed, float(asked.max()))
    few = run.region
    assert few.distributions is not None
    over = _OverSiteLevels(window_curves(days, few.site[0], few.sites, few.distributions, few.windows, run.progress))
    climate, case = cases.flat(cases.climates[0]), cases.flat(cases.case)
    question, draws = Levels(climate, case, areas=case), over(run.fitted, few)
    estimate = question.answers(draws, run.observed)
    drawn = run.replicates(question, estimate, options.confidence, over)
    # The margins' error cancels from the ratio, and that of the draws does not. So it can be the larger of the two.
    noise = question.error(draws, run.observed)
    replicated = drawn.answers[:, 0] + independent_shifts(noise, len(drawn.answers))
    found = Estimate(*map(cases.by_answer, drawn.bounds(estimate[0], replicated)))
    site_level, units = over.site_levels(few)[climate, case], statistic.units(model)
    method = f"{drawn.method}, with the Monte Carlo error"
    variables = bounded("areal_reduction", found, describe("areal reduction factor"), options.confidence, method)
    variables |= {
        "area_level": cases.by_answer(estimate[0] * site_level, describe("return level of the area mean", units)),
        "site_level": cases.by_answer(site_level, describe("area mean of the sites' return levels", units)),
        "monte_carlo_error": cases.by_answer(noise, describe("Monte Carlo standard error of the factor")),
        "extrapolated": cases.extrapolated,
    }
    result = model.finish(variables, cases.coords, "areal reduction factors")
    return result.assign_attrs(run.attrs(draws.groups) | answers(False))
