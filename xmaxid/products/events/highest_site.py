"""The predictive answer about the most extreme of many sites, if each was fitted alone.

Their highest value is set by the sites whose tails happen to be overestimated, and each site's predictive law adds to
that. So the answer is the plain one, less the bias that refits show in it. But the region is never milder than one of
its sites is by its own predictive answer, which is also what a region of very few sites gets.
"""

import numpy as np
from scipy.special import expit, logit

from xmaxid.arrays import Floats
from xmaxid.model.model import Model
from xmaxid.products.events.bounds import Replicates
from xmaxid.products.events.questions import Chances, Levels
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic
from xmaxid.products.forecast import Forecast


def applies(model: Model, statistic: Statistic, predictive: bool) -> bool:
    return predictive and statistic.is_highest(model) and model.margins.kind == "local" and not model.settings.days


def _predictive(model: Model, region: Region) -> Region:
    return region.with_distributions(Forecast(model, is_predictive=True).at(region.climates, region.site))


def levels(model: Model, region: Region, question: Levels, plain: Floats, drawn: Replicates) -> Floats:
    region = _predictive(model, region)
    rows = zip(question.climates, region.values[question.cases], region.inside[question.areas], strict=True)
    of_sites = [region.in_climate(climate).return_level(period)[inside].max() for climate, period, inside in rows]
    return np.asarray(np.maximum(plain - drawn.bias[0], of_sites).clip(*region.limits))


def chances(model: Model, region: Region, question: Chances, plain: Floats, drawn: Replicates) -> Floats:
    corrected = expit(logit(plain) - drawn.bias[0])
    if question.cases.shape[1] > 1:  # No one site settles an event in several regions.
        return np.asarray(corrected)
    region, of_sites = _predictive(model, region), []
    for years, (value,), (area,) in zip(question.climates, region.values[question.cases], question.areas, strict=True):
        never = np.prod([region.in_climate(year).cdf(value) for year in years], axis=0)
        of_sites.append(1 - never[region.inside[area]].min())
    return np.asarray(np.maximum(corrected, of_sites))
