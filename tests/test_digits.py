import numpy as np
import pytest

from xmaxid.digits import rarity_interval


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((21.49, 6.62, 337), "21 (6.6 to 340)"),
        ((1100, 140, 3.9e5), "1100 (140 to over 10000)"),
        ((1800, 54, np.inf), "1800 (54 to inf)"),
        ((2e4, 760, 5.3e12), "over 10000 (at least 760)"),
        ((2e9, 3e4, np.inf), "over 10000"),
        ((np.inf, 850, np.inf), "at least 850"),
        ((np.inf, 2e9, np.inf), "over 10000"),
        ((2e9, np.nan, np.nan), "over 10000"),
        ((2e4, 1e-9, 1e12), "over 10000 (under 0.0001 to over 10000)"),
        ((3e-7, 1e-20, 0.021), "under 0.0001 (at most 0.021)"),
        ((0, 0, 0.021), "at most 0.021"),
        ((0.02, 1e-9, 0.5), "0.020 (under 0.0001 to 0.50)"),
    ],
)
def test_a_period_or_a_ratio_beyond_the_reach_of_data_is_not_written_as_a_number(values, text):
    assert rarity_interval(*values) == text
