import json
from dataclasses import astuple

import numpy as np
import pytest
from scipy.stats import t

from tests.margins.additive.cases import network
from xmaxid.margins.additive.recipes import SMOOTH
from xmaxid.model.migrations import from_smooth


def answers(fit, covariates):
    site = np.arange(-1, len(fit.has_data))[:, None, None]
    return [
        *astuple(fit.at(covariates, site)),
        *fit.return_level(100, covariates, site),
        *fit.return_period(35, covariates, site),
        fit.joint_law([covariates], site).unseen,
    ]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ({"sites": 1}, {"trend": None}),
        ({"sites": 14, "kind": "rain"}, {}),
        ({"sites": 14, "lon": np.linspace(-170, 170, 14)}, {"shape": "site"}),
        ({"sites": 14}, {"location": "te(lon, lat, k=3) + alt:year + ti(alt, year, k=3)", "log_scale": "s(year)"}),
    ],
)
def test_a_restored_model_answers_alike(case, options):
    data = network(years=25, **case)
    fit = data.fit(**options)
    settings, arrays = fit.state()
    sizes = {}
    for dims, array in arrays.values():
        assert array.dtype in (np.float64, np.int32, np.int8) and np.isfinite(array).all()
        assert all(sizes.setdefault(dim, size) == size for dim, size in zip(dims, array.shape, strict=True))
    stored = json.loads(json.dumps(settings, allow_nan=False))
    restored = SMOOTH.restore(
        stored, {name: array.copy() for name, (_, array) in arrays.items()}, data.values, data.covariates
    )
    for found, expected in zip(answers(restored, data.covariates), answers(fit, data.covariates), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_equal(restored.summary(), fit.summary())
    assert restored.state()[0] == settings


def test_format_1_keeps_its_meaning():
    """A state written from the manual's description, with answers worked out on paper."""
    curve = [["knots0", [3]], ["values0", [3, 1]], ["curvatures0", [3, 1]], ["penalties", [1, 1]]]
    line = [["centre", [1]], ["spread", [1]], ["penalties", [0, 1]]]
    plate = [["centre", [2]], ["spread", [2]], ["knots", [1, 2]], ["bends", [1, 1]], ["means", [3]]]
    settings = {
        "location": {"formula": "alt + ti(year) + site", "arrays": [line, curve]},
        "log_scale": {"formula": "s(x, y)", "arrays": [[*plate, ["penalties", [1, 3]]]]},
        "shape": {"formula": "1", "arrays": []},
        "degrees": [10, 4],
        "scale_bias": 0.0,
        "standard_unit": [0, 1],
        "converged": True,
        "log_likelihood": 0.0,
        "choices": [],
        "warnings": [],
        "tells_averages": False,
    }
    arrays = {
        "location_basis": [100, 50, 2000, 2010, 2020, 0, 1, 0, 0, -12, 0, 1],
        "log_scale_basis": [1, 1, 2, 2, 0, 0, 1, 0.5, 0, 0, 0, 0, 1],
        "coefficients": [20, -1, 2, 0, 1, 7, 0.25, 0.2, 0.5, -0.5],
        "freedom": np.ones(10),
        "log_smoothing": np.zeros(3),
        "has_data": [1, 1],
        "covariance": np.diag([1.0, 0, 0, 0, 0, 0, 0, 0]),
        "cross_covariance": np.zeros((2, 1, 8)),
        "level_covariance": np.full((2, 1, 1), 3.0),
        "shrinkage_covariance": np.zeros((8, 8)),
        "new_site_covariance": np.diag([8.0, 0, 0]),
    }
    old = {f"margin_{name}": np.array(array) for name, array in arrays.items()}
    new = {name: array for name, (_, array) in from_smooth(settings, old, np.ones(20, bool)).items()}
    fit = SMOOTH.restore(settings, old | new, np.zeros((20, 2)), {})
    at, site = {"alt": 200, "year": 2005, "x": 5, "y": 1}, np.array([0, -1])
    location, scale, shape = astuple(fit.at(at, site))
    np.testing.assert_allclose(location, 20 - 2 + 2 * 0.6875 + np.array([0.5, 0]))
    np.testing.assert_allclose([scale[0], shape[0]], [4 * np.exp(1.5), 0.2])
    level, lower, upper = fit.return_level(100, at, site)
    np.testing.assert_allclose([upper - level, level - lower], [t.ppf(0.975, [10, 4]) * [2, 3]] * 2)
