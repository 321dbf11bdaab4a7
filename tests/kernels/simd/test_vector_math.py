"""The branch-free elementary functions, in lanes, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy.special import erfcx

from xmaxid.kernels.simd import vector_math
from xmaxid.kernels.simd.lanes import WIDTH, load, store

POSITIVE = np.append(np.linspace(0, 10, 3000), np.geomspace(10, 1e29, 500))


def mills(x):
    return erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2)


@pytest.mark.parametrize(
    ("name", "exact", "points", "tolerance"),
    [
        ("exp", np.exp, np.linspace(-649, 699, 5001), 2e-13),
        ("quick_exp2", np.exp2, np.linspace(-939, 939, 5001), 7e-9),
        ("log", np.log, np.append(np.geomspace(1e-300, 1e300, 3000), np.linspace(0.5, 2, 3000)), 2e-15),
        ("mills", mills, POSITIVE, 3e-11),
        ("quick_mills", mills, POSITIVE, 2e-9),
    ],
)
def test_relative_error_and_nan(name, exact, points, tolerance):
    function = getattr(vector_math, name)

    @numba.njit
    def apply(rows):
        for row in range(len(rows)):
            store(rows, row, function(load(rows, row)))

    rows = np.resize(np.append(points, np.nan), (len(points) // WIDTH + 1, WIDTH))
    expected = exact(rows)
    apply(rows)
    np.testing.assert_allclose(rows, expected, rtol=tolerance)
