import itertools
import warnings

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, quietly
from tests.studies.cases import daily_rain, series
from tests.studies.test_study import EVENT, bounded
from xmaxid import FitWarning, InputError
from xmaxid.studies.common_units import conversion
from xmaxid.studies.finding import finding

ASKED = EVENT | {"return_period": 20}
SPELLINGS = {
    (1, 0): "C;°C;º C;oC;℃;Â°C;deg. C;Deg C;degrees C;degree_Celsius;degrees Centigrade;Celcius;[°C]",
    (5 / 9, -160 / 9): "F;°F;deg F;Degrees Fahrenheit;℉",
    (1, -273.15): "K;k;Kelvin;deg K;degrees_K;°K",
    (0.1, 0): "0.1 degC;0.1 °C;tenths of degrees C",
}


@pytest.mark.parametrize(("expected", "spellings"), SPELLINGS.items())
def test_temperatures_in_every_spelling(expected, spellings):
    for spelling in spellings.split(";"):
        assert conversion(spelling, "degC", "It") == pytest.approx(expected), spelling


def test_units_are_those_that_any_source_states():
    heat = series(1)
    in_fahrenheit = (1.8 * heat + 32).assign_coords(gmst=(1.8 * heat["gmst"]).assign_attrs(units="°F anomaly"))
    sources = {
        "bare": heat.drop_attrs(),
        "c": heat.assign_attrs(units="C"),
        "f": in_fahrenheit.assign_attrs(units="deg F"),
    }
    with pytest.warns(FitWarning, match="bare: no units"):
        result = xmaxid.study(sources, {}, **ASKED)
    assert result["event"].units == "degC"
    for name in ("event", "intensity_change"):
        np.testing.assert_allclose(result[name][:3], result[name][0].item(), rtol=1e-4)


def test_a_source_without_units_that_cannot_have_the_others():
    rain = series(1, scale=9).rename("rain").drop_attrs(deep=False)
    with pytest.warns(FitWarning, match="metres failed.*states no units"):
        result = xmaxid.study({"gauge": rain.assign_attrs(units="mm")}, {"metres": rain / 1000}, **ASKED, keep="all")
    assert not result["included"].sel(source=["metres", "models"]).any()


def test_one_kind_of_quantity():
    wide, narrow, signed = (series(1, scale=scale).drop_attrs().rename("index") for scale in (6, 1, 25))
    with quietly():
        positive = xmaxid.study({"a": wide}, {"b": narrow}, **ASKED, keep="all", form="shift")
        unknown = xmaxid.study({"a": narrow}, {"b": wide}, **ASKED, keep="all", form="shift")
        mixed = xmaxid.study({"a": wide}, {"b": signed}, **ASKED, keep="all", form="shift")
    assert positive["relative_change"].notnull().all() and unknown["relative_change"].isnull().all()
    assert mixed["source"][mixed["relative_change"].notnull()].values.tolist() == ["a", "observations"]


@pytest.fixture(scope="module")
def sources():
    return {"seen": series(1)}, {"A": series(2, 1900, 2070), "wide": series(3, 1900, 2070, scale=4)}


def test_the_finding_writes_no_period_of_over_a_million_years(sources):
    with quietly():
        result = xmaxid.study(sources[0], {}, **ASKED)
    for period, text in ((5e4, "once in 50000 years"), (5.3e12, "once in over 10000 years")):
        assert text in finding(result.assign(return_period=period))


def test_lists_of_climates(sources, tmp_path):
    with quietly():
        result = xmaxid.study(*sources, **ASKED | {"warming": [1.2, 0.6]}, future=[0.5, 1.5], keep=["wide"])
        one = xmaxid.study(*sources, **ASKED, future=1.5, keep="wide")
    assert result["probability_ratio"].dims == ("source", "warming") and result["future_replaced"].dims[1] == "future"
    xr.testing.assert_allclose(result.sel(warming=1.2, future=1.5, drop=True), one)
    assert result["included"].values[:3].tolist() == [True, False, True] and result.finding.endswith(one.finding)
    assert bounded(one, "intensity_change", "models") == pytest.approx(bounded(one, "intensity_change", "wide"))
    assert "future_probability_ratio (1.5)" in xmaxid.table(result)
    titles = [ax.get_title() for ax in xmaxid.plot.synthesis(result).axes[::2]]
    assert [title.split(" °C")[0][-3:] for title in titles] == ["0.6", "1.2", "0.5", "1.5"]
    assert_cf(result, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["A", "B"]}, "keep='B' is unknown.*A, wide"),
        ({"warming": [1, 1]}, "only once"),
        ({"future": []}, "one climate or more"),
        ({"window": 3}, "for daily sources"),
    ],
)
def test_bad_options(sources, options, message):
    with pytest.raises(InputError, match=message):
        xmaxid.study(*sources, **ASKED | options)


def test_the_event_is_taken_from_a_year_that_is_not_fitted():
    observed = series(1)
    with quietly():
        result = xmaxid.study({"a": observed}, {}, **EVENT, fit_event_year=False)
        fit = observed.maxid.fit(trend="gmst", years=(1950, 2024))
        expected = fit.maxid.attribute(observed[-1].item(), factual={"gmst": 1.2}, counterfactual={"gmst": 0})
    assert result["return_period"] == pytest.approx(expected["return_period"][0].item(), rel=1e-4)
    assert result["probability_ratio"][0] == pytest.approx(expected["probability_ratio"].item(), rel=1e-3)


