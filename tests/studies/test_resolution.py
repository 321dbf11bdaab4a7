import numpy as np
import pytest

import xmaxid
from tests.cases import grid, quietly
from xmaxid import FitWarning, InputError


def fit(data):
    with quietly():
        return data.maxid.fit(model="gaussian", trend=None)


@pytest.fixture(scope="module")
def pair():
    """A fine grid, and the means of the same climate over cells three times as wide."""
    fine, other = (
        grid(np.arange(12.0), np.arange(9.0), years=80, seed=seed, model="gaussian", log_range=np.log(250))
        for seed in (1, 2)
    )
    return fit(fine), fit(other.coarsen(lon=3, lat=3).mean()), fine


def test_one_climate_at_two_resolutions_does_not_differ(pair):
    fine, coarse, data = pair
    with pytest.warns(FitWarning, match="θ at 100.* is NaN"):
        result = xmaxid.difference(fine, coarse, distance=[100, 340, 600])
    assert np.isnan(result["extremal_coefficient"][0]) and result["p_value"] > 0.05 and "12 cells" in result.averaged
    expected = xmaxid.difference(fit(data.coarsen(lon=3, lat=3).mean()), coarse, distance=[340, 600])
    np.testing.assert_allclose(result["extremal_coefficient"][1:], expected["extremal_coefficient"], atol=2e-3)
    unlike = [own.maxid.extremal_coefficient(0.9, distance=340).item() for own in (fine, coarse)]
    assert unlike[1] - unlike[0] < result["extremal_coefficient_lower"][1]
    with pytest.raises(InputError, match="resolve only the distances from 32"):
        xmaxid.difference(coarse, fine, distance=100)


def test_a_model_is_judged_at_its_own_resolution(pair):
    fine, coarse, data = pair
    huge = fit(grid([0.0, 30.0], [0.0, 30.0], model="gaussian", log_range=np.log(3000)))
    with pytest.warns(FitWarning, match="huge: Its θ is not judged"):
        table = xmaxid.evaluate({"coarse": coarse, "huge": huge, "same": fine}, against={"same": fine})
    assert table["theta_label"].tolist()[1:] == ["", "good"] and table.loc["coarse", "theta_label"] != "bad"
    alike = fit(data.coarsen(lon=3, lat=3).mean()).maxid.extremal_coefficient(0.9, distance=table.attrs["distance"])
    assert table.loc["coarse", "theta_observed"] == pytest.approx(alike.item(), abs=2e-3)
