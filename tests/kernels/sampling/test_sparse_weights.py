from dataclasses import replace

import numpy as np
import pytest

from tests.dependence.simulation.cases import FAMILIES, correlation, distances, globe, grid, ranges_of, scattered
from xmaxid.dependence.simulation.range_tables import fill_rungs, sparse_tables
from xmaxid.geometry.neighbours import earlier_neighbours

STRETCHED = replace(FAMILIES["extremal-t"], smoothness=1.5, nugget=0.1, anisotropy_ratio=2.0, anisotropy_angle=1.0)
CASES = {  # The model, its sites, and the tolerance. Over the globe the kernels' sphere is 0.5% from the ellipsoid.
    "plane": (STRETCHED, scattered(37), 1e-5),
    "region": (STRETCHED, grid(6, 100), 3e-3),
    "globe": (replace(FAMILIES["extremal-t"], log_range=(9.0,)), globe(37).take(np.arange(1, 37)), 5e-3),
    "fading": (replace(STRETCHED, log_range=(4.0,)), scattered(37), 2e-3),  # Faded neighbours get no weight.
    "intrinsic": (FAMILIES["brown-resnick"], scattered(37), 1e-5),
}


@pytest.mark.parametrize("name", CASES)
def test_weights_are_the_regression_on_the_neighbours(name):
    parameters, sites, tolerance = CASES[name]
    ranges, distance = ranges_of(parameters, sites), distances(parameters, sites)
    neighbours = earlier_neighbours(sites.cartesian(), 7)
    tables = sparse_tables(parameters, sites, ranges, neighbours, 1, name == "intrinsic")
    fill_rungs(tables, np.zeros(1, int), np.ones(1))
    covariance = correlation(parameters, distance, ranges[:, None], ranges)
    np.fill_diagonal(covariance, 1)
    if name == "intrinsic":  # A huge shared variance leaves only the increments to tell.
        covariance = 1e7 - (distance / ranges) ** parameters.smoothness
    for site in range(1, len(sites)):
        given, found = neighbours[site, :site], tables.weights[0, site]
        weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, site])
        deviation = np.sqrt(covariance[site, site] - weights @ covariance[given, site])
        np.testing.assert_allclose(found[: len(given)], weights, atol=tolerance)
        assert not found[len(given) : -1].any()
        assert found[-1] == pytest.approx(deviation, abs=tolerance)
