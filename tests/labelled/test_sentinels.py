import numpy as np
import pytest

from xmaxid.labelled.sentinels import find_sentinels


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("code", [-9999, -999, -999.9, -99.9, 9999, 999.9, 1e20, 9.96921e36, -1e30, np.inf])
def test_codes_are_found(code, dtype):
    assert find_sentinels(np.array([31.2, code, np.nan, -12.0], dtype)).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    "values",
    [[999, 1013, 1030], [20, 45, 99.9], [-99.9, -120, -80], [9999, 7000, 12_000], [-1003, -999, -995], [np.nan], []],
)
def test_real_values_are_spared(values):
    assert not find_sentinels(np.array(values, float)).any()


def test_a_chunk_of_nothing_but_the_code():
    assert find_sentinels(np.full(30, 9999.0)).all()
    assert not find_sentinels(np.array([999.0, np.nan])).any()
