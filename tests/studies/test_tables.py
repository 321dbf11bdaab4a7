import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmaxid
from tests.studies.cases import series
from xmaxid.digits import interval


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((21.49, 6.62, 337), "21 (6.6 to 340)"),
        ((308.44, 307.91, 309.26), "308.4 (307.9 to 309.3)"),
        ((9.97, 0, np.inf), "10 (0 to inf)"),
        ((-13.9, -41.2, 25.3), "-14 (-41 to 25)"),
        ((np.inf, 2.34e9, np.inf), "inf (2.3e+09 to inf)"),
        ((np.nan,) * 3, ""),
    ],
)
def test_rounding(values, text):
    assert interval(*values) == text


@given(st.floats(-1e4, 1e4), st.floats(0.01, 100), st.floats(0.01, 100))
def test_rounding_loses_little_of_an_interval(estimate, below, above):
    values = [estimate, estimate - below, estimate + above]
    read = [float(word.strip("()")) for word in interval(*values).split() if word != "to"]
    assert read == pytest.approx(values, abs=0.06 * (below + above))


def test_results_of_every_kind():
    fit = series(1).maxid.fit(trend="gmst")
    levels = fit.maxid.return_level([10, 100], gmst=[0, 1.2])
    table, one = xmaxid.table(levels), levels.sel(period=100, gmst=0)
    assert list(table) == ["return_level", "extrapolated"] and len(table) == 4
    assert table.loc[(100, 0), "return_level"] == interval(
        *(one[name].item() for name in ("return_level", "lower", "upper"))
    )
    table = xmaxid.table(fit.maxid.attribute(35.0, factual={"gmst": 1.2}, counterfactual={"gmst": 0}, seed=1))
    assert len(table) == 1 and {"probability_ratio", "return_period (counterfactual)"} <= set(table)
    assert " to " in xmaxid.table(fit.maxid.summary()).loc["location[gmst]", "estimate"]
    assert xmaxid.table(xr.DataArray([1.23456], {"q": [0.9]}, name="theta")).loc[0.9, "theta"] == "1.235"
    with pytest.raises(xmaxid.InputError, match="summary"):
        xmaxid.table(fit)


def test_a_value_that_was_given_has_no_bounds():
    result = xr.Dataset({"event": 34.0, "event_lower": 34.0, "event_upper": 34.0})
    assert xmaxid.table(result).loc[0, "event"] == "34"


def test_only_the_rows_that_are_known_lose_their_bounds():
    rows = {"footprint": [150.4, 150, np.nan], "lower": [150.4, 60, np.nan], "upper": [150.4, 250, np.nan]}
    result = xr.Dataset({name: ("station", values) for name, values in rows.items()})
    assert xmaxid.table(result)["footprint"].tolist() == ["150.4", "150 (60 to 250)", ""]


@pytest.mark.filterwarnings("ignore:1 return period is over")
def test_periods_and_chances_beyond_the_data_keep_only_the_bound_that_says_something():
    data = series(1)
    fit, far = (
        data.maxid.fit(trend=None, shape=0),
        xr.DataArray(float(data.max() + 30 * data.std()), attrs={"units": "degC"}),
    )
    assert "at least " in xmaxid.table(fit.maxid.return_period(far))["return_period"].item()
    assert "at most " in xmaxid.table(fit.maxid.probability(far))["probability"].item()
    assert "over" not in xmaxid.table((1000 * data).maxid.fit(trend=None).maxid.return_level(10))["return_level"].item()


def test_a_long_period_that_was_asked_for_is_written_as_it_was_given():
    fit = series(1).maxid.fit(trend="year")
    result = fit.maxid.attribute(return_period=1e5, factual={"year": 2000}, counterfactual={"year": 1980})
    assert xmaxid.table(result)["return_period (factual)"].item() == "100000"
