import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.neighbours import coarse_to_fine, earlier_neighbours, nearby_median, stretched_points
from xmaxid.geometry.sites import Sites


def cloud(size, lattice):
    """Scattered points, or points of a small lattice, which tie and coincide."""
    points = np.random.default_rng(size).random((size, 2))
    return (6 * points).round() if lattice else points


@given(size=st.integers(1, 150), lattice=st.booleans(), given_first=st.booleans())
def test_each_point_is_the_farthest_from_those_before_it(size, lattice, given_first):
    points = cloud(size, lattice)
    order = coarse_to_fine(points, size - 1 if given_first else None)
    assert sorted(order) == list(range(size))
    assert order[0] == (size - 1 if given_first else cdist(points, [points.mean(axis=0)]).argmin())
    gaps = np.minimum.accumulate(cdist(points[order], points[order]), axis=0)
    np.testing.assert_allclose(np.diag(gaps, 1), gaps[:-1].max(axis=1))


@given(size=st.integers(1, 200), count=st.integers(1, 35), lattice=st.booleans())
def test_neighbours_are_the_nearest_earlier_points(size, count, lattice):
    points = cloud(size, lattice)
    neighbours, distances = earlier_neighbours(points, count), cdist(points, points)
    assert neighbours.shape == (size, count)
    for point in range(1, size):
        found = neighbours[point, :point]
        assert len(set(found)) == len(found)
        assert found.max() < point
        np.testing.assert_allclose(distances[point, found], np.sort(distances[point, :point])[:count])


@pytest.mark.parametrize("spherical", [False, True])
def test_stretched_points_are_as_far_apart_as_the_model_says(spherical):
    sites = Sites(*(cloud(10, False) / 2 + [179.7, 50]).T, spherical)
    parameters = Parameters("gaussian", (0.0,), anisotropy_ratio=4.0, anisotropy_angle=2.0)
    points, (first, second) = stretched_points(sites, 4.0, 2.0), np.triu_indices(10, 1)
    wanted = parameters.distance(*sites.separation(first, second))
    np.testing.assert_allclose(2 * cdist(points, points)[first, second], wanted, rtol=0.02)


def test_a_median_needs_no_three_sites():
    sites, place = Sites(np.arange(3.0), np.zeros(3), False), Sites(np.array([0.4]), np.ones(1), False)
    assert nearby_median(sites, np.array([10, 30, np.nan]), place) == 20
