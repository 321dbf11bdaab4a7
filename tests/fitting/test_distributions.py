"""Normal and log-normal fits against closed forms, and through all that can be done with a model."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from scipy.stats import lognorm, norm, t

import xmaxid
from tests.cases import assert_cf, quietly, reopened
from xmaxid.cli import main
from xmaxid.errors import FitWarning, InputError

each_distribution = pytest.mark.parametrize("distribution", ["normal", "lognormal"])
each_tail = pytest.mark.parametrize("minima", [False, True])
FITTED_ON = {"normal": (np.positive, np.positive), "lognormal": (np.log, np.exp)}
CLIMATES = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0.0}}
OF_A_GEV = re.compile(r"\b(gev|maxima|minima|shape|yearly m(ax|in)imum)\b", re.IGNORECASE)


def rain(seed=1, years=50, last=2025):
    """A season's total, whose logarithm has the deviation 0.25 and falls by 0.2 for each degree."""
    year = np.arange(last - years + 1, last + 1)
    gmst = 1.2 * ((year - year[0]) / (2025 - year[0])) ** 2
    values = 300 * np.exp(-0.2 * gmst + np.random.default_rng(seed).normal(0, 0.25, years))
    return xr.DataArray(values, {"year": year, "gmst": ("year", gmst)}, "year", "rain", {"units": "mm"})


def field(lon, lat, seed=2):
    """As `rain`, at dependent sites that are wetter to the east."""
    random, coords = np.random.default_rng(seed), rain().coords
    root = np.linalg.cholesky(np.exp(-np.hypot(lon[:, None] - lon, lat[:, None] - lat) / 2))
    logs = 0.1 * lon - 0.2 * coords["gmst"].values[:, None] + 0.25 * random.normal(size=(50, len(lon))) @ root.T
    coords = {**coords, "lon": ("site", lon), "lat": ("site", lat)}
    return xr.DataArray(300 * np.exp(logs), coords, ("year", "site"), "rain", {"units": "mm"})


def network():
    return field(*np.random.default_rng(0).uniform(0, 4, (2, 10)))


def true_level(period, lon, minima):
    return 300 * np.exp(0.1 * lon - 0.24 + 0.25 * (-1 if minima else 1) * norm.isf(1 / period))


def least_squares(values, gmst):
    """The mean as a function of gmst, and the deviation by maximum likelihood."""
    line = np.polynomial.Polynomial.fit(values["gmst"].values, values.values, 0 if gmst is None else 1)
    return line, float(np.std(values - line(values["gmst"])))


@pytest.fixture(scope="module")
def drought():
    return network().maxid.fit(distribution="lognormal", minima=True, trend="gmst", model="gaussian")


@each_distribution
@each_tail
@pytest.mark.parametrize("trend", [None, "gmst"])
def test_a_series_has_the_closed_form(distribution, minima, trend):
    data, (forth, back), side = rain(), FITTED_ON[distribution], -1 if minima else 1
    line, deviation = least_squares(forth(data), trend)
    fit, now = data.maxid.fit(distribution=distribution, minima=minima, trend=trend), {"gmst": 1.2} if trend else {}
    np.testing.assert_allclose(fit[f"{distribution}_location"] + 0 * data, line(data["gmst"]), rtol=1e-7)
    np.testing.assert_allclose(fit[f"{distribution}_scale"], deviation, rtol=1e-7)

    levels = back(line(1.2) + side * deviation * norm.isf([0.5, 0.1, 0.01]))
    found = fit.maxid.return_level([2, 10, 100], predictive=False, **now)
    np.testing.assert_allclose(found["return_level"], levels, rtol=1e-7)
    assert ((found["lower"] < levels) & (levels < found["upper"])).all()
    assert fit.maxid.return_period(levels[2], predictive=False, **now)["return_period"] == pytest.approx(100, rel=1e-6)

    mean = line(data["gmst"].values)
    peer = norm(mean, deviation) if distribution == "normal" else lognorm(deviation, scale=np.exp(mean))
    assert fit.maxid.log_likelihood() == pytest.approx(peer.logpdf(data).sum(), rel=1e-9)
    assert fit["aic"] == pytest.approx(2 * (2 + bool(trend) - peer.logpdf(data).sum()), rel=1e-9)
    if trend:
        ratio = 0.01 / norm.sf(side * (forth(levels[2]) - line(0)) / deviation)
        assert fit.maxid.attribute(levels[2], **CLIMATES)["probability_ratio"] == pytest.approx(ratio, rel=1e-6)
        assert fit.maxid.summary().loc["location[gmst]", "estimate"] == pytest.approx(line(1) - line(0), rel=1e-6)


