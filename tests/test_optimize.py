import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der

from xmaxid.optimize import Point, Quick, maximise, newton_step

BOX = np.full(2, -5.0), np.full(2, 5.0)


@given(st.integers(0, 1000), st.integers(1, 7))
def test_a_bounded_newton_step_matches_scipy(seed, size):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size + 1, size)), rng.normal(size=size + 1)
    lower, upper = -rng.random(size) * (rng.random(size) < 0.7), rng.random(size)
    found, _ = newton_step(np.zeros(size), matrix.T @ target, matrix.T @ matrix, lower, upper)
    assert found == pytest.approx(lsq_linear(matrix, target, (lower, upper), "bvls").x, abs=1e-8)


@pytest.mark.parametrize(("bound", "expected"), [(5.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_a_curved_ridge_is_followed_to_its_top_or_to_a_bound(bound, expected):
    def ridge(x):
        residual_slopes = np.array([[-20 * x[0], 10], [-1, 0]])
        return Point(x, -rosen(x), -rosen_der(x), 2 * residual_slopes.T @ residual_slopes)

    found = maximise(ridge, np.array([-1.2, 1]), BOX[0], np.array([bound, 5]), tolerance=1e-12)
    assert found.converged and found.point.x == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_a_very_wrong_curvature_does_not_end_the_climb_early(scale):
    def hill(x):
        return Point(x, -np.sum((x - 2) ** 2), -2 * (x - 2), np.diag([2, scale]))

    found = maximise(hill, np.zeros(2), *BOX, tolerance=1e-6)
    assert found.converged and found.point.x == pytest.approx([2, 2], abs=0.01)


def test_a_top_where_the_information_vanishes_is_reached():
    def hill(x):
        gradient = -2 * (x - 2)
        return Point(x, -np.sum((x - 2) ** 2), gradient, np.outer(gradient, gradient))

    found = maximise(hill, np.array([0.0, 1.3]), *BOX, tolerance=1e-8)
    assert found.converged and found.point.x == pytest.approx([2, 2], abs=1e-3)


def test_a_steep_coordinate_on_its_bound_does_not_hide_the_others():
    def wall(x):
        return Point(x, -1e12 * x[0] - (x[1] - 2) ** 2, np.array([-1e12, -2 * (x[1] - 2)]), np.diag([1e24, 2]))

    found = maximise(wall, np.zeros(2), np.zeros(2), BOX[1], tolerance=1e-6)
    assert found.converged and found.point.x == pytest.approx([0, 2], abs=0.01)


@pytest.mark.parametrize("start", [0.0, 3.0])
def test_a_cliff_is_not_a_maximum(start):
    def cliff(x):
        return Point(x, x.sum() if x.sum() < 1 else np.nan, np.ones(2), np.eye(2))

    assert not maximise(cliff, np.full(2, start), *BOX, tolerance=1e-6).converged


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_noisy_quick_function_finds_the_top_and_a_broken_one_gives_way(is_broken):
    def hill(x):
        calls.append(x)
        return Point(x, -np.sum(np.cosh(x - 2)), -np.sinh(x - 2), np.diag([1.0, 3.0]))

    def quick(x):
        value = np.nan if is_broken and x[0] > 1 else 1e-4 * np.sin(1e9 * x.sum()) - np.sum(np.cosh(x - 2))
        return Point(x, value, -np.sinh(x - 2), np.diag([1.0, 3.0]))

    calls = []
    found = maximise(hill, np.zeros(2), *BOX, tolerance=1e-9, quick=Quick(quick, 3e-4))
    assert found.converged and found.point.x == pytest.approx([2, 2], abs=1e-3) and bool(calls) == is_broken


def test_a_search_ends_where_its_top_is_known():
    def hill(x):
        return Point(x, -np.sum((x - 4) ** 2), -2 * (x - 4), 2 * np.eye(2))

    found = maximise(hill, np.zeros(2), *BOX, tolerance=1e-6, is_known=lambda point: point.x.min() > 1)
    assert found.converged and (found.point.x > 1).all() and (found.point.x < 3).all()
