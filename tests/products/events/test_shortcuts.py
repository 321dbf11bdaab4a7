"""Few sites, few fields, single storms and tiles, each against a closed form or the long way."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme, norm

import xmaxid
from tests.cases import quietly
from xmaxid.margins.gev import Gev
from xmaxid.model.model import Model
from xmaxid.products.events.cases import make_cases
from xmaxid.products.events.draws import Fields, picking_shares
from xmaxid.products.events.few_fields import Held
from xmaxid.products.events.few_sites import thinned
from xmaxid.products.events.sampling import tilted_source
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.events.tiled_fields import TiledFields, for_many_margins
from xmaxid.products.forecast import Forecast
from xmaxid.scene.scene import Where


def cells(side):
    return xr.Dataset(coords={"y": np.arange(float(side)), "x": np.arange(float(side))})


def region_of(side, statistic, **dependence):
    """A square grid with rough margins, and the parameters of its dependence."""
    model = Model.read(xmaxid.make_model(cells(side), **dependence))
    scene = event_scene(model, Where.of(None, {}), model.names)
    region = make_cases(Forecast.of(model, False), [scene], xr.DataArray(0.0), statistic).region
    location, log_scale, shape = norm.rvs(size=(3, 1, side**2), random_state=0)
    margins = Gev(30 + 3 * location, 2 * np.exp(0.2 * log_scale), 0.05 * shape)
    return replace(region, limits=(-np.inf, np.inf)).with_distributions(margins), model.parameters


def test_a_sample_of_independent_sites_has_the_mean_and_the_variance_of_all():
    region, parameters = region_of(60, Statistic("mean"), model="brown-resnick", log_range=-8)
    few = thinned(region, parameters)
    assert len(few.sites) <= 240
    own = region.in_climate(0)
    means, variances = genextreme.stats(-own.shape, own.location, own.scale)
    gumbel, numbers = np.random.default_rng(1).gumbel(size=(10_000, len(few.sites))), np.arange(10_000)
    found, deviation = few.statistic(gumbel, 0, numbers), np.sqrt(variances.sum()) / len(means)
    assert found.mean() == pytest.approx(means.mean(), abs=0.05 * deviation)
    assert found.std() == pytest.approx(deviation, rel=0.03)
    # An error that all sites share is no noise of the sample, and must not be damped.
    warmer = few.with_distributions(replace(few.distributions, location=few.distributions.location + 1))
    assert np.mean(warmer.statistic(gumbel, 0, numbers) - found) == pytest.approx(1)


def test_stand_ins_have_the_levels_of_all_sites_at_a_short_range():
    region, parameters = region_of(22, Statistic("mean"), model="extremal-t", alpha=4, log_range=0)
    few, fields = thinned(region, parameters), tilted_source(region, parameters, 1).fields((0, 600))
    assert len(few.sites) <= len(region.sites) / 2
    short = replace(fields, gumbel=[fields.gumbel[0][:, few.chosen]]).measured(few)
    for chance in (0.3, 0.1, 0.01):
        level = fields.measured(region).level(0, 0, chance)
        assert short.chance(0, short.reached(0, 0, level)) == pytest.approx(chance, rel=0.07)


def test_single_storms_give_the_highest_of_independent_sites():
    model = xmaxid.make_model(cells(20), model="brown-resnick", log_range=-8).maxid
    chances = np.array([0.9, 0.5, 0.01, 1e-4])
    found = model.probability(list((1 - chances) ** (1 / 400)), statistic="max", seed=1)
    assert (found["monte_carlo_error"] < 0.055 * chances).all()
    assert (abs(found["probability"] - chances) < 3.5 * found["monte_carlo_error"]).all()


def test_tiles_find_the_highest_value_under_other_margins():
    west = cells(41)["x"] < 20
    statistic = Statistic("max", region={"west": west, "east": ~west})
    region, parameters = region_of(41, statistic, model="gaussian", log_range=2)
    fields = tilted_source(region, parameters, 1).fields((0, 20))
    fields = replace(fields, gumbel=[fields.gumbel[0] - np.linspace(-3, 6, len(fields))[:, None]])
    tiled = for_many_margins(fields, region)
    assert isinstance(tiled, TiledFields)
    own = region.distributions
    for shape in (own.shape, 6 * own.shape[:, ::-1]):
        other = region.with_distributions(replace(own, shape=shape))
        np.testing.assert_allclose(tiled.measured(other).statistic, fields.measured(other).statistic)


def test_blocks_that_keep_few_fields_still_keep_their_rarest():
    region, parameters = region_of(1, Statistic("max"), model="gaussian", log_range=0)
    source = tilted_source(region, parameters, 1)
    fields = Fields([np.array([0])], [np.linspace(5, 0, 100)[:, None]], [np.ones(100)], group=1)
    held = [Held.of(fields, fields.measured(region), source, first, 10**9).fields for first in range(1000)]
    weights = [own.weights[0] @ (own.gumbel[0][:, 0] > 4.9) for own in held]
    assert np.mean(weights) == pytest.approx(2, rel=0.25)


def test_no_bound_is_steadier_than_independent_sites():
    sites = cells(4).stack(site=["y", "x"]).reset_index("site")
    scores = xr.DataArray(
        np.random.default_rng(3).random((40, 16)), {"year": np.arange(40), **sites.coords}, ("year", "site")
    )
    with quietly():
        found = scores.maxid.fit(model="gaussian", margins="uniform").maxid.regional_level(
            100, statistic="mean", seed=1
        )
    independent = norm.isf(0.01, 0.5, np.sqrt(1 / 12 / 16))
    assert independent - 0.006 < found["lower"] < found["upper"] - 0.01


def test_draws_aim_at_a_site_that_sets_the_maximum_only_under_other_margins():
    region, parameters = region_of(10, Statistic("max"), model="brown-resnick", log_range=-8)
    own = region.distributions
    is_coolest = own.location == own.location.min()
    other = region.with_distributions(replace(own, location=own.location + 40 * is_coolest))
    source = replace(tilted_source(region, parameters, 1), shares=picking_shares(region, [other]))
    draws, level = source.fields((0, 400)).measured(other), other.in_climate(0).return_level(1000).max()
    reached, chance = draws.reached(0, 0, level), 1 - other.in_climate(0).cdf(level).prod()
    assert np.linalg.norm(draws.errors(0, reached)) < 0.1 * chance
    assert draws.chance(0, reached) == pytest.approx(chance, rel=0.25)
