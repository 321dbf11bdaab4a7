"""`fit(by=...)`: each label answers as its own fit does, and the tree saves as one file."""

import inspect

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, quietly
from xmaxid import FitWarning, InputError
from xmaxid.labelled.labels import Labels

NAMES = ["obs", "a/b c", "A/B c"]
OPTIONS = {"model": "gaussian", "margins": "local"}


@pytest.fixture(scope="module")
def data(network):
    few = network.isel(station=slice(8))
    parts = [few, few * 1.1, (few + 2).where(few["year"] > 1980)]
    return xr.concat(parts, xr.DataArray(NAMES, dims="model", name="model")).assign_attrs(network.attrs)


@pytest.fixture(scope="module")
def tree(data):
    with quietly():
        return data.maxid.fit(by="model", **OPTIONS)


@pytest.fixture(scope="module")
def own(data):
    with quietly():
        return {name: data.sel(model=name, drop=True).maxid.fit(**OPTIONS) for name in NAMES}


def test_each_label_answers_as_its_own_fit(tree, own):
    assert isinstance(tree, xr.DataTree) and len(tree.children) == 3
    for ask in (
        lambda maxid: maxid.return_level([10, 100], year=[1990, 2020]),
        lambda maxid: maxid.dependence_range(),
        lambda maxid: maxid.simulate(2, seed=1, year=2000),
        lambda maxid: maxid.empirical_extremal_coefficient(),
        lambda maxid: maxid.diagnose(sets=0)["ks_p_value"],
    ):
        joined = ask(tree.maxid)
        assert list(joined["model"].values) == NAMES
        for name in NAMES:
            xr.testing.assert_allclose(joined.sel(model=name, drop=True), ask(own[name].maxid))
    np.testing.assert_allclose(tree.maxid.log_likelihood(), [own[name].maxid.log_likelihood() for name in NAMES])


def test_every_method_of_a_model_is_there(tree):
    methods = [name for name, _ in inspect.getmembers(xmaxid.ModelAccessor, inspect.isfunction) if name[0] != "_"]
    assert "return_level" in methods and all(callable(getattr(tree.maxid, name)) for name in methods)
    with pytest.raises(InputError, match="must be True"):
        tree.maxid.return_level(10, predictive="False")


def test_tables_and_words_join(tree, own):
    pd.testing.assert_frame_equal(tree.maxid.summary().loc["a/b c"], own["a/b c"].maxid.summary())
    facts = tree.maxid.describe()
    assert facts["Dependence"] == own["obs"].maxid.describe()["Dependence"]
    assert f"model A/B c: {own['A/B c'].maxid.describe()['Data']}" in facts["Data"].splitlines()


def test_an_argument_is_matched_by_label(data, tree, own):
    event = data.sel(year=2003).isel(model=[2, 0, 1])
    with quietly():
        joined = tree.maxid.return_period(event, year=2003)
        for name in NAMES:
            alone = own[name].maxid.return_period(event.sel(model=name, drop=True), year=2003)
            xr.testing.assert_allclose(joined.sel(model=name, drop=True), alone)
        with pytest.warns(FitWarning, match="model obs gives no answer.*must have model obs"):
            lacking = tree.maxid.return_period(event.drop_sel(model="obs"), year=2003)
    assert lacking["return_period"].sel(model="obs").isnull().all() and "model obs" in lacking.attrs["warnings"]


def test_a_covariate_may_differ_by_label(data):
    rate = xr.DataArray([0.03, 0.02, 0.01], {"model": NAMES[::-1]})
    gmst = rate * (data["year"] - 1970)
    with quietly():
        tree = data.maxid.fit_margins(by="model", margins="local", trend="gmst", covariates={"gmst": gmst})
        one = {"gmst": gmst.sel(model="obs", drop=True)}
        alone = data.sel(model="obs", drop=True).maxid.fit_margins(margins="local", trend="gmst", covariates=one)
        levels = tree.maxid.return_level(10, year=2020)
    np.testing.assert_allclose(levels["gmst"].squeeze(), [0.5, 1.0, 1.5])
    expected = alone.maxid.return_level(10, year=2020)["return_level"]
    np.testing.assert_allclose(levels["return_level"].sel(model="obs"), expected)


def test_methods_that_give_models_give_trees(data, own, tmp_path):
    with quietly():
        margins = data.maxid.fit_margins(by="model", margins="local")
        whole = margins.maxid.fit_dependence(model="gaussian")
        two = margins.maxid.sel(model=NAMES[:2])
        drawn = two.maxid.bootstrap(3, seed=1, checkpoint=tmp_path / "state.nc")
    pd.testing.assert_frame_equal(whole.maxid.sel(model="a/b c").maxid.summary(), own["a/b c"].maxid.summary())
    assert [node.sizes["replicate"] for node in drawn.children.values()] == [3, 3]


@pytest.mark.parametrize("how", ["to_netcdf", "save.nc", "save.zarr"])
def test_a_tree_reopens(tree, how, tmp_path):
    path = tmp_path / how
    tree.to_netcdf(path) if how == "to_netcdf" else xmaxid.save(tree, path)
    with xr.open_datatree(path, engine="zarr" if how.endswith("zarr") else "netcdf4") as again:
        xr.testing.assert_equal(again.maxid.return_level(50, year=2000), tree.maxid.return_level(50, year=2000))


