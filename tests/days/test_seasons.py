import numpy as np
import pytest
from scipy import stats

from tests.days.cases import PERSISTENCE, SITES, SUMMER, TRUTH, as_rain, normal_scores
from xmaxid.days.law import WEIGHTS, Law
from xmaxid.days.margins import LEVELS, Table
from xmaxid.days.packed_table import PackedTable
from xmaxid.days.persistence import fit_persistence, window_errors
from xmaxid.days.ranks import ranked
from xmaxid.days.simulator import DaySimulator, Persistence


def test_scores_are_standard_normal():
    scores = normal_scores(1000)
    for level in (-1, 0.5, 2, 3):
        assert np.mean(scores > level) == pytest.approx(stats.norm.sf(level), rel=0.1 if level > 2 else 0.03)


def test_two_sites_pass_a_level_together_as_the_formula_says():
    law, sites = Law.of(TRUTH.alpha, TRUTH.beta), SITES.take([0, 1])
    distance = np.hypot(*sites.separation(0, 1))
    rhos = (1 - TRUTH.nugget) * np.exp(-distance / 150 * law.magnitudes**TRUTH.nu)
    limits = -law.quantile(np.array([2.0])) / law.magnitudes
    both = [
        stats.multivariate_normal.cdf([a, a], cov=[[1, rho], [rho, 1]]) for a, rho in zip(limits, rhos, strict=True)
    ]
    assert np.mean((normal_scores(5000, sites=sites) > 2).all(axis=2)) == pytest.approx(WEIGHTS @ both, rel=0.06)


def test_the_sign_of_a_site_persists_as_its_autoregression():
    signs = np.sign(normal_scores(3000, sites=SITES.take([0]), persistence=Persistence(0.6, 0.3, 0.2)))
    for lag in (1, 30):
        expected = 2 / np.pi * np.arcsin(0.2 + 0.8 * 0.6**lag)
        assert np.mean(signs[:, lag:] * signs[:, :-lag]) == pytest.approx(expected, abs=0.015)


def test_a_table_has_the_quantiles_and_lends_them_to_a_site_without_days():
    rain = as_rain(normal_scores(600, persistence=Persistence(0, 0, 0)))
    rain[:, :, 0] = np.nan
    table = Table.of(rain, SUMMER)
    assert not table.is_known[:, 0].any()
    pooled = table.pooled(SITES)
    np.testing.assert_allclose(pooled.quantiles[:, 0].mean(axis=0), as_rain(LEVELS), atol=0.5)
    assert pooled.excess.mean() == pytest.approx(8, rel=0.04)


def test_a_packed_table_keeps_the_quantiles_the_dry_days_and_the_gaps():
    rain = as_rain(normal_scores(30))
    rain[:, :, 0], rain[:, :, 1] = np.nan, 0
    table, packed, every = Table.of(rain, SUMMER), PackedTable.empty(6, len(SITES)), np.arange(len(SITES))
    packed.put(every, table)
    found = packed.take(every).quantiles
    np.testing.assert_allclose(found, table.quantiles, atol=1e-3)
    assert (found[table.quantiles == 0] == 0).all()


def test_the_rarest_days_are_ranked_better_than_a_month_alone_can():
    truth = normal_scores(40, persistence=Persistence(0, 0, 0))
    scores = ranked(as_rain(truth) * np.linspace(1, 2, len(SUMMER))[:, None], SUMMER).scores
    for chance in (0.1, 0.02, 0.002):
        by_month = [np.mean(scores[:, SUMMER.month == month] > 1 - chance) for month in SUMMER.months]
        np.testing.assert_allclose(by_month, chance, rtol=0.03 / np.sqrt(chance))
    july = truth[:, SUMMER.month == 7].reshape(1240, -1)
    alone = (stats.rankdata(july, axis=0) - 0.5) / 1240
    together = scores[:, SUMMER.month == 7].reshape(july.shape)
    errors = [np.std((stats.norm.ppf(own) - july)[july > 2.5]) for own in (together, alone)]
    assert errors[0] < errors[1]


def test_the_few_wet_days_of_a_dry_month_are_not_the_rarest_of_the_season():
    truth = normal_scores(40, persistence=Persistence(0, 0, 0))
    rain = as_rain(truth)
    rain[:, SUMMER.month == 6] = np.maximum(rain[:, SUMMER.month == 6] - 28, 0)  # One day in 80 is wet.
    early = ranked(rain, SUMMER).scores[:, :15]
    assert np.mean(early > 0.998) == pytest.approx(0.002, rel=0.4)


def test_known_persistence_is_found():
    heat = normal_scores(300, seed=5)
    simulator = DaySimulator.of(TRUTH, SITES, np.full(len(SITES), 150.0), np.ones(len(SUMMER)))
    found, clustering = fit_persistence(
        ranked(heat, SUMMER).scores, Table.of(heat, SUMMER), SUMMER, simulator, SITES, False
    )
    assert found.memory == pytest.approx(PERSISTENCE.memory, abs=0.1)
    assert found.fading == pytest.approx(PERSISTENCE.fading, abs=0.2)
    assert found.lasting == pytest.approx(PERSISTENCE.lasting, abs=0.025)
    assert 1 >= clustering.index[0] > clustering.index[-1] > 0


@pytest.mark.parametrize("is_amount", [True, False])
def test_the_error_of_a_window_falls_as_the_root_of_the_years(is_amount):
    values = as_rain(normal_scores(320)) if is_amount else normal_scores(320)
    scores, table = ranked(values, SUMMER).scores, Table.of(values, SUMMER)
    short = [window_errors(part, table, SUMMER, SITES, is_amount) for part in np.split(scores, 4)]
    long = window_errors(scores, table, SUMMER, SITES, is_amount)
    np.testing.assert_allclose(np.mean(short, axis=0), 2 * np.array(long), rtol=0.1)
    assert min(long) > 0
