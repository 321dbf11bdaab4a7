import numpy as np
import pytest

from xmaxid.digits import rarity_interval


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((21.49, 6.62, 337), "21 (6.6 to 340)"),
        ((1100, 140, 3.9e5), "1100 (140 to over 10000)"),
        ((1800, 54, np.inf), "1800 (54 to inf)"),
        ((2e4, 760, 5.3e12), "20000 (at least 760)"),
        ((2e6, 760, 5.3e12), "over 10000 (at least 760)"),
        ((5e4, 3e4, 9e4), "50000 (30000 to 90000)"),
        ((2e9, 3e4, np.inf), "at least 30000"),
        ((3e4, 3e4, np.inf), "at least 30000"),
        ((np.inf, 850, np.inf), "at least 850"),
        ((2e9, np.nan, np.nan), "2.000e+09"),
        ((2e4, 1e-9, 1e12), "over 10000 (under 0.0001 to over 10000)"),
        ((3e-6, 1e-6, 8e-6), "3.0e-06 (1.0e-06 to 8.0e-06)"),
        ((3e-6, 0, 8e-5), "3.0e-06 (at most 8.0e-05)"),
        ((3e-7, 1e-20, 0.021), "under 0.0001 (at most 0.021)"),
        ((0, 0, 0.021), "at most 0.021"),
        ((0.02, 1e-9, 0.5), "0.020 (under 0.0001 to 0.50)"),
    ],
)
def test_an_extreme_period_or_ratio_is_written_as_far_as_its_bounds_tell_it(values, text):
    assert rarity_interval(*values) == text
