"""What a model of years takes as an event, and the joint chance of its sites."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from xmaxid import InputError

pytestmark = pytest.mark.usefixtures("rough_bounds")
QUICK = {"statistic": "mean", "n": 500, "seed": 1, "year": 2020}


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_day_is_refused_for_a_region_and_taken_at_sites(fitted, network, calendar):
    days = xr.date_range("2019-07-24", periods=2, calendar=calendar)
    field = network.sel(year=2019, drop=True)
    spell, ask = field.expand_dims(time=days), fitted.maxid
    climates = {"factual": {"year": 2020}, "counterfactual": {"year": 1980}}
    for question in (
        lambda: ask.event_return_period(spell[0], **QUICK),
        lambda: ask.event_return_period(spell[0].mean(), **QUICK),
        lambda: ask.probability(spell, **QUICK),
        lambda: ask.probability(spell[0], statistic="site", joint=True),
        lambda: ask.extent(10, reference={"year": 1980}, event=spell[0]),
        lambda: ask.attribute(spell[0], statistic="max", **climates),
    ):
        with pytest.raises(InputError, match=r"dated 2019-07-24.*block_maxima\(region="):
            question()
    at_sites = ask.event_return_period(spell[0], statistic="site", year=2020)
    np.testing.assert_allclose(at_sites["return_period"], ask.return_period(field, year=2020)["return_period"])
    assert "a year's maxima" in ask.event_return_period(field, **QUICK).attrs["event_taken_as"]


def test_the_stamps_of_yearly_data_are_no_days(network):
    stamps = xr.date_range("1971", periods=network.sizes["year"], freq="YS") + np.timedelta64(182, "D")
    dated = network.rename(year="time").assign_coords(time=stamps)
    with quietly():
        ask = dated.isel(time=slice(-1)).maxid.fit(model="gaussian", trend="year").maxid
    for field in (dated.isel(time=10), dated.isel(time=-1)):  # A fitted year, and one that was left out.
        found, undated = (ask.event_return_period(own, **QUICK) for own in (field, field.drop_vars("time")))
        assert found["return_period"].item() == pytest.approx(undated["return_period"].item())
    with pytest.raises(InputError, match="whole years"):
        ask.event_return_period(field.assign_coords(time=np.datetime64("2001-08-15")), **QUICK)


def test_sites_pass_their_levels_together_as_often_as_in_simulated_fields(fitted):
    levels = fitted.maxid.return_level([3, 10], year=2020)["return_level"].drop_vars("year")
    levels = levels.where(levels["station"].isin(levels["station"][:3]))
    found = fitted.maxid.probability(levels, statistic="site", joint=True, year=2020, seed=1)
    fields = fitted.maxid.simulate(200_000, year=2020, seed=2)
    counted = ((fields >= levels).sum("station") == 3).mean("sample")
    np.testing.assert_allclose(found["probability"], counted, rtol=0.15)
    assert (found["sites"] == 3).all()
