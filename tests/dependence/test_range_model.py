"""What every model of the range must do."""

import json

import numpy as np
import pytest

from xmaxid.dependence.range_model import LinearRange, SplineRange
from xmaxid.formula import parse

COVARIATES = {"alt": np.array([[0.0, 500.0, 2000.0]]), "year": np.array([[1990.0], [2020.0]])}
SPLINE = SplineRange.build(LinearRange("year"), parse("s(alt)").terms, COVARIATES, np.ones((2, 3), bool), ())


@pytest.mark.parametrize("model", [LinearRange("1"), LinearRange("alt + alt:year"), SPLINE])
def test_ranges_follow_the_columns_and_survive_saving(model):
    columns = model.columns(COVARIATES)
    coefficients = [5.0, *np.full(len(columns), 1e-7)]
    expected = np.exp(5 + 1e-7 * sum(columns.values(), np.zeros((1, 1))))
    settings, numbers = model.state()
    restored = type(model).restore(json.loads(json.dumps(settings)), numbers)
    np.testing.assert_allclose(restored.ranges(coefficients, COVARIATES), expected)