def test_a_joined_answer_is_cf(tree, tmp_path):
    assert_cf(tree.maxid.return_level([10, 100], year=2000), tmp_path)


@pytest.mark.parametrize(
    "labels",
    [
        [-1.5, 0.1],
        np.array([7, 3], "int16"),
        ["", ".."],
        ["é" * 300, "é" * 301],
        pd.to_datetime(["2001-01-01", "2002-01-01"]),
        pd.to_timedelta([1, 2], "h"),
        None,
    ],
    ids=lambda labels: str(labels)[:12],
)
def test_any_labels_on_several_dimensions(network, labels, tmp_path):
    offset = xr.DataArray([[0.0, 1], [2, 3]], {"period": ["past", "future"]}, ("period", "run"))
    offset = offset if labels is None else offset.assign_coords(run=labels)
    with quietly():
        tree = (network[{"station": [0, 1]}] + offset).maxid.fit_margins(by=["period", "run"], margins="local")
    tree.to_netcdf(tmp_path / "tree.nc")
    with xr.open_datatree(tmp_path / "tree.nc") as again:
        levels = again.maxid.return_level(10, year=2000)["return_level"].rename(data_period="by").squeeze()
        branch = again["future"].maxid.return_level(10, year=2000)["return_level"].squeeze()
        periods = again.maxid.return_period(offset + 30, year=2000)["return_period"]
    np.testing.assert_array_equal(levels["run"], offset["run"])
    np.testing.assert_allclose((levels - levels.isel(by=0, run=0)).isel(station=0), offset, atol=1e-3)
    np.testing.assert_array_equal(branch, levels.sel(by="future"))
    np.testing.assert_allclose(periods, periods.isel({periods.dims[0]: 0, "run": 0}).broadcast_like(periods), rtol=1e-2)


def test_a_node_is_a_model_and_models_make_a_tree(tree, own):
    expected = own["obs"].maxid.return_level(10, year=2000)
    xr.testing.assert_allclose(tree["obs"].maxid.return_level(10, year=2000), expected)
    made = xr.DataTree.from_dict({"x": own["obs"], "y": own["a/b c"]})
    xr.testing.assert_allclose(made.maxid.return_level(10, year=2000).sel(model="x", drop=True), expected)
    with pytest.raises(InputError, match="does not hold xmaxid models"):
        xr.DataTree().maxid.summary()


@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_failures_and_warnings_name_their_label(data, scheduler, tmp_path):
    from distributed import Client

    data = data.copy()
    data.loc["obs"] = np.nan
    data.loc[{"model": "a/b c", "year": 2000, "station": data["station"][0]}] = -9999
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    workers = dask.config.set(scheduler="threads") if scheduler == "threads" else Client(**options)
    with workers, pytest.warns(FitWarning) as caught:
        tree = data.chunk(model=1).maxid.fit_margins(by="model", margins="local")
    said = [str(one.message) for one in caught if one.category is FitWarning]
    assert any(text.startswith("model obs cannot be fitted") and "No site" in text for text in said)
    assert [text[:12] for text in said if "missing-value codes" in text] == ["model a/b c:"]
    xmaxid.save(tree, tmp_path / "tree.nc")
    with xr.open_datatree(tmp_path / "tree.nc") as again:
        levels, facts = again.maxid.return_level(10, year=2000), again.maxid.describe()
    assert levels["return_level"].count("station").values.ravel().tolist() == [0, 8, 8]
    assert levels["extrapolated"].dtype == bool and "model obs" in facts["Not fitted"]


def test_positions_may_differ_by_label(data, own):
    moved = data.assign_coords(lon=data["lon"] + xr.DataArray([0, 0.1, 0.2], dims="model"))
    with quietly():
        tree = moved.maxid.fit_margins(by="model", margins="local")
    levels = tree.maxid.return_level(10, year=2000)
    np.testing.assert_allclose(levels["lon"], moved["lon"].transpose(*levels["lon"].dims))
    expected = own["obs"].maxid.return_level(10, year=2000)["return_level"]
    np.testing.assert_allclose(levels["return_level"].sel(model="obs"), expected)
    with pytest.raises(InputError, match="positions differ by label"):
        tree.maxid.plot.return_level()


def test_bad_input_is_named(data):
    for options, message in [
        ({}, "by='model'"),
        ({"by": "station"}, "of the sites"),
        ({"by": "year"}, "is the time"),
        ({"by": "nothing"}, "not a dimension"),
        ({"by": ["model", "model"]}, "different ones"),
        ({"by": "model", "member_dim": "model"}, "Keep one"),
        ({"by": "model", "trend": "nothing"}, "^The covariate 'nothing'"),
    ]:
        with pytest.raises(InputError, match=message):
            data.maxid.fit_margins(**options)
    with pytest.raises(InputError, match="labels repeat"):
        data.assign_coords(model=["a", "a", "b"]).maxid.fit(by="model")


def test_the_labels_share_no_index(data):
    """pandas indexes are not safe to use from two threads."""
    labels = Labels.of(data, ("model",))
    first, second = (labels.share(data, key) for key in list(labels.keys)[:2])
    xr.testing.assert_identical(first, data.isel(model=0, drop=True))
    assert all(first.indexes[dim]._engine is not second.indexes[dim]._engine for dim in ("station", "year"))
