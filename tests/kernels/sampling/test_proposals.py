import numpy as np
import pytest
from scipy.stats import kstest

from xmaxid.dependence.families.numerics.level_tables import level_scores, maxid_margin
from xmaxid.dependence.families.numerics.marginal import exponent_to_x
from xmaxid.kernels.sampling.proposals import RATE, propose_each
from xmaxid.kernels.sampling.streams import seed_key

SHAPES = [(0.2, 0.0), (0.2, 1e-6), (0.2, 0.05), (0.2, 1.0), (0.2, 15.0), (5.5, 2.4), (50.0, 0.0), (50.0, 15.0)]


def proposals(alpha, beta, rates):
    arrivals, out = np.empty((1, 4, len(rates))), np.empty((2, len(rates)))
    arrivals[0, RATE] = rates
    propose_each(maxid_margin(alpha, beta), arrivals, seed_key(0), *out)
    return out


@pytest.mark.parametrize(("alpha", "beta"), SHAPES)
def test_the_tables_turn_a_rate_into_its_level_and_back(alpha, beta):
    rates = np.geomspace(1e-9, 30, 1000)
    levels = np.prod(proposals(alpha, beta, rates), axis=0)
    np.testing.assert_allclose(levels, exponent_to_x(alpha, beta, rates), rtol=1e-6)
    np.testing.assert_allclose(-np.log(level_scores(maxid_margin(alpha, beta), levels)), rates, rtol=1e-6)


@pytest.mark.parametrize(("alpha", "beta"), SHAPES)
@pytest.mark.parametrize("rate", [1e-12, 0.1, 20.0])
def test_magnitudes_have_the_density_of_the_definition(alpha, beta, rate):
    values, magnitudes = proposals(alpha, beta, np.full(10_000, rate))
    level = values[0] * magnitudes[0]
    u = np.log(level) + np.linspace(-4, 12, 20_000)
    log_density = -beta * u - alpha * (np.expm1(beta * u) / beta if beta else u)
    log_density += np.log(beta + alpha * np.exp(beta * u)) - u - (level / np.exp(u)) ** 2 / 2
    mass = np.exp(log_density - log_density.max())
    assert kstest(np.interp(np.log(magnitudes), u, (np.cumsum(mass) - mass / 2) / mass.sum()), "uniform").pvalue > 1e-4
