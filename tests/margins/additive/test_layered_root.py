"""The layers of a root, against the root that their parts add up to."""

import numpy as np
import pytest

from xmaxid.margins.additive.layered_root import covariance_of, layers_of
from xmaxid.margins.additive.prediction import Part
from xmaxid.margins.joint_law import contrasts

PLACES, COLUMNS = (1, 5), 7
COMMON, SLOPE, SURFACE, EFFECT = np.random.default_rng(0).normal(size=(4, *PLACES, COLUMNS))


def parts_in(years):
    year = np.reshape(years, (-1, 1, 1)).astype(float)
    by_year_and_place = np.sin(year * np.arange(PLACES[1])[:, None])
    return [
        Part(0, COMMON[0, 0]),
        Part(0, year * SLOPE[0, 0]),
        Part(0, SLOPE, year),
        Part(1, SURFACE),
        Part(1, EFFECT, by_year_and_place),
        Part(2, by_year_and_place * COMMON[0, 1]),
    ]


def whole_root(parts):
    terms = np.broadcast_arrays(*(part.values * (1 if part.multiplier is None else part.multiplier) for part in parts))
    return np.stack([sum(terms[:3]), sum(terms[3:5]), terms[5]], axis=-2)


@pytest.mark.parametrize("years", [[[1]], [[1, 2, 3]], [[1], [4]], [[1, 2, 3], [2]], [[2], [1, 2, 3], [4, 5, 6]]])
def test_the_covariance_is_that_of_the_whole_root(years):
    climates = [parts_in(own) for own in years]
    root = contrasts([whole_root(parts) for parts in climates])
    np.testing.assert_allclose(covariance_of(layers_of(climates, PLACES)), root @ root.mT, atol=1e-11)


def test_two_equal_climates_have_no_error_between_them():
    covariance = covariance_of(layers_of([parts_in([1.1, 2.3, 3.7]), parts_in([2.3])], PLACES))
    assert np.abs(covariance[1, :, :3, :3]).max() < 1e-25