@each_distribution
@each_tail
@pytest.mark.parametrize("years", [30, 70])
def test_predictive_levels_are_students(distribution, minima, years):
    data, (forth, _), periods = rain(years=years) + 300, FITTED_ON[distribution], np.array([10, 100, 1000])
    side = -1 if minima else 1
    (line, deviation), gmst = least_squares(forth(data), "gmst"), data["gmst"].values
    leverage = (1 + (1.2 - gmst.mean()) ** 2 / gmst.var()) / years
    expected = deviation * np.sqrt(years / (years - 2) * (1 + leverage)) * t.isf(1 / periods, years - 2)
    fit = data.maxid.fit(distribution=distribution, minima=minima, trend="gmst")
    levels = fit.maxid.return_level(periods, gmst=1.2)["return_level"]
    # The law of the error is normal, so it has not quite Student's tail.
    limits = [0.007, 0.007, 0.02] if years == 30 else [0.002, 0.002, 0.005]
    np.testing.assert_array_less(np.abs(side * (forth(levels) - line(1.2)) / expected - 1), limits)
    assert fit.maxid.return_period(levels[1].item(), gmst=1.2)["return_period"] == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize(("distribution", "lowest"), [("normal", [0.0] * 6), ("normal", [9.0]), ("lognormal", [2.0])])
def test_dry_and_incomplete_years_are_fitted_as_they_are(distribution, lowest):
    """A GEV would censor them, leave them out, or take them as the maxima of part of a year."""
    data = rain().assign_coords(coverage=("year", np.linspace(0.8, 1, 50)))
    data[-len(lowest) :] = lowest
    with quietly():
        fit = data.maxid.fit(distribution=distribution, trend=None)
    fitted = FITTED_ON[distribution][0](data)
    assert fit[f"{distribution}_location"] == pytest.approx(float(fitted.mean()), rel=1e-7)
    assert fit[f"{distribution}_scale"] == pytest.approx(float(fitted.std()), rel=1e-7)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_wild_value_at_either_end_is_named(factor):
    data = rain()
    data[10] *= factor
    with pytest.warns(FitWarning, match="1986, lies far beyond"):
        data.maxid.fit(distribution="lognormal", trend=None)


