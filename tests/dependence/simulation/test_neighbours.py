"""The nearest-neighbour approximation."""

from dataclasses import replace

import numpy as np
import pytest

from tests.dependence.simulation.cases import FAMILIES, LIMIT, globe, grid, model, ranges_of, scattered, worst_misfit
from xmaxid.dependence.simulation.simulator import EXACT_SITES, NEIGHBOURS, make_simulator
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.streams import seed_key

MAXID = FAMILIES["maxid"]
TWICE = Sites(np.tile(scattered(20).x, 2), np.tile(scattered(20).y, 2), False)
CASES = {name: (parameters, grid(7, 150), True) for name, parameters in FAMILIES.items()} | {
    "smooth": (replace(MAXID, smoothness=2.0), grid(7, 10), False),
    "anisotropic": (replace(MAXID, anisotropy_ratio=3.0, anisotropy_angle=2.0, nugget=0.1), grid(7, 100), True),
    "negative nu": (replace(MAXID, nu=-1.0, log_range=(6.0,)), scattered(40), True),
    "globe": (replace(MAXID, log_range=(11.0,)), globe(40), False),
    "every site twice": (MAXID, TWICE, False),
}


def test_simulation_is_exact_up_to_the_stated_size_or_on_request():
    assert make_simulator(MAXID, scattered(EXACT_SITES)).neighbours is None
    assert make_simulator(MAXID, scattered(EXACT_SITES + 1)).neighbours == NEIGHBOURS
    assert make_simulator(MAXID, scattered(EXACT_SITES + 2), neighbours=EXACT_SITES + 1).neighbours is None
    assert make_simulator(MAXID, scattered(10), neighbours=4).neighbours == 4


@pytest.mark.parametrize("name", CASES)
def test_margins_and_pairs_are_within_monte_carlo_error(name):
    parameters, sites, vary = CASES[name]
    ranges = ranges_of(parameters, sites, vary)
    scores = make_simulator(parameters, sites, neighbours=20).draw(ranges, 1, 0, 3000)
    some = np.arange(0, len(sites), 2)
    assert worst_misfit(scores[:, some], parameters, sites.take(some), ranges[some]) < LIMIT


@pytest.mark.parametrize(("family", "length"), [("maxid", 1500.0), ("extremal-t", 600.0), ("brown-resnick", 300.0)])
def test_a_grid_of_many_stages_and_full_bundles_keeps_margins_and_pairs(family, length):
    parameters, sites = replace(FAMILIES[family], log_range=(np.log(length),)), grid(30, 20)
    ranges, simulator = ranges_of(parameters, sites, vary=False), make_simulator(parameters, sites)
    some = np.union1d(simulator.order[[0, 40, 300, 700, -1]], [0, 1, 30, 464, 465, 467, 495])
    scores = simulator.draw(ranges, 1, 0, 1000)
    assert worst_misfit(scores[:, some], parameters, sites.take(some), ranges[some]) < LIMIT
    np.testing.assert_array_equal(simulator.draw(ranges, 1, 998, 1000), scores[998:])


def test_a_given_site_pulls_the_others_as_in_exact_simulation():
    sites = grid(6, 150)
    ranges = ranges_of(MAXID, sites)
    exact, approximate = (
        make_simulator(MAXID, sites, neighbours=count, first=7).draw(ranges, 2, 0, 3000, given=0.99)
        for count in (None, 20)
    )
    assert (approximate[:, 7] == 0.99).all()
    assert (np.abs(exact.mean(axis=0) - approximate.mean(axis=0)) <= 4 * exact.std(axis=0) * np.sqrt(2 / 3000)).all()


@pytest.mark.parametrize("smoothness", [1.0, 1.9])
def test_a_short_range_keeps_margins_and_pairs_although_far_sites_are_left_out(smoothness):
    parameters, sites = model("maxid", 2.0, 0.5, 1.0, length=12.0, smoothness=smoothness), grid(12, 10)
    ranges = ranges_of(parameters, sites, vary=False)
    scores = make_simulator(parameters, sites, neighbours=20).draw(ranges, 1, 0, 2500)
    some = np.r_[0:4, 12:15, 64:69, 76:80, 140:144]
    assert worst_misfit(scores[:, some], parameters, sites.take(some), ranges[some]) < LIMIT


def test_short_range_fields_do_not_depend_on_which_tables_were_filled_together():
    parameters, sites = model("maxid", 2.0, 0.5, 1.0, length=12.0), grid(9, 10)
    ranges = np.outer([40.0, 12.0, 3.0], np.ones(len(sites)))
    together, apart = (make_simulator(parameters, sites, neighbours=20) for _ in range(2))
    expected = together.draw(ranges, 1, 0, 3)
    for at in (2, 0, 1):
        np.testing.assert_array_equal(apart.draw(ranges[at], 1, at, at + 1)[0], expected[at])


@pytest.mark.parametrize("length", [12.0, 1000.0])
def test_a_function_has_the_value_that_it_was_given_although_faint_ancestors_are_left_out(length):
    parameters, sites, count = FAMILIES["extremal-t"], grid(40, 10), 200
    simulator, at = make_simulator(parameters, sites), np.random.default_rng(0).integers(len(sites), size=count)
    rows = simulator.ordered(np.full(len(sites), length), 1)
    functions = simulator.functions(rows, seed_key(1), 0, at, np.full(count, 2.5), np.ones(count))
    assert functions[np.arange(count), at] == pytest.approx(2.5, abs=0.01)
