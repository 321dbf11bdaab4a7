"""The scale form, a held shape and the floor at zero, against SciPy and known truths."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import genextreme, gumbel_r

import xmaxid
from tests.cases import quietly, reopened

YEARS = np.arange(1951, 2021)
WARMING = np.linspace(0, 1.2, len(YEARS))


def series(seed=0, shape=0.1, dispersion=0.3):
    values = 40 * np.exp(0.2 * WARMING) * (1 + dispersion * genextreme.rvs(-shape, size=len(YEARS), random_state=seed))
    coords = {"year": YEARS, "gmst": ("year", WARMING), "lon": 8.0, "lat": 50.0}
    return xr.DataArray(values, coords, "year", "rx1day", {"units": "mm"})


def loss(theta, values, sign=1):
    growth = np.exp(theta[3] * WARMING)
    return -genextreme.logpdf(sign * values, -theta[2], sign * theta[0] * growth, theta[1] * growth).sum()


@pytest.mark.parametrize("margins", ["smooth", "local"])
@pytest.mark.parametrize("minima", [False, True])
def test_the_scale_form_finds_scipys_maximum(margins, minima, tmp_path):
    data, sign = (80 - series(shape=-0.2, dispersion=0.1), -1) if minima else (series(), 1)
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}}
    best = minimize(loss, [40, 10, -0.05, 0], (data.values, sign), **options)
    model = data.maxid.fit_margins(margins=margins, trend="gmst", form="scale", shape_penalty=None, minima=minima)
    model, growth = reopened(model, tmp_path), np.exp(best.x[3] * WARMING)
    np.testing.assert_allclose(model["gev_location"].squeeze(), best.x[0] * growth, rtol=1e-3)
    np.testing.assert_allclose(model["gev_scale"].squeeze(), best.x[1] * growth, rtol=1e-3)
    assert float(model["aic"]) == pytest.approx(2 * best.fun + 8, abs=1e-3)
    levels = model.maxid.return_level([5, 200], gmst=[0, 1], predictive=False)["return_level"].squeeze()
    np.testing.assert_allclose(levels.sel(gmst=1) / levels.sel(gmst=0), np.exp(best.x[3]), rtol=1e-3)


@pytest.mark.parametrize("period", [1.5, 100])
def test_a_profile_bound_of_the_scale_form_lies_where_the_likelihood_has_fallen_enough(period):
    from xmaxid.margins.local.intervals import cutoff

    data, gumbel = series(), -np.log(-np.log(1 - 1 / period))
    model = data.maxid.fit_margins(margins="local", trend="gmst", form="scale")
    found = model.maxid.return_level(period, gmst=1, predictive=False).squeeze()
    for bound in (float(found["lower"]), float(found["upper"])):

        def held(theta, level=bound):
            location = level / np.exp(theta[2]) - theta[0] * np.expm1(theta[1] * gumbel) / theta[1]
            return loss([location, *theta], data.values)

        fall = minimize(held, [12, 0.1, 0.2], method="Nelder-Mead", tol=1e-8).fun - (float(model["aic"]) / 2 - 4)
        assert np.sqrt(2 * fall) == pytest.approx(cutoff(0.95, np.array([70]), 4, np.zeros(1))[0], abs=0.03)


@pytest.mark.parametrize("margins", ["smooth", "local"])
@pytest.mark.parametrize("shape", [0, "0", -0.3, "0.2"])
def test_a_held_shape_gives_scipys_fit(margins, shape):
    data = series(shape=-0.1)
    model = data.maxid.fit_margins(margins=margins, trend=None, shape=shape)
    start = {"loc": 45, "scale": 25}
    expected = genextreme.fit(data, fc=-float(shape), **start)[1:] if float(shape) else gumbel_r.fit(data)
    assert model["gev_shape"].item() == float(shape)
    assert [model["gev_location"].item(), model["gev_scale"].item()] == pytest.approx(expected, rel=1e-3)
    assert model.maxid.summary().filter(like="shape", axis=0)["status"].tolist() == ["fixed"]
    assert float(model["aic"]) == pytest.approx(
        4 - 2 * genextreme.logpdf(data, -float(shape), *expected).sum(), abs=1e-3
    )
    level = model.maxid.return_level(100, predictive=False).squeeze()
    assert level["lower"] < level["return_level"] < level["upper"]


def test_a_shape_on_its_bound_says_so():
    capped = series(shape=0).clip(max=48) + np.linspace(0, 0.01, len(YEARS))
    with quietly():
        row = capped.maxid.fit_margins(margins="smooth", trend=None).maxid.summary().loc["shape"]
    assert row["status"] == "at_bound" and np.isnan(row[["standard_error", "lower", "upper"]].astype(float)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": 1}, "text '1'"),
        ({"form": "log"}, "form='log' is unknown"),
        ({"form": "scale", "margins": "empirical"}, "form="),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xmaxid.InputError, match=message):
        series().maxid.fit_margins(**options)


def test_the_scale_form_needs_one_side_of_zero(network):
    with pytest.raises(xmaxid.InputError, match="true zero"):
        (network - network.median()).maxid.fit_margins(form="scale")


@pytest.mark.parametrize("options", [{}, {"margins": "local"}, {"margins": "smooth"}])
@pytest.mark.parametrize("minima", [False, True])
def test_rain_is_never_below_zero(options, minima, network):
    values = np.random.default_rng(0).gamma(1.5, 3, network.shape)
    rain = network.copy(data=values).assign_attrs(units="mm", standard_name="precipitation_amount")
    with quietly():
        model = rain.maxid.fit(model="gaussian", trend=None, minima=minima, **options).maxid
        levels = model.return_level([1.001, 1000])
    assert model.simulate(2000, seed=1).min() == levels["lower"].min() == 0
    assert "never to be negative" in model.describe()["Chosen from the data"]


def test_the_name_of_a_temperature_keeps_it_from_the_scale_form():
    model = series().rename("tasmax").drop_attrs().maxid.fit_margins(trend="gmst")
    assert "year" not in model["gev_scale"].dims


@pytest.mark.parametrize("margins", ["auto", "smooth"])
@pytest.mark.parametrize("minima", [False, True])
def test_the_summary_of_the_scale_form_has_the_location_in_the_datas_units(margins, minima):
    data = series(shape=-0.2, dispersion=0.1)
    with quietly():
        scale, shift = (
            data.maxid.fit_margins(margins=margins, trend="gmst", form=form, minima=minima)
            for form in ("scale", "shift")
        )
    found, expected = scale.maxid.summary(), shift.maxid.summary()
    line = found["estimate"]["location[intercept]"] + found["estimate"]["location[gmst]"] * WARMING.mean()
    assert line == pytest.approx(np.exp(np.log(scale["gev_location"]).mean().item()))
    for name in ("location[intercept]", "location[gmst]", *["scale"] * (margins == "auto")):
        error = expected["standard_error"][name]
        assert found["estimate"][name] == pytest.approx(expected["estimate"][name], abs=error)
        assert found["standard_error"][name] == pytest.approx(error, rel=0.25)


def test_one_cell_of_rain_keeps_the_maps_of_a_grid():
    model = series().expand_dims(["lat", "lon"]).maxid.fit_margins(trend="gmst")
    log_scale = model["local_log_scale_intercept"] + model["local_log_scale_gmst"] * model["gmst"]
    np.testing.assert_allclose(np.exp(log_scale).squeeze(), model["gev_scale"].squeeze())
    slope = np.gradient(model["gev_location"].squeeze(), WARMING)[34:36].mean()
    assert model["local_location_gmst"].item() == pytest.approx(slope, rel=1e-3)