def test_a_normal_takes_the_scale_form_if_it_is_named():
    fit = rain().maxid.fit(distribution="normal", form="scale", trend="gmst")
    assert np.ptp((fit["normal_scale"] / fit["normal_location"]).values) < 1e-12 < np.ptp(fit["normal_scale"].values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "gamma"}, "Choose one of gev, normal, lognormal"),
        ({"distribution": "normal", "shape": 0}, "has no shape"),
        ({"distribution": "normal", "shape_penalty": 4}, "has no shape"),
        ({"distribution": "lognormal", "form": "shift"}, "trend in the logarithm"),
        ({"distribution": "normal", "margins": "empirical"}, "fits no distribution"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(InputError, match=message):
        rain().maxid.fit(**options)


@each_tail
@pytest.mark.parametrize("value", [0, -3.7])
def test_a_logarithm_needs_positive_values(value, minima):
    data = rain()
    data[4] = value
    with pytest.raises(InputError, match=f"above zero, but found {value} .*1980"):
        data.maxid.fit(distribution="lognormal", minima=minima)


@each_tail
def test_zero_is_infinitely_far_in_a_log_normal(minima):
    fit = rain().maxid.fit(distribution="lognormal", minima=minima, trend=None)
    with quietly():
        for predictive in (True, False):
            assert fit.maxid.return_period(0.0, predictive=predictive)["return_period"] == (np.inf if minima else 1)


def test_daily_data_need_a_window():
    days = pd.date_range("1996", "2025-12-31")
    daily = xr.DataArray(np.random.default_rng(1).gamma(1, 3, len(days)), {"time": days}, name="rain")
    with pytest.raises(InputError, match="one value a year"):
        daily.maxid.fit(distribution="normal")
    sources = {"gauge": daily.assign_coords(gmst=("time", (days.year - 1996) / 25))}
    options = {"year": 2025, "warming": 1, "distribution": "lognormal"}
    with pytest.raises(InputError, match="Name a window"):
        xmaxid.study(sources, {}, **options)
    with quietly():
        assert xmaxid.study(sources, {}, **options, window=30).attrs["distribution"] == "lognormal"


@each_tail
@pytest.mark.parametrize("margins", ["auto", "smooth", "local"])
def test_a_log_normal_network_is_the_normal_one_of_its_logarithm(margins, minima, tmp_path):
    data, options = network(), {"margins": margins, "minima": minima, "trend": "gmst"}
    fit = reopened(data.maxid.fit_margins(distribution="lognormal", **options), tmp_path)
    levels = fit.maxid.return_level(100, gmst=1.2)
    of_logs = np.log(data).drop_attrs().maxid.fit_margins(distribution="normal", **options)
    for name in ("return_level", "lower", "upper"):
        np.testing.assert_allclose(np.log(levels[name]), of_logs.maxid.return_level(100, gmst=1.2)[name], rtol=1e-6)
    assert fit["aic"] == pytest.approx(of_logs["aic"] + 2 * np.log(data).sum())
    assert (levels["return_level"] / true_level(100, data["lon"], minima)).mean() == pytest.approx(1, abs=0.15)


def test_a_grid_in_chunks_is_as_in_memory(monkeypatch):
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(5.0), np.arange(4.0)))
    data = field(lon, lat).set_index(site=["lat", "lon"]).unstack()
    options = {"distribution": "lognormal", "minima": True, "trend": "gmst"}
    expected = data.maxid.fit_margins(**options).maxid.return_level(50, gmst=1.2)
    monkeypatch.setattr("xmaxid.labelled.chunks.MOST_LOADED_VALUES", 100)
    fit = data.chunk(lat=2).maxid.fit_margins(**options)
    assert fit["maxima"].chunks and not [name for name in fit if re.search("gev|shape", name) and "margin" not in name]
    xr.testing.assert_allclose(fit.maxid.return_level(50, gmst=1.2).compute(), expected)
    assert (expected["return_level"] / true_level(50, data["lon"], True)).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("predictive", [False, True])
def test_simulated_droughts_are_as_rare_as_the_levels_say(drought, predictive):
    fields = drought.maxid.simulate(4000, gmst=1.2, seed=1, predictive=predictive)
    levels = drought.maxid.return_level(20, gmst=1.2, predictive=predictive)["return_level"]
    assert (fields > 0).all() and (fields < levels).mean() == pytest.approx(0.05, abs=0.008)


def test_a_regional_drought_agrees_with_simulation(drought):
    now, then = (drought.maxid.simulate(20_000, gmst=gmst, seed=1, predictive=False).mean("site") for gmst in (1.2, 0))
    event = float(now.quantile(0.2))
    with quietly():
        result = drought.maxid.attribute(event, statistic="mean", n=2000, seed=1, **CLIMATES)
    assert result["probability_ratio"] == pytest.approx(0.2 / (then < event).mean(), rel=0.25)
    assert result["relative_change"] == pytest.approx(100 * (now.mean() / then.mean() - 1), abs=2)


def test_the_checks_and_the_bootstrap(drought):
    assert drought.maxid.diagnose(sets=0)["pooled_ks_statistic"] < 0.06
    checked = drought.maxid.validate().isel(period=0)
    assert checked["lower"] < 1 < checked["upper"] and checked["impossible"] == 0
    at = xr.Dataset(coords={"lon": ("place", [2.0]), "lat": ("place", [2.0])})
    fits = drought, drought.maxid.bootstrap(39, seed=1)
    plain, refitted = (fit.maxid.return_level(20, gmst=1.2, at=at) for fit in fits)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(refitted[end], plain[end], rtol=0.1)


