import numpy as np
import pytest

from xmaxid import FitWarning
from xmaxid.labelled.repeated_codes import without_daily_codes

pytestmark = pytest.mark.filterwarnings("error")


def weather(kind, shape=(4000,), seed=0):
    rng = np.random.default_rng(seed)
    return {
        "rain": lambda: (rng.gamma(0.6, 14, shape) * (rng.random(shape) < 0.4)).round(1),
        "whole mm": lambda: (rng.gamma(0.6, 14, shape) * (rng.random(shape) < 0.4)).round(),
        "celsius": lambda: rng.normal(10, 8, shape).round(1),
        "mild coast": lambda: rng.normal(rng.uniform(6, 12), 3, shape).round(seed % 2),
        "fahrenheit": lambda: rng.normal(rng.uniform(70, 85), 7, shape).round(),
        "kelvin": lambda: rng.normal(285, 8, shape),
        "wind": lambda: (4 * rng.weibull(2, shape)).round(1) * (rng.random(shape) > 0.05),
        "humidity": lambda: rng.normal(80, 12, shape).round().clip(max=99 + seed % 2),
        "sea": lambda: rng.normal(1, 3, shape).clip(-1.8).round(1),
        "packed rain": lambda: np.where(rng.random(shape) < 0.5, -0.0004, rng.gamma(0.6, 14, shape)),
    }[kind]()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(4000,), (365, 4, 5)])
@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        *(
            ("rain", codes)
            for codes in ([-9], [-3], [-7, -8], [99.9], [888.8], [32766, 32700], [2539.746], [-9999, -5])
        ),
        *(("celsius", codes) for codes in ([99.9], [99], [-77.7], [-88.8, 88.8], [200])),
        ("whole mm", [-2]),
        ("kelvin", [0]),
        ("wind", [-1]),
        ("wind", [99]),
    ],
)
def test_a_repeated_code_is_a_gap(kind, codes, shape, dtype):
    values = weather(kind, shape).astype(dtype)
    coded, chosen = values.copy(), np.random.default_rng(1).choice(values.size, 24, replace=False)
    coded.flat[chosen], values.flat[chosen] = np.resize(codes, 24), np.nan
    with pytest.warns(FitWarning, match="code for a missing value"):
        np.testing.assert_array_equal(without_daily_codes(coded), values)


@pytest.mark.parametrize("kind", ["rain", "whole mm"])
@pytest.mark.parametrize("share", [1, 0.1])
def test_a_code_for_dry_days_or_traces_is_zero(kind, share):
    values = weather(kind)
    coded = np.where((values == 0) & (np.random.default_rng(1).random(values.shape) < share), -1, values)
    with pytest.warns(FitWarning, match="-1 .* counts as 0"):
        np.testing.assert_array_equal(without_daily_codes(coded), values)


@pytest.mark.parametrize(("kind", "code"), [("rain", 888), ("celsius", 88.8), ("celsius", -77.7)])
def test_one_long_outage_is_a_gap(kind, code):
    values = weather(kind).clip(-10)
    values[1000:1060] = code
    with pytest.warns(FitWarning, match="missing value"):
        assert np.isnan(without_daily_codes(values)).sum() == 60


def test_one_flood_that_holds_its_level_is_kept():
    values = weather("rain")
    values[1000:1060] = 640
    np.testing.assert_array_equal(without_daily_codes(values), values)


def test_months_of_minus_one_are_a_gap():
    values = weather("rain")
    values[1000:1200] = -1
    with pytest.warns(FitWarning, match="-1 .* missing value"):
        assert np.isnan(without_daily_codes(values)).sum() == 200


@pytest.mark.parametrize(
    "kind", ["rain", "whole mm", "celsius", "mild coast", "fahrenheit", "wind", "humidity", "sea", "packed rain"]
)
def test_weather_has_no_codes(kind):
    for seed in range(150):
        values = weather(kind, (365, 1) if seed % 3 else (4000, 1), seed).repeat(3, axis=1)  # As regridding does.
        assert without_daily_codes(values) is values


def test_a_total_that_was_spread_over_its_days_is_no_code():
    values = weather("rain")
    values[100:106] = 400
    assert without_daily_codes(values) is values


def test_the_few_frosts_of_a_month_in_whole_degrees_are_kept():
    month = np.r_[-2.0, -2, -2, np.arange(1, 15), np.arange(1, 15)]
    np.testing.assert_array_equal(without_daily_codes(month), month)


def test_the_frosts_of_a_winter_that_stays_near_zero_are_kept():
    counts = {-2: 9, -1: 10, 0: 19, 1: 11, 2: 16, 3: 9, 4: 6, 5: 2, 6: 4, 7: 2, 8: 1, 9: 1}
    winter = np.random.default_rng(0).permutation(np.repeat(list(counts), list(counts.values()))).astype(float)
    assert without_daily_codes(winter) is winter


def test_a_temperature_has_a_negative_code_only_far_from_all_its_values():
    mild = np.r_[np.arange(3.0, 25).repeat(40), -1, 9, -1, 9, -1]
    assert without_daily_codes(mild, is_signed=True) is mild
    tropical = np.where(mild < 0, -9, mild + 20)
    with pytest.warns(FitWarning, match="-9 .* missing value"):
        assert np.isnan(without_daily_codes(tropical, is_signed=True)).sum() == 3
