"""What a seed promises, and the refusal of bad input."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from tests.dependence.simulation.cases import FAMILIES, grid, ranges_of, scattered
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites

SITES = scattered(21)
EDGES = [0, 1, 1, 4, 23, 60]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("neighbours", [None, 8])
def test_one_seed_gives_one_result_whatever_the_chunks_threads_or_process(family, neighbours):
    parameters, seed = FAMILIES[family], 2**100 + 1
    trend, known = np.exp(np.arange(60) % 7 / 2)[:, None], np.linspace(0.01, 0.99, 60)
    ranges = ranges_of(parameters, SITES) ** (1 + np.arange(60) % 3 / 10)[:, None] * trend
    simulator = make_simulator(parameters, SITES, neighbours=neighbours, first=2)
    whole = simulator.draw(ranges, seed, 0, 60, known)

    copy = pickle.loads(pickle.dumps(simulator))
    with ThreadPoolExecutor(3) as pool:
        parts = [pool.submit(copy.draw, ranges[a:b], seed, a, b, known[a:b]) for a, b in pairwise(EDGES)]
    np.testing.assert_array_equal(np.vstack([part.result() for part in parts]), whole)
    np.testing.assert_array_equal(simulator.draw(ranges[7], seed, 0, 9, known[7])[7], whole[7])
    assert (simulator.draw(ranges, 1, 0, 60, known)[:, 3] != whole[:, 3]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_and_seeds_are_independent(family):
    simulator, ranges = make_simulator(FAMILIES[family], SITES), ranges_of(FAMILIES[family], SITES)
    one, two = (simulator.draw(ranges, seed, 0, 3000).mean(axis=1) for seed in (0, 1))
    correlations = np.corrcoef([one[1:], one[:-1], two[1:], two[:-1]])[np.triu_indices(4, 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(3000)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("neighbours", [None, 10])
def test_two_climates_with_one_seed_have_close_fields(family, neighbours):
    simulator = make_simulator(FAMILIES[family], SITES, neighbours=neighbours)
    ranges = ranges_of(FAMILIES[family], SITES)
    then, now = (simulator.draw(ranges * factor, 0, 0, 2000) for factor in (1, 1.25))
    assert 0.9 < np.corrcoef(then.ravel(), now.ravel())[0, 1] < 1
    assert np.corrcoef(then.mean(axis=1), now.mean(axis=1))[0, 1] > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ranges": np.ones(20)}, "do not fit"),
        ({"ranges": np.ones((2, 21))}, "do not fit"),
        ({"stop": -1}, "do not fit"),
        ({"ranges": np.full(21, np.nan)}, "missing, zero or enormous"),
        ({"ranges": np.zeros(21)}, "missing, zero or enormous"),
        ({"ranges": np.full(21, np.inf)}, "missing, zero or enormous"),
        ({"ranges": np.arange(1.0, 22)}, "same range at every site"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"given": 1.0}, "strictly between"),
        ({"given": np.nan}, "strictly between"),
        ({"given": np.full(2, 0.5)}, "strictly between"),
    ],
)
def test_bad_draws_are_refused(arguments, message):
    simulator = make_simulator(FAMILIES["brown-resnick"], SITES, first=0)
    with pytest.raises(InputError, match=message):
        simulator.draw(**{"ranges": np.ones(21), "seed": 0, "start": 0, "stop": 3} | arguments)


def test_a_value_needs_its_site():
    with pytest.raises(InputError, match="first"):
        make_simulator(FAMILIES["gaussian"], SITES).draw(np.ones(21), 0, 0, 1, given=0.5)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (scattered(0), {}, "at least one site"),
        (Sites(np.array([0, np.nan]), np.zeros(2), False), {}, "position of every site"),
        (SITES, {"neighbours": 0}, "whole number"),
        (SITES, {"neighbours": 2.5}, "whole number"),
        (SITES, {"first": 21}, "no site 21"),
        (grid(30, 10), {"neighbours": 500}, "too much time and memory"),
        (grid(100, 10), {"neighbours": 9999}, "too much time and memory"),
    ],
)
def test_bad_simulators_are_refused(sites, options, message):
    with pytest.raises(InputError, match=message):
        make_simulator(FAMILIES["maxid"], sites, **options)


@pytest.mark.parametrize(("size", "neighbours"), [(3, 1), (17, 15), (49, 20)])
@pytest.mark.parametrize("family", ["maxid", "brown-resnick"])
def test_few_sites_of_which_some_coincide_get_uniform_scores_in_any_chunks(family, size, neighbours):
    x, y = np.random.default_rng(size).random((2, size))
    x[-1], y[-1] = x[0], y[0]
    parameters = Parameters(family, (0.0,), *[2.0, 1.0, 1.0] * (family == "maxid"))
    simulator, ranges = make_simulator(parameters, Sites(x, y, False), neighbours=neighbours), np.full(size, 0.3)
    parts = np.vstack([simulator.draw(ranges, 1, start, stop) for start, stop in [(0, 1), (1, 18)]])
    scores = simulator.draw(ranges, 1, 0, 1200)
    np.testing.assert_array_equal(parts, scores[:18])
    np.testing.assert_array_equal(scores[:, 0], scores[:, -1])
    assert np.abs(scores.mean(axis=0) - 0.5).max() < 4 / np.sqrt(12 * len(scores))
