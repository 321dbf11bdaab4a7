"""New places borrow from the fitted sites around them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from benchmarks import new_places as known
from tests.cases import quietly, reopened
from xmaxid.labelled import chunks
from xmaxid.model.model import Model

YEARS = [known.FIRST, known.LAST]


def fit(data, **options):
    with quietly():
        return data.maxid.fit_margins(**options)


def beside(data):
    return xr.Dataset(coords={"lon": ("place", data["lon"].values + 1e-3), "lat": ("place", data["lat"].values)})


def change(model, **at):
    return model.maxid.return_level(2, year=YEARS, predictive=False, **at)["return_level"].diff("year").values.ravel()


@pytest.fixture(scope="module")
def network():
    return known.network("heat", 0.9, 0)


@pytest.fixture(scope="module")
def model(network):
    return fit(network[0], trend="year")


@pytest.mark.parametrize("stations", [6, 100])
def test_a_place_beside_a_station_has_its_trend_and_scale(network, stations):
    data = network[0].isel(site=slice(stations))
    data = data + (data["year"] - 1980) / 30 * (np.arange(stations) % 3 * xr.ones_like(data["lon"]))
    model = fit(data, trend="year")
    assert change(model).std() > 1
    np.testing.assert_allclose(change(model, at=beside(data)), change(model), atol=0.02)
    own, near = (
        model.maxid.return_level([2, 100], year=1980, at=at, predictive=False)["return_level"]
        for at in (None, beside(data))
    )
    np.testing.assert_allclose(near.diff("period"), own.diff("period"), rtol=0.01)


@pytest.mark.parametrize(("regional_share", "most"), [(0.9, 0.97), (0.0, 1.05)])
def test_borrowing_helps_where_neighbours_are_alike_and_does_no_harm_elsewhere(regional_share, most):
    errors = np.zeros(2)
    for seed in range(3):
        data, places, truth = known.network("heat", regional_share, seed)
        margins, anywhere = Model.read(fit(data)).parametric, slice(known.PLACES // 2)
        covariates = {name: places[name].values[anywhere] for name in ("lon", "lat")} | {"year": np.c_[YEARS]}
        for index, own in enumerate((margins, replace(margins, neighbours=None))):
            errors[index] += np.square(own.at(covariates, -1).return_level(100) - truth[:, anywhere]).sum()
    assert errors[0] < most * errors[1]


def test_bounds_at_new_places_cover():
    with quietly():
        shares = np.mean([known.covered("heat", 0.5, seed) for seed in range(4)], axis=0)
    assert (shares > 0.85).all() and shares.mean() < 0.99


def test_an_answer_does_not_hang_on_the_other_places_or_on_saving(network, model, tmp_path):
    places = network[1]
    together = model.maxid.return_level(100, at=places, year=2000).isel(place=[3])
    alone = reopened(model, tmp_path).maxid.return_level(100, at=places.isel(place=[3]), year=2000)
    xr.testing.assert_allclose(alone, together)


def test_a_mesh_in_chunks_reads_the_values_of_the_neighbours(network, monkeypatch):
    data, places, _ = network
    question = {"at": places.isel(place=[3, 40]), "year": 2000}
    expected = fit(data, margins="pooled-mesh").maxid.return_level(100, **question)
    monkeypatch.setattr(chunks, "MOST_LOADED_VALUES", 1000)
    chunked = fit(data.chunk(site=20), margins="pooled-mesh")
    assert Model.read(chunked).parametric.chunked_values is not None
    xr.testing.assert_allclose(chunked.maxid.return_level(100, **question), expected, rtol=1e-4)


def test_the_map_has_no_steps(model):
    path = xr.Dataset(coords={"lon": ("place", np.linspace(-3, 14, 20_000)), "lat": ("place", np.full(20_000, 44.0))})
    steps = np.abs(np.diff(change(model, at=path)))
    assert steps.max() < 0.02


def test_stations_at_one_place_count_alike(network):
    data = network[0].isel(site=slice(20))
    twins = xr.concat([data, data + (data["year"] - 1980) / 30], "site")
    model = fit(twins, trend="year")
    np.testing.assert_allclose(change(model, at=beside(data)), change(model).reshape(2, -1).mean(axis=0), atol=0.02)


def test_smooth_margins_keep_to_their_formulas(network):
    model = fit(network[0], margins="smooth", location="s(lon, lat) + site + site:year")
    assert np.ptp(change(model)) > 0.5 and np.ptp(change(model, at=beside(network[0]))) < 1e-6


def test_regions_and_replicates_keep_the_pattern_too(network):
    data = network[0].isel(site=slice(20))
    data = data + (data["year"] - 1980) / 15 * (np.arange(20) % 2 * xr.ones_like(data["lon"]))
    climates = {"factual": {"year": known.LAST}, "counterfactual": {"year": known.FIRST}, "predictive": False}
    places = beside(data).isel(place=[1, 3, 5])
    with quietly():
        model = data.maxid.fit(trend="year", model="gaussian")
        booted = model.maxid.bootstrap(39, seed=0)
        region = booted.maxid.attribute(30.0, statistic="mean", at=places, n=500, seed=0, **climates)
        between = {"at": network[1].isel(place=slice(10)), "statistic": "site"}
        plain, drawn = (own.maxid.attribute(30.0, **between, **climates) for own in (model, booted))
    assert region["intensity_change"] == pytest.approx(change(model)[[1, 3, 5]].mean(), abs=0.3)
    assert region["intensity_change_lower"] < region["intensity_change"] < region["intensity_change_upper"]
    plain, drawn = (own["intensity_change_upper"] - own["intensity_change_lower"] for own in (plain, drawn))
    assert 0.7 < (drawn / plain).median() < 1.4


def test_bounds_are_wider_where_a_place_may_be_like_an_unlike_station():
    data = known.network("heat", 0.0, 1)[0]
    others = np.hypot(data["lon"] - data["lon"][0], data["lat"] - data["lat"][0])[1:]
    path = {"lon": data["lon"].item(0) + np.linspace(0.01, 0.5, 20) * others.min().item(), "lat": data["lat"].item(0)}
    widths = []
    for extra in (0, 12):
        model = fit(data + (data["year"] - 1980) / 60 * extra * (data["lon"] == data["lon"][0]), trend="year")
        levels = model.maxid.return_level(2, at=xr.Dataset(coords=path), year=known.LAST)
        widths.append(levels["upper"] - levels["lower"])
    assert (widths[1] / widths[0]).max() > 1.3
