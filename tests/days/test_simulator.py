"""Days between the anchors."""

import numpy as np
import pytest

from tests.days.cases import PERSISTENCE, TRUTH
from xmaxid.days.law import WEIGHTS, Law
from xmaxid.days.simulator import MOST_ANCHORS, DaySimulator, Persistence
from xmaxid.geometry.sites import Sites

GRID = Sites(*np.reshape(np.meshgrid(np.arange(30.0), np.arange(30.0)), (2, -1)) * 7, spherical=False)
ANCHORS = GRID.sample(np.arange(len(GRID)), MOST_ANCHORS)
OTHERS = np.setdiff1d(np.arange(len(GRID)), ANCHORS)
DAYS = np.ones(90)


def among(places, ranges=150.0):
    """A simulator that knows only of the anchors and these cells."""
    known = np.union1d(ANCHORS, places)
    ranges = (ranges * np.ones(len(GRID)))[..., known]
    simulator = DaySimulator.of(TRUTH, GRID.take(known), ranges, DAYS, np.searchsorted(known, ANCHORS))
    return simulator.at(np.searchsorted(known, places))


def same_sign(distance, first, second):
    """The chance for two places with these ranges, by Sheppard's formula."""
    square = (first**2 + second**2) / 2
    decays = Law.of(TRUTH.alpha, TRUTH.beta).magnitudes ** TRUTH.nu
    rhos = (1 - TRUTH.nugget) * first * second / square * np.exp(-distance / np.sqrt(square) * decays)
    return 0.5 + WEIGHTS @ np.arcsin(rhos) / np.pi


def test_cells_have_the_model_s_correlation_where_the_range_varies():
    ranges = 40 * np.exp(GRID.x / 100)
    signs = among(np.arange(len(GRID)), ranges).draw(Persistence(0, 0, 0), 1, 0, 100) > 0
    for step in (1, 4, 20):
        first = np.flatnonzero(GRID.x < 7 * (30 - step))
        expected = np.mean([same_sign(7 * step, ranges[cell], ranges[cell + step]) for cell in first])
        assert np.mean(signs[:, :, first] == signs[:, :, first + step]) == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("is_one_factor", [True, False])
def test_climates_take_turns(is_one_factor):
    pair = OTHERS[[100, 103]]
    ranges = np.array([[30.0], [200.0]]) * np.ones(len(GRID))
    ranges[1, pair[1]] *= 1 if is_one_factor else 3
    signs = among(pair, ranges).draw(Persistence(0, 0, 0), 1, 0, 400) > 0
    for climate, own in enumerate(ranges[:, pair]):
        expected = same_sign(np.hypot(*GRID.separation(*pair)), *own)
        assert np.mean(signs[climate::2, :, 0] == signs[climate::2, :, 1]) == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("range_", [20.0, 150.0])
def test_other_places_are_like_anchors(range_):
    scores = among(np.arange(len(GRID)), range_).draw(Persistence(0.6, 0.5, 0), 1, 0, 100)
    for figure, error in ((scores**2, 0.01), (scores[:, 1:] * scores[:, :-1], 0.025), (scores > 2, 0.001)):
        assert figure[:, :, OTHERS].mean() == pytest.approx(figure[:, :, ANCHORS].mean(), abs=error)


def test_an_area_s_three_days_do_not_depend_on_the_other_places():
    area = OTHERS[(GRID.x[OTHERS] < 70) & (GRID.y[OTHERS] < 70)][::3]
    levels = []
    for simulator in (among(area), among(np.arange(len(GRID))).at(area)):
        means = simulator.draw(PERSISTENCE, 1, 0, 200).mean(axis=2)
        levels.append((means[:, 2:] + means[:, 1:-1] + means[:, :-2]).max(axis=1))
    assert levels[0].mean() == pytest.approx(levels[1].mean(), rel=0.01)
    assert np.corrcoef(levels)[0, 1] > 0.9


def test_a_season_rests_on_its_number_alone():
    simulator = among(OTHERS[:50])
    np.testing.assert_array_equal(simulator.draw(PERSISTENCE, 1, 0, 5)[3:], simulator.draw(PERSISTENCE, 1, 3, 5))