def test_nothing_speaks_of_a_gev(drought, tmp_path):
    model, plot = drought.maxid, drought.maxid.plot
    figures = [plot.trend(0, against="gmst"), plot.return_curve(0, gmst=1.2), plot.diagnostics(sets=0)]
    texts = [text.get_text() for figure in figures for text in figure.findobj(Text)]
    plt.close("all")
    texts += [repr(model), str(model.describe()), *model.summary().index]
    assert not OF_A_GEV.findall(" ".join(texts)) and "log-normal" in repr(model)
    assert_cf(drought, tmp_path)


@each_distribution
def test_a_study_and_a_projection(distribution):
    observed, models = rain(years=70), {name: rain(seed, 150, 2050) for seed, name in enumerate("AB", 2)}
    models["wide"] = 300 * (rain(4, 150, 2050) / 300) ** 3
    options = {"distribution": distribution, "minima": True}
    with quietly():
        result = xmaxid.study({"gauge": observed}, models, year=2025, warming=1.2, return_period=10, **options)
    fit = observed.maxid.fit(trend="gmst", **options)
    ratio = fit.maxid.attribute(return_period=10, **CLIMATES)["probability_ratio"]
    assert result["probability_ratio"].sel(source="gauge") == pytest.approx(ratio.item(), rel=1e-6)
    assert result["included"].sel(source=list(models)).values.tolist() == [True, True, False]
    assert "shape" not in result and "GEV" not in str([own.attrs for own in result.values()])
    _, deviation = least_squares(FITTED_ON[distribution][0](observed), "gmst")
    assert result["spread"].sel(source="gauge") == pytest.approx(deviation, rel=1e-6)

    fits = {name: models[name].maxid.fit(trend="gmst", **options) for name in "AB"}
    levels = xmaxid.project(fit, fits, 10, gmst=[1.2, 2.2])["return_level"].values.ravel()
    slope = -0.2 if distribution == "lognormal" else 300 * np.expm1(-0.24) / 1.2
    assert np.diff(FITTED_ON[distribution][0](levels)).item() == pytest.approx(slope, rel=0.3)
    with quietly(), pytest.raises(InputError, match="another distribution"):
        xmaxid.evaluate({"A": models["A"].maxid.fit(trend="gmst", minima=True)}, against={"gauge": fit})


def test_the_commands(tmp_path):
    for name, data in {"gauge": rain(), "model": rain(2, 100), "gmst": rain(2, 100)["gmst"]}.items():
        data.to_series().to_csv(tmp_path / f"{name}.csv")
    sources = "".join(
        f'[{group}.{name}]\nfile = "{name}.csv"\ngmst = "gmst.csv"\nunits = "mm"\n'
        for group, name in (("observations", "gauge"), ("models", "model"))
    )
    study = tmp_path / "study.toml"
    study.write_text(f'year = 2025\nwarming = 1\ndistribution = "lognormal"\nminima = true\n{sources}')
    options = ["--distribution", "lognormal", "--minima"]
    for name, given in {"fit": [str(tmp_path / "gauge.csv"), *options], "study": [str(study)]}.items():
        assert not main([name, *given, "--out", str(tmp_path / name)])
        page = (tmp_path / name / "report.html").read_text("utf-8")
        text = re.sub(r"<style.*?</style>|<[^>]*>|--minima|Temperature Maxima", " ", page, flags=re.DOTALL)
        assert "log-normal" in text and not OF_A_GEV.findall(text)


def test_a_normal_drought_that_reaches_under_zero_is_doubted():
    dry = rain().copy(data=np.random.default_rng(0).gamma(2, 30, 50))
    chance = norm.cdf(0, dry.mean(), dry.std())
    with pytest.warns(FitWarning, match=f"under zero a chance of up to {chance:.0%}"):
        fit = dry.maxid.fit(distribution="normal", minima=True, trend=None)
    assert fit.maxid.return_level(100)["return_level"] == 0
    assert "under zero" not in dry.maxid.fit(distribution="normal", trend=None).attrs.get("warnings", "")
