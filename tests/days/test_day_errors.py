from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from tests.days.cases import SITES, SUMMER, TRUTH, normal_scores
from xmaxid.days.likelihood import PairDays
from xmaxid.days.ranks import ranked
from xmaxid.days.simulator import Persistence
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.estimation.search import Objective
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.uncertainty import sandwich, unseen_spread, with_leverage
from xmaxid.geometry.pairs import choose_pairs

FEW, FREE = SITES.take(np.arange(10)), ["nugget", "smoothness"]


def heat(years, seed):
    values = normal_scores(years, sites=FEW, seed=seed, persistence=Persistence(0.8, 0.15, 0.05))
    return PairDays.of(ranked(values, SUMMER).censored, choose_pairs(FEW), SUMMER, {}).data


def test_the_errors_of_days_are_wider_than_the_sandwich_and_nowhere_narrower():
    data = heat(40, 0)
    fit, space = fit_dependence(data, "maxid", free=FREE, start=TRUTH), Space(data, "maxid", FREE, None)
    point = Objective(space.standardised(data), space)(space.coordinates(fit.parameters))
    slopes, (plain, _) = space.parameter_slopes(point.x), sandwich(with_leverage(point, space, data), data)
    ratios = linalg.eigvalsh(fit.covariance, slopes @ plain @ slopes.T)
    assert ratios.min() == pytest.approx(1, abs=0.01)
    assert ratios.max() > 2


def test_a_difference_between_directions_that_many_years_show_is_kept():
    def added(years):
        data = heat(years, 0)
        space = Space(data, "maxid", FREE, None)
        point = Objective(space.standardised(data), space)(space.coordinates(TRUTH))
        gradients = np.random.default_rng(0).normal(size=point.by_cluster.shape) * np.arange(1, 7) / np.sqrt(years)
        point = replace(point, by_cluster=gradients, gradient=gradients.sum(axis=0), information=np.eye(6))
        return unseen_spread(point, space, data)

    short, long = added(20), added(400)
    assert np.linalg.eigvalsh(short).min() > -1e-9
    assert short[0, 0] > 1 > long[0, 0]  # The true variance of the first direction is 1, and the mean of all is 15.
