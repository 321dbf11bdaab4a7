"""Censored values and parts of years."""

import json

import numpy as np
import pytest

from tests.margins.additive.cases import network
from xmaxid.margins.additive.recipes import POOLED, SMOOTH
from xmaxid.margins.gev import Gev
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Request

DATA = network(sites=30, years=200)
TRUTH = Gev(*DATA.truth)
REQUEST = Request("year", altitude="alt")


def censored():
    """The lowest third is known only to lie below its limit."""
    limit = TRUTH.quantile(1 / 3)
    return Observations(np.maximum(DATA.values, limit), censored=DATA.values < limit)


def part_years():
    shares = np.random.default_rng(1).uniform(0.2, 1, DATA.values.shape)
    return Observations(TRUTH.quantile(TRUTH.cdf(DATA.values) ** (1 / shares)), shares=shares)


@pytest.mark.parametrize("recipe", [POOLED, SMOOTH], ids=["pooled", "smooth"])
@pytest.mark.parametrize("make", [censored, part_years])
def test_known_parameters_are_found_and_stored(recipe, make):
    observations = make()
    fit = recipe.fit(observations, DATA.covariates, REQUEST)
    found = fit.at(DATA.covariates, DATA.sites)
    assert abs(np.mean(found.location - TRUTH.location)) < 0.1
    assert found.scale.mean() == pytest.approx(1.5, rel=0.06) and found.shape.mean() == pytest.approx(-0.2, abs=0.04)
    naive = recipe.fit(observations.values, DATA.covariates, REQUEST).at(DATA.covariates, DATA.sites)
    assert abs(naive.scale.mean() - 1.5) + abs(np.mean(naive.location - TRUTH.location)) > 0.5

    settings, arrays = fit.state()
    arrays = {name: array for name, (_, array) in arrays.items()}
    restored = recipe.restore(json.loads(json.dumps(settings)), arrays, observations, DATA.covariates)
    levels, again = (own.return_level(100, DATA.covariates, DATA.sites) for own in (fit, restored))
    np.testing.assert_allclose(again, levels)
    assert np.mean((levels.lower < TRUTH.return_level(100)) & (TRUTH.return_level(100) < levels.upper)) > 0.85
