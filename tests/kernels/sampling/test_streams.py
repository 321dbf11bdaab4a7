import numba
import numpy as np
import pytest
from scipy import stats

from xmaxid.kernels.sampling.proposals import sample_variates
from xmaxid.kernels.sampling.streams import (
    fill_normals,
    fill_single_normals,
    gamma_constants,
    normal,
    sample_stream,
    seed_key,
)
from xmaxid.kernels.simd.lanes import WIDTH

COUNT = 1_000_000


@numba.njit
def normals(key, ziggurat, box_muller):
    for index in range(len(ziggurat)):
        ziggurat[index] = normal(sample_stream(key, 0), index)
    fill_normals(sample_stream(key, 1), 0, box_muller)


def variates(shape, start=0, count=50_000):
    out = np.empty((2, count))
    sample_variates(seed_key(3), start, np.array(gamma_constants(np.array(shape))), *out)
    return out


def test_each_kind_of_normal_is_normal_to_the_tails_and_independent():
    both, single = np.empty((2, COUNT)), np.empty((COUNT // WIDTH, WIDTH), np.float32)
    normals(seed_key(0), *both)
    fill_single_normals(np.random.SeedSequence(0).generate_state(COUNT // 2, np.uint64), 0, single)
    edges = np.r_[-np.inf, np.linspace(-4, 4, 81), np.inf]
    for numbers in (*both, single.reshape(2, -1).ravel("F")):  # The two normals of a word become adjacent.
        assert stats.chisquare(np.histogram(numbers, edges)[0], COUNT * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
        for power in (1, 2):
            assert abs(np.corrcoef(numbers[1:] ** power, numbers[:-1] ** power)[0, 1]) < 4 / np.sqrt(COUNT)


@pytest.mark.parametrize("shape", [0.6, 1.0, 3.3, 250.0])
def test_gamma_and_uniform_numbers(shape):
    uniforms, gammas = variates(shape)
    assert stats.kstest(gammas, stats.gamma(shape).cdf).pvalue > 1e-3
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    assert abs(stats.spearmanr(uniforms, gammas).statistic) < 4 / np.sqrt(len(gammas))


def test_a_number_depends_on_its_position_alone():
    np.testing.assert_array_equal(variates(2.0, 2**40 + 7, 5), variates(2.0, 2**40, 12)[:, 7:])
