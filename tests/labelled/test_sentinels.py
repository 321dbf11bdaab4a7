import numpy as np
import pytest

from xmaxid.labelled.sentinels import find_sentinels, find_small_codes


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("code", [-9999, -999, -999.9, -99.9, 9999, 999.9, 1e20, 9.96921e36, -1e30, np.inf])
def test_codes_are_found(code, dtype):
    assert find_sentinels(np.array([31.2, code, np.nan, -12.0], dtype)).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    "values",
    [[999, 1013, 1030], [20, 45, 99.9], [-99.9, -120, -80], [9999, 7000, 12_000], [-1003, -999, -995], [np.nan], []],
)
def test_real_values_are_spared(values):
    assert not find_sentinels(np.array(values, float)).any()


def test_a_chunk_of_nothing_but_the_code():
    assert find_sentinels(np.full(30, 9999.0)).all()
    assert not find_sentinels(np.array([999.0, np.nan])).any()


@pytest.mark.parametrize("step", [1, 0.5, 0.1])
def test_the_rare_frosts_of_a_mild_coast_are_no_codes(step):
    rng = np.random.default_rng(0)
    networks = (rng.uniform(2, 9) - 1.5 * rng.gumbel(size=(50, sites)) for sites in (1, 10) * 100)
    assert sum(find_small_codes(np.round(lows / step) * step, of_maxima=False).any() for lows in networks) <= 1


def test_a_code_among_minima_repeats_over_the_years():
    lows = np.random.default_rng(0).gamma(4, 2, (40, 5)).round(2)
    lows[3] = -2.3  # One frost, in cells that were regridded from one.
    assert not find_small_codes(lows, of_maxima=False).any()
    lows[[5, 9, 20], 0] = -9
    assert (find_small_codes(lows, of_maxima=False) == (lows == -9)).all()
