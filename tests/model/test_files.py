"""Models and results survive files, and are CF."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, cf_faults, quietly, reopened
from xmaxid import InputError
from xmaxid.model.format import unseal

CLIMATES = {"factual": {"year": 2020}, "counterfactual": {"year": 1971}}
QUESTIONS = {
    "levels": lambda m, event: m.return_level([10, 100]),
    "map": lambda m, event: m.return_level(100, at="map", year=[1980, 2020]),
    "periods": lambda m, event: m.return_period(event, year=2020),
    "ranges": lambda m, event: m.dependence_range(at="map", q=[0.5, 0.9], year=2020),
    "theta": lambda m, event: m.extremal_coefficient([0.5, 0.9], distance=[100, 500], year=2000),
    "theta of a set": lambda m, event: m.extremal_coefficient(0.9, sites=event["station"][:3], year=2000, n=200),
    "empirical theta": lambda m, event: m.empirical_extremal_coefficient([0.5, 0.9]),
    "eta": lambda m, event: m.tail_coefficient([100, 500], alt=0, year=2000),
    "fields": lambda m, event: m.simulate(2, seed=2**100),
    "extent": lambda m, event: m.extent(10, reference={"year": 1971}, year=2020, n=50, seed=1),
    "event": lambda m, event: m.event_return_period(event, statistic="mean", year=[1971, 2020], n=200, seed=1),
    "attribution": lambda m, event: m.attribute(event, statistic="mean", n=200, seed=1, **CLIMATES),
    "attribution by site": lambda m, event: m.attribute(event, statistic="site", seed=1, **CLIMATES),
    "cross-validation": lambda m, event: m.cross_validate(),
    "checks": lambda m, event: m.diagnose(sets=1),
}


@pytest.fixture(scope="module")
def awkward(network):
    """A bootstrapped model of packed data with unsorted text labels and dates."""
    data = network.assign_coords(station=[f"Zürich {(7 * n) % 16:02}" for n in range(16)]).rename(year="time")
    data = data.assign_coords(time=xr.date_range("1971", periods=50, freq="YS", calendar="noleap"))
    data.encoding = {"dtype": "int8", "scale_factor": 0.1, "add_offset": 30}
    with quietly():
        return data.maxid.fit(model="extremal-t", trend="year", log_range="alt + year").maxid.bootstrap(4, seed=1)


@pytest.fixture(scope="module")
def copies(awkward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("copies")
    awkward.to_netcdf(folder / "model.nc")
    awkward.to_zarr(folder / "model.zarr", zarr_format=2)
    again = reopened(xr.load_dataset(folder / "model.nc"), folder, "again.nc")
    return [again, xr.open_dataset(folder / "model.nc", chunks={}), xr.open_zarr(folder / "model.zarr")]


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_saved_model_answers_alike_and_in_cf(awkward, copies, question, tmp_path):
    event = awkward["maxima"].isel(time=-1)
    with quietly():
        answer = QUESTIONS[question](awkward.maxid, event)
        for copy in copies:
            xr.testing.assert_allclose(QUESTIONS[question](copy.maxid, event).compute(), answer)
    assert_cf(answer, tmp_path)


@pytest.mark.parametrize("margins", ["smooth", "local", "empirical"])
def test_models_are_cf(network, margins, tmp_path):
    shuffled = network.isel(station=np.random.default_rng(0).permutation(16))
    with quietly():
        assert_cf(shuffled.maxid.fit(margins=margins, years=(1975, 2015), free="anisotropy", model="student"), tmp_path)


def test_other_results_are_cf(awkward, copies, network, tmp_path):
    with quietly():
        test = network[:6].maxid.fit_margins(margins="empirical").maxid.test_max_stability(2, seed=1)
    xmaxid.save(copies[0], tmp_path / "saved.nc")
    assert not cf_faults(tmp_path / "saved.nc")
    for result in (awkward, test, xmaxid.make_model(network, model="gaussian", log_range=6)):
        assert_cf(result, tmp_path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.isel(station=slice(3)),
        lambda m: m.isel(station=slice(None, None, -1)),
        lambda m: m.sel(year=2000),
        lambda m: m.where(m["alt"] < 500),
        lambda m: m.assign(alpha=m["alpha"] * 2),
        lambda m: m.assign_coords(alt=m["alt"] / 1000),
        lambda m: m.assign(gev_location=m["gev_location"] + 1),
        lambda m: m.drop_vars("covariance"),
        lambda m: m.assign_attrs(xmaxid_settings=m.xmaxid_settings.replace("extremal-t", "student")),
    ],
)
def test_an_edited_model_is_refused(fitted, edit):
    with pytest.raises(InputError, match=r"edited.*at="):
        edit(fitted).maxid.return_level(10)


def test_a_later_format_is_refused(fitted):
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        fitted.assign_attrs(xmaxid_format=4).maxid.summary()
    with pytest.raises(InputError, match="not an xmaxid model"):
        xr.Dataset().maxid.summary()


def test_a_failed_save_leaves_the_earlier_file(fitted, tmp_path):
    xmaxid.save(fitted, tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    with pytest.raises(TypeError):
        xmaxid.save(fitted.assign_attrs(note=None), tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_large_variables_are_sealed_as_small_ones_are(fitted, network, monkeypatch):
    monkeypatch.setattr("xmaxid.model.format._VALUES_WORTH_A_THREAD", 10)
    again = network.maxid.fit(model="extremal-t", trend="year", log_range="alt + year")
    assert unseal(again)["digests"] == unseal(fitted)["digests"]
