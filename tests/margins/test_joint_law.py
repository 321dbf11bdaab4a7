import numpy as np
import pytest
from scipy.stats import norm, t

from xmaxid.margins.form import Form
from xmaxid.margins.joint_law import JointLaw, student_weights


@pytest.mark.parametrize("columns", [30, 400])
def test_sums_of_the_fixed_weights_have_students_bounds(columns):
    directions = np.random.default_rng(0).normal(size=(columns, 200))
    sums = student_weights(255, columns, 10) @ (directions / np.linalg.norm(directions, axis=0))
    np.testing.assert_allclose(sums.mean(axis=0), 0, atol=1e-12)
    assert sums.std(axis=0).mean() * norm.ppf(0.975) == pytest.approx(t.ppf(0.975, 10), rel=0.02)


def test_the_draws_of_each_climate_lie_about_its_own_distribution():
    change, first = [2.0, 0.1, 0.0], [20.0, 1.0, -0.1]
    law = JointLaw(np.array([change + first]), np.diag([0.01, 0, 0, 1, 0.01, 0.01])[None], np.array([30.0]), Form())
    for drawn, central, location in zip(law.distributions(), law.at(law.centre), (20, 22), strict=True):
        assert central.location == pytest.approx(location)
        assert np.median(drawn.location) == pytest.approx(location, abs=0.02)
        assert np.median(drawn.scale) == pytest.approx(central.scale, rel=0.01)
    np.testing.assert_allclose(law.predictive().centre, [first])
