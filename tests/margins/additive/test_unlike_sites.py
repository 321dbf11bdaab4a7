"""Sites that are unlike their neighbours, short records, and what the layout must not change."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import reopened
from xmaxid import FitWarning
from xmaxid.margins.gev import Gev
from xmaxid.margins.screening import Status
from xmaxid.model.model import Model

YEARS = np.arange(1961, 2021)
RISE = np.clip((YEARS - 1990) / 30, 0, None)[:, None, None]
ODD = np.zeros((8, 8), bool)
ODD[[1, 4, 6], [5, 2, 6]] = True


def drawn(truth, units="degC"):
    values = truth.quantile(np.random.default_rng(0).random((len(YEARS), *ODD.shape)))
    return xr.DataArray(
        values, {"year": YEARS, "lat": 44 + np.arange(8.0), "lon": np.arange(8.0)}, attrs={"units": units}
    )


def as_stations(grid):
    stations = grid.stack(station=["lat", "lon"]).reset_index("station")
    return stations.assign_coords(station=np.arange(ODD.size))


def last_level(model):
    return model.maxid.return_level(100, year=YEARS[-1], predictive=False).squeeze()


def holds(level, truth):
    true = np.broadcast_to(truth.return_level(100), (len(YEARS), *ODD.shape))[-1].reshape(level["lower"].shape)
    return ((level["lower"] < true) & (true < level["upper"])).values.reshape(ODD.shape)


LAKES = Gev(np.where(ODD, 24, 33) + np.where(ODD, 0.5, 3) * RISE, np.where(ODD, 0.4, 1.5), -0.2)
UNLIKE = {
    "lakes": (LAKES, "degC"),
    "trend alone": (Gev(33 + np.where(ODD, 0, 4) * RISE, 1.0, -0.2), "degC"),
    "heavy tails": (Gev(50.0, 15.0, np.where(ODD, 0.45, 0.0)), "mm"),
    "narrow rain": (Gev(50.0, np.where(ODD, 5.0, 15.0), 0.1), "mm"),
}


@pytest.mark.parametrize("case", UNLIKE)
def test_bounds_hold_at_unlike_sites_and_at_the_others(case):
    truth, units = UNLIKE[case]
    covered = holds(last_level(drawn(truth, units).maxid.fit_margins()), truth)
    assert covered[ODD].sum() >= 2 and covered[~ODD].mean() > 0.85


def test_lakes_keep_their_own_warming_in_minima_and_in_a_file(tmp_path):
    model = as_stations(-drawn(LAKES)).maxid.fit_margins(minima=True)
    change = -(model["gev_location"].isel(year=-1) - model["gev_location"].isel(year=0)).values.reshape(ODD.shape)
    assert change[ODD].mean() == pytest.approx(0.5, abs=0.4) and change[~ODD].mean() == pytest.approx(3, abs=0.4)
    xr.testing.assert_allclose(last_level(reopened(model, tmp_path)), last_level(model))


def test_sites_that_are_all_alike_stay_pooled():
    model = drawn(Gev(30 + 2 * RISE, 1.5, -0.2)).maxid.fit_margins()
    assert model["margin_unlike_shares"][0] > 0.97 and model["gev_shape"].std() < 0.02


def test_a_grid_a_mesh_and_shuffled_stations_get_the_same_answers(monkeypatch):
    height = np.random.default_rng(1).uniform(0, 500, ODD.shape)
    grid = (drawn(LAKES) - height / 150).assign_coords(alt=(("lat", "lon"), height)).assign_attrs(units="degC")
    shuffled = as_stations(grid).isel(station=np.random.default_rng(2).permutation(ODD.size))
    models = [grid.maxid.fit_margins(), shuffled.maxid.fit_margins()]
    monkeypatch.setattr("xmaxid.margins.kinds.MOST_STATIONS", 10)
    models.append(shuffled.maxid.fit_margins())
    on_grid, *others = (last_level(model) for model in models)
    for other in others:
        for name in ("return_level", "lower", "upper"):
            np.testing.assert_allclose(other[name].sortby("station"), on_grid[name].values.ravel(), atol=1e-3)
    place = xr.Dataset(coords={"lon": ("place", [2.2]), "lat": ("place", [45.1])})
    between = models[0].maxid.return_level(100, year=YEARS[-1], at=place, predictive=False)
    assert between["return_level"].item() == pytest.approx(on_grid["return_level"].sel(lon=2, lat=45).item())


@pytest.mark.parametrize("years", [1, 3, 9])
def test_a_short_record_gets_the_help_of_its_neighbours(years):
    truth = Gev(60.0, 15.0, 0.1)
    rain = drawn(truth, "mm")
    rain.values[:-years, ODD] = np.nan
    model = rain.maxid.fit_margins()
    level = last_level(model)
    assert (model["margin_status"] == Status.OK).all() and holds(level, truth)[ODD].all()
    np.testing.assert_allclose(level["return_level"].values[ODD], truth.return_level(100), rtol=0.2)


def test_cells_beside_a_coast_get_their_own_side_s_answers_in_a_refit_too(tmp_path, monkeypatch):
    sea = np.broadcast_to(np.arange(12) < 5, (12, 12))
    truth = Gev(np.where(sea, 28, 33) + np.where(sea, 1, 2.5) * RISE, np.where(sea, 0.9, 1.5), -0.2)
    values = truth.quantile(np.random.default_rng(0).random((len(YEARS), *sea.shape)))
    coords = {"year": YEARS, "lat": 44 + np.arange(12) / 2, "lon": np.arange(12) / 2}
    heat = xr.DataArray(values, coords, attrs={"units": "degC"})
    model = heat.maxid.fit_margins()
    level, true = last_level(model), truth.return_level(100)[-1]
    assert ((level["lower"] < true) & (true < level["upper"]))[:, 4:6].mean() > 0.9
    margins = Model.read(reopened(model, tmp_path)).margins
    again = margins.refit(np.asarray(margins.record.values), margins.record.covariates)
    np.testing.assert_allclose(again.standard(), margins.standard(), atol=0.02)
    monkeypatch.setattr("xmaxid.margins.additive.level_ties._LEAST_T", 1e6)
    monkeypatch.setattr("xmaxid.margins.additive.edges._FEWEST_SITES", np.inf)
    untied = last_level(heat.maxid.fit_margins())
    bias, blur = (np.abs((own["return_level"] - true)[:, 4:6].mean("lat")) for own in (level, untied))
    assert (bias < 0.7 * blur).all()


@pytest.mark.parametrize("seed", range(4))
def test_one_value_on_another_level_does_not_give_a_site_a_wild_tail(seed):
    random = np.random.default_rng(seed)
    heat = drawn(Gev(30 + random.normal(0, 0.5, ODD.shape), 1.3, 0.0))
    heat.values[:-1, 1, 5] = np.nan
    heat.values[-1, 1, 5] = 20.5
    level = heat.maxid.fit_margins().maxid.return_level(100, year=YEARS[-1])["return_level"].squeeze()
    assert level[1, 5] < level.median() + 3


EAST, NORTH = np.meshgrid(np.arange(14.0), np.arange(14.0))
DEPTHS = {"coast": 6.5 + np.sin(NORTH / 3) - EAST, "ridge": 0.9 - np.abs(0.8 * EAST + 0.6 * NORTH - 9)}


def with_an_edge(depth):
    """Where the `depth` is positive it warms and varies less, about the same mean level."""
    truth = Gev(30 + np.where(depth > 0, 1, 2.5) * (RISE - RISE.mean()), np.where(depth > 0, 0.9, 1.5), -0.2)
    values = truth.quantile(np.random.default_rng(0).random((len(YEARS), *depth.shape)))
    coords = {"year": YEARS, "lat": 44 + NORTH[:, 0] / 2, "lon": 0.7 * EAST[0]}
    return xr.DataArray(values, coords, attrs={"units": "degC"}), truth.return_level(100)[-1]


@pytest.mark.parametrize("outline", DEPTHS)
def test_bounds_hold_beside_an_edge_that_the_level_does_not_show(outline, monkeypatch):
    heat, true = with_an_edge(DEPTHS[outline])
    level, is_beside = last_level(heat.maxid.fit_margins()), np.abs(DEPTHS[outline]) < 1
    monkeypatch.setattr("xmaxid.margins.additive.edges._FEWEST_SITES", np.inf)
    blurred = last_level(heat.maxid.fit_margins())
    assert ((level["lower"] < true) & (true < level["upper"])).values[is_beside].mean() > 0.8
    error, blur = (np.abs(own["return_level"] - true).values[is_beside].mean() for own in (level, blurred))
    assert error < 0.75 * blur
    width, plain_width = ((own["upper"] - own["lower"]).values[~is_beside].mean() for own in (level, blurred))
    assert width < 1.2 * plain_width


def test_edges_are_the_same_in_a_mirrored_grid_and_in_a_saved_model_s_refit(tmp_path):
    heat, _ = with_an_edge(DEPTHS["coast"])
    model, mirrored = heat.maxid.fit_margins(), heat[:, ::-1].maxid.fit_margins()
    np.testing.assert_allclose(last_level(mirrored)["upper"][::-1], last_level(model)["upper"], atol=1e-3)
    margins = Model.read(reopened(model, tmp_path)).margins
    again = margins.refit(np.asarray(margins.record.values), margins.record.covariates)
    np.testing.assert_allclose(again.standard(), margins.standard(), atol=0.02)


def test_a_site_too_dry_for_the_scale_form_is_told_the_form_that_fits_it():
    rain = drawn(Gev(50.0, 15.0, 0.1), "mm").rename("pr")
    rain.values[np.arange(len(YEARS)) % 5 < 3, 1, 5] = 0
    with pytest.warns(FitWarning, match="so often dry. To fit more of them, use form='shift'"):
        assert last_level(rain.maxid.fit_margins())["return_level"][1, 5].isnull()
    assert last_level(rain.maxid.fit_margins(form="shift"))["return_level"].notnull().all()
