from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xmaxid.margins.l_moments import gev_levels, l_moments


@given(st.integers(0, 1000))
def test_counts_give_the_l_moments_of_the_resample(seed):
    random = np.random.default_rng(seed)
    values = random.gumbel(size=(12, 2)).round(1)
    values[[3, 7], 1] = np.nan
    counts = random.multinomial(12, np.full(12, 1 / 12), 2)
    ours = l_moments(values, counts)
    for resample, site in np.ndindex(2, 2):
        drawn = np.sort(np.repeat(values[:, site], counts[resample]))
        drawn = drawn[np.isfinite(drawn)]
        second = np.mean([b - a for a, b in combinations(drawn, 2)]) / 2
        third = np.mean([c - 2 * b + a for a, b, c in combinations(drawn, 3)]) / 3
        np.testing.assert_allclose(ours[:, resample, site], [drawn.mean(), second, third], atol=1e-12)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.2])
def test_the_levels_of_a_known_gev(shape):
    gev, periods = stats.genextreme(-shape, 30, 8), np.array([2.0, 10, 100])
    values = gev.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    levels = gev_levels(l_moments(values, np.ones((1, 4000))), periods)
    np.testing.assert_allclose(levels.ravel(), gev.isf(1 / periods), rtol=3e-3)


def test_a_constant_record_has_its_value():
    assert gev_levels(l_moments(np.full((10, 1), 4.0), np.ones((1, 10))), np.array([50.0])).item() == pytest.approx(4)
