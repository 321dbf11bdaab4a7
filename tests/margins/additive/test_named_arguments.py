"""A named argument fixes only itself."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly, reopened
from xmaxid.margins.additive import fitting
from xmaxid.model.model import Model

LEVEL = 60 + 15 * -np.log(-np.log(0.99))


@pytest.fixture(scope="module")
def rain():
    coords = {"year": np.arange(1991, 2021), "lat": 44 + np.arange(6.0), "lon": np.arange(6.0)}
    return xr.DataArray(np.random.default_rng(1).gumbel(60, 15, (30, 6, 6)), coords, attrs={"units": "mm"})


def margins_of(data, **named):
    return Model.read(data.maxid.fit_margins(**named)).margins


@pytest.mark.parametrize(
    "named",
    [
        {"location": "lat + site + year"},
        {"location": "s(lon, lat, k=8)"},
        {"log_scale": "year"},
        {"shape": "1"},
        {"location": "year", "log_scale": "1", "shape": "1"},
    ],
)
def test_the_rest_is_as_in_a_bare_call(rain, named, tmp_path):
    bare, model = margins_of(rain), reopened(rain.maxid.fit_margins(**named), tmp_path, "named.nc")
    margins = Model.read(model).margins
    assert (margins.kind, margins.form) == (bare.kind, bare.form) and bare.form.is_scale
    assert margins.formulas == bare.formulas | named
    assert model.maxid.summary().index.is_unique
    levels = model.maxid.return_level(100, year=2005)
    np.testing.assert_allclose(levels["return_level"], LEVEL, rtol=0.12)
    assert ((levels["lower"] < LEVEL) & (levels["upper"] > LEVEL)).mean() > 0.9


def test_a_penalty_asks_for_local_margins_in_the_automatic_form(rain):
    margins = margins_of(rain, shape_penalty=None)
    assert margins.kind == "local" and margins.form.is_scale


@pytest.mark.parametrize("location", [None, "1"])
def test_no_site_outside_the_sample_is_past_the_endpoint_of_a_common_tail(rain, location, monkeypatch):
    monkeypatch.setattr(fitting, "_FEWEST_SITES", 12)
    monkeypatch.setattr(fitting, "_MOST_SITES", 12)
    heat = rain.copy(data=30 - np.random.default_rng(2).weibull(2.5, rain.shape)).assign_attrs(units="degC")
    outside = np.setdiff1d(np.arange(36), margins_of(heat, trend=None).sample)[0]
    heat[3, outside // 6, outside % 6] = 30.3
    with quietly():
        model = heat.maxid.fit_margins(trend=None, location=location, log_scale="1", shape="1")
    assert (model["margin_status"] == 0).all() and (model["uniform"] < 1).all() and np.isfinite(model["aic"])
