"""The default trend of a single series, and of local margins."""

import numpy as np
import pytest
import xarray as xr

from xmaxid.margins.gev import Gev

YEARS = np.arange(1900, 2025)
BENT, STRAIGHT = 3 * np.clip((YEARS - 1965) / 59, 0, None), (YEARS - 1900) / 62


def series(warming, count):
    values = Gev(30 + warming[:, None], 1.0, -0.2).quantile(np.random.default_rng(0).random((len(YEARS), count)))
    return xr.DataArray(values, {"year": YEARS, "station": np.arange(count)}, attrs={"units": "degC"})


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("warming", [BENT, STRAIGHT], ids=["bent", "straight"])
def test_the_trend_bends_only_if_the_truth_does(warming, count):
    model = series(warming, count).maxid.fit_margins()
    location = model["gev_location"].mean("station").values
    assert (np.abs(np.diff(location, 2)).max() > 1e-6) == (warming is BENT)
    assert location[-1] == pytest.approx(30 + warming[-1], abs=0.5)


def test_a_curve_goes_on_as_a_line_and_a_named_line_stays_one():
    one = series(BENT, 1)
    ahead = one.maxid.fit_margins().maxid.return_level(100, year=[2024, 2044, 2064], predictive=False)
    first, second = np.diff(ahead["return_level"].values.ravel())
    assert first == pytest.approx(second) and first == pytest.approx(20 * 3 / 59, abs=0.5)
    named = one.maxid.fit_margins(trend="year")["gev_location"].values.ravel()
    assert np.abs(np.diff(named, 2)).max() < 1e-6
