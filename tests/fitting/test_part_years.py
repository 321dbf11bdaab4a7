"""A year with gaps is a shorter block, from the labelled data to the saved model and its checks."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from xmaxid.labelled import chunks
from xmaxid.model.model import Model
from xmaxid.resampling.simulated_records import RankedRecords

YEARS, SITES = 200, 12
LEVEL = 30 - 2 * np.log(-np.log(0.99))


@pytest.fixture(scope="module")
def heat():
    """The maximum of a share f of a year of Gumbel values lies lower by log(f) scales."""
    rng = np.random.default_rng(0)
    shares = rng.choice([0.3, 1.0], (YEARS, SITES))
    coords = {"year": np.arange(YEARS) + 1800, "coverage": (("year", "station"), shares)}
    coords |= {name: ("station", rng.uniform(40, 45, SITES)) for name in ("lon", "lat")}
    return xr.DataArray(rng.gumbel(30 + 2 * np.log(shares), 2), coords, ("year", "station"), attrs={"units": "degC"})


@pytest.mark.parametrize("margins", ["auto", "local"])
def test_the_fit_and_its_scores_are_of_whole_years(heat, margins, tmp_path):
    fit = heat.maxid.fit_margins(margins=margins, trend=None)
    assert fit["gev_location"].mean() == pytest.approx(30, abs=0.15)
    assert fit["uniform"].where(heat["coverage"] < 1).mean() == pytest.approx(0.5, abs=0.03)
    xmaxid.save(fit, tmp_path / "fit.nc")
    reopened = xr.load_dataset(tmp_path / "fit.nc")
    levels, again = (own.maxid.return_level(100) for own in (fit, reopened))
    xr.testing.assert_allclose(again, levels)
    assert levels["return_level"].mean() == pytest.approx(LEVEL, abs=0.6) and "coverage" not in levels.coords
    np.testing.assert_allclose(Model.read(reopened).scores, fit["uniform"])


def test_refits_and_unseen_years_know_the_shares(heat):
    fit = heat.maxid.fit_margins(trend=None)
    assert fit.maxid.validate(period=5)["passed"].item() == pytest.approx(1, abs=0.1)
    refit, _ = RankedRecords.of(model := Model.read(fit)).draw(seed=1)
    location = refit.at(model.margin_covariates, model.frame.every_site).location
    assert location.mean() == pytest.approx(30, abs=0.25) and refit.record.shares is not None


def test_chunks_change_nothing(heat, monkeypatch):
    whole = heat.maxid.fit_margins(trend=None)
    monkeypatch.setattr(chunks, "MOST_LOADED_VALUES", 100)
    chunked = heat.chunk(station=5).maxid.fit_margins(trend=None)
    assert chunked["maxima"].chunks is not None
    xr.testing.assert_allclose(chunked["uniform"].compute(), whole["uniform"])
    xr.testing.assert_allclose(chunked.maxid.return_level(100).compute(), whole.maxid.return_level(100))


@pytest.mark.parametrize("factor", [100, np.nan])
def test_a_coverage_that_holds_no_shares_is_not_read(heat, factor):
    fit = heat.assign_coords(coverage=factor * heat["coverage"]).maxid.fit_margins(margins="local", trend=None)
    assert "margin_share" not in fit