def test_only_warnings_that_matter():
    def without_gmst(data, years):
        return data.assign_coords(gmst=data["gmst"].where(~data["year"].isin(years)))

    models = {
        "early": without_gmst(series(2, 1850, slope=0.3), range(1850, 1880)),
        "gap": without_gmst(series(3, slope=0.3), [1990]),
        "out": without_gmst(series(4), [1991]),
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = xmaxid.study({"a": series(1, slope=0.3)}, models, **EVENT, return_period=3, keep=["early", "gap"])
    assert [str(own.message) for own in caught] == ["gap: The years 1990 have no gmst, and are left out."]
    assert "1850" in result["note"].sel(source="early").item() and "1991" in result["note"].sel(source="out").item()


def test_daily_sources_give_the_areas_worst_window():
    observed, model = daily_rain(1, [0.0, 1.0, 2.0, 3.0]), daily_rain(2, [0.2, 2.2])
    flux = (model / 86_400).assign_attrs(units="kg m-2 s-1").chunk(time=5000)
    regions = {"west": (-1, 1.5, -1, 2), "east": (1.5, 4, -1, 2)}
    with quietly():
        result = xmaxid.study({"a": observed}, {"b": flux}, **EVENT, region=regions, window=3, keep="all")
    assert result["included"].all() and result["event"].units == "mm" and result.finding.startswith("In west")
    west = observed.sel(lon=[0, 1]).mean(["lat", "lon"]).rolling(time=3).sum()
    assert result["event"].sel(source="a", region="west") == pytest.approx(west.sel(time="2025").max().item(), rel=1e-3)

    maxima = model.maxid.block_maxima("JJA", region="all", reduce="sum")
    maxima = maxima.assign_coords(gmst=0.03 * (maxima["year"] - 1985))
    with quietly():
        days, years = (
            xmaxid.study({"a": source}, {}, **ASKED | {"year": 2024}, **options)
            for source, options in ((model, {"months": "JJA"}), (maxima, {}))
        )
    xr.testing.assert_allclose(days["probability_ratio_upper"], years["probability_ratio_upper"], rtol=1e-4)
    with pytest.raises(InputError, match="take it on each day"):
        xmaxid.study({"a": model}, {}, **ASKED, statistic="min")


def test_only_the_events_year_may_be_incomplete():
    rain = daily_rain(1, [0.0]).isel(lat=0, lon=0)
    rain.loc["1990-01-01":"1990-08-01"], rain.loc["1990-10-01"] = np.nan, 300
    with pytest.warns(FitWarning, match="covers 5.% of 2025"), pytest.warns(FitWarning, match=r"too many gaps \(1990"):
        result = xmaxid.study({"a": rain}, {}, **EVENT)
    assert result["years"][0] == 39 and result["event"][0] == pytest.approx(rain.loc["2025"].max().item(), rel=1e-3)


@pytest.mark.parametrize("count", [2, 48])
def test_no_texts_collide(count):
    random = np.random.default_rng(count)
    models = {
        f"Model-{at} " + "of a name that is long enough to take two lines" * (at == 1): value * np.array([1, 1e-6, 1e4])
        for at, value in enumerate(np.exp(random.normal(2, 2, count)))
    }
    with quietly():
        figure = xmaxid.plot.synthesis(
            xmaxid.synthesize({"a": (np.inf, 850, np.inf)}, models, quantity="probability_ratio")
        )
    figure.draw_without_rendering()
    (ax,), (low, high) = figure.axes, figure.axes[0].get_xlim()
    ticks = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in (*ticks, *ax.get_yticklabels(), *ax.texts, ax.xaxis.label)]
    assert len(ticks) > 2 and not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_observed_daily_stations_are_screened():
    rain = xmaxid.catalog.load("sample_daily").isel(station=slice(8))
    years = rain["time"].dt.year
    rain = rain.assign_coords(gmst=0.03 * (years - 1980))
    broken = rain.copy()
    broken[0] = rain[0].where(years < 2001, 3 * rain[0])

    def change(data, **options):
        result = xmaxid.study({"gauges": data}, {}, year=2020, warming=1, return_period=10, **options)
        return result["relative_change"].sel(source="synthesis").item()

    with pytest.warns(FitWarning, match="gauges: Their neighbours cast doubt"):
        mended = change(broken)
    with quietly():
        sound, as_given = change(rain), change(broken, screen=False)
    assert abs(mended - sound) < 0.5 * (as_given - sound)


def test_the_finding_of_cold_that_becomes_impossible():
    def cold(seed, last):
        return -series(seed, 1940, last, slope=-3, shape=-0.35).assign_attrs(units="degC")

    with quietly():
        result = xmaxid.study({"a": cold(1, 2025)}, {"b": cold(2, 2100)}, **EVENT, future=3, minima=True, keep="all")
    assert "where lower is more extreme" in result.finding
    assert "By the fit to b, it becomes impossible" in finding(result, future=True)
    assert xmaxid.table(result).loc["synthesis", "future_probability_ratio"] == "0"


def test_anomalies_convert_with_no_change_of_origin():
    run = series(2, location=0)
    models = {
        "celsius": run,
        "kelvin": run.assign_attrs(units="K"),
        "by its units": (1.8 * run).assign_attrs(units="degF anomaly"),
        "by its name": (1.8 * run).assign_attrs(units="degF", standard_name="air_temperature_anomaly"),
    }
    with quietly():
        result = xmaxid.study({"a": series(1, location=0)}, models, **EVENT, return_period=10, keep="all")
    events = result["event"].sel(source=list(models))
    np.testing.assert_allclose(events, events[0].item(), rtol=1e-4)
