"""Functions of whole arrays, against NumPy's."""

import numpy as np

from xmaxid.kernels.simd.arrays import apply_expm1


def test_expm1_is_precise_at_every_size():
    sizes = np.geomspace(1e-200, 700, 5001)
    values = np.concatenate([sizes, -sizes, np.linspace(-3, 3, 1001), [0, -800, np.inf, -np.inf, np.nan]])
    expected = np.expm1(values)
    apply_expm1(values)
    np.testing.assert_allclose(values, expected, rtol=1e-12)
