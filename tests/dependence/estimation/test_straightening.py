import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.straightening import Straightening
from xmaxid.dependence.likelihood import PairData
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites
from xmaxid.optimize import Point, corrected

RNG = np.random.default_rng(0)
PAIRS = choose_pairs(Sites(*RNG.random((2, 6)), False), "all", None)
SPACE = Space(PairData(RNG.random((9, 6)), {"alt": RNG.random((1, 6))}, PAIRS), "gaussian", ["smoothness"], None)
STRAIGHTENING = Straightening(SPACE)
CURVATURE = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])


def bowl(x):
    return Point(x, -x @ CURVATURE @ x / 2, -CURVATURE @ x, CURVATURE)


@given(st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_every_point_within_the_bounds_is_reached_from_one_within_them(shares):
    x = np.clip(SPACE.lower + shares * (SPACE.upper - SPACE.lower), SPACE.lower, SPACE.upper)
    straight = STRAIGHTENING.straight(x)
    assert (straight >= SPACE.lower).all() and (straight <= SPACE.upper).all()
    back = STRAIGHTENING.of(bowl)(straight).original.x
    assert back == pytest.approx(x, abs=1e-8)
    on_bound = (x == SPACE.lower) | (x == SPACE.upper)
    np.testing.assert_array_equal(back[on_bound], x[on_bound])


def test_the_gradient_is_that_of_the_straight_coordinates():
    function, at = STRAIGHTENING.of(bowl), np.array([-1.0, 2.0, -0.4])
    slopes = [(function(at + step).value - function(at - step).value) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert function(at).gradient == pytest.approx(slopes, rel=1e-6)


def test_a_correction_stands_for_the_same_curvature_in_both_coordinates():
    x, correction = np.array([-1.0, 2.0, -0.4]), np.diag([0.5, 1.0, 3.0])
    curvature = corrected(CURVATURE, correction, 0.0)
    straight = STRAIGHTENING.straight(x)
    expected = STRAIGHTENING.of(lambda x: Point(x, 0.0, 0 * x, curvature))(straight).information
    information = STRAIGHTENING.of(bowl)(straight).information
    assert corrected(information, STRAIGHTENING.correction(bowl(x), correction, 0.0), 0.0) == pytest.approx(expected)
