"""The check on unseen years, against the same check done by hand through the public interface."""

import runpy

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, quietly
from tests.model.test_format_1 import FOLDER


@pytest.fixture(scope="module")
def holdout(shared):
    return runpy.run_path(str(shared / "design" / "holdout.py"))


@pytest.mark.parametrize("predictive", [False, True])
def test_it_gives_the_figures_of_the_independent_measure(holdout, predictive):
    data = holdout["data_sets"]()["iberia"]
    with quietly():
        expected = holdout["margins"](data, predictive=predictive)
        found = data.maxid.fit_margins().maxid.validate(predictive=predictive)
    assert found["passed"].sel(period=[100, 1000]).values == pytest.approx(
        [expected["passed_100"], expected["passed_1000"]]
    )
    for name in ("impossible", "loss", "answered"):
        assert float(found[name]) == pytest.approx(expected[name], rel=1e-5)
    assert expected["loss"] < 4.4 and expected["answered"] > 99.5
    assert ((found["lower"] <= found["passed"]) & (found["passed"] < found["upper"])).all()


def test_a_true_model_passes_and_a_wrong_shape_does_not():
    values = np.random.default_rng(0).weibull(1.0, (60, 40)) ** -0.25  # A GEV of shape 0.25.
    coords = {"year": np.arange(60), "lon": ("station", np.arange(40.0)), "lat": ("station", np.zeros(40))}
    data = xr.DataArray(values, coords, ("year", "station"))
    with quietly():
        true, gumbel = (
            data.maxid.fit_margins(trend=None, shape=shape).maxid.validate([10, 100]) for shape in (None, 0)
        )
    assert ((true["lower"] < 1) & (true["upper"] > 1)).all()
    assert gumbel["lower"].sel(period=100) > 1.5 and "log_likelihood" not in true


def test_unseen_pairs_score_a_little_below_the_fitted_ones(fitted, tmp_path):
    result = fitted.maxid.validate()
    assert 0 < result["log_likelihood"] < fitted["log_likelihood"]
    assert_cf(result, tmp_path)


@pytest.mark.parametrize("name", ["smooth", "local", "bootstrapped"])
def test_models_of_format_1_can_be_checked(name):
    with quietly():
        assert 0.5 < xr.load_dataset(FOLDER / f"{name}.nc").maxid.validate(10, folds=3)["passed"].item() < 2


@pytest.mark.parametrize("folds", [1, 2.5, 500])
def test_a_bad_number_of_folds_is_refused(fitted, folds):
    with pytest.raises(xmaxid.InputError, match="folds"):
        fitted.maxid.validate(folds=folds)


def test_a_record_too_short_to_lose_a_fold_says_so():
    with quietly():
        model = xr.DataArray(np.random.default_rng(0).gumbel(size=12), {"year": np.arange(12)}).maxid.fit_margins()
    with pytest.raises(xmaxid.InputError, match=r"without one fold.*Raise folds="):
        model.maxid.validate()


def test_a_model_in_chunks_is_checked_as_one_in_memory():
    data = xr.DataArray(
        np.random.default_rng(0).gumbel(30, 2, (40, 3)), {"year": np.arange(1981, 2021), "id": [1, 2, 3]}
    )
    with quietly():
        fit = data.maxid.fit_margins(margins="local", trend=None)
        xr.testing.assert_allclose(fit.chunk().maxid.validate(), fit.maxid.validate())
    assert "In the fitted years" in repr(fit.chunk().maxid)


def test_folds_that_are_fitted_side_by_side_give_the_same_check(network, monkeypatch):
    with quietly():
        model = network.maxid.fit_margins().maxid
        in_turn = model.validate(folds=2)
        monkeypatch.setattr("xmaxid.assessment.validation._SIDE_BY_SIDE", range(network.size + 1))
        xr.testing.assert_allclose(model.validate(folds=2), in_turn)
