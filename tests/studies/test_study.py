import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from tests.cases import assert_cf, grid, quietly, reopened
from tests.studies.cases import series, storms
from xmaxid import FitWarning, InputError

EVENT = {"year": 2025, "warming": 1.2, "seed": 1}


def bounded(result, name, source):
    return [result[name + side].sel(source=source).item() for side in ("", "_lower", "_upper")]


def test_the_storms_study(shared):
    with quietly():
        result = xmaxid.study(
            *storms(shared),
            year=2026,
            warming=1.3,
            form="scale",
            shape_penalty=None,
            return_period=40,
            keep="all",
            seed=1,
        )
    expected = pd.read_csv(shared / "reference/storms_study.csv", index_col="source")
    found = result.to_dataframe().loc[expected.index]
    np.testing.assert_allclose(found["probability_ratio"], expected["probability_ratio"], rtol=0.01)
    np.testing.assert_allclose(found["relative_change"], expected["relative_change"], atol=0.1)
    np.testing.assert_allclose(
        found[["event", "spread", "years"]], expected[["level", "dispersion", "years"]], rtol=1e-3
    )
    assert result["included"].all() and np.isfinite(bounded(result, "probability_ratio", "synthesis")).all()


def test_the_published_event_with_a_second_covariate(shared):
    era5 = storms(shared)[0]["era5"]
    nao = pd.read_csv(
        shared / "data/series/storms_study/observations/nao-djf_era5-stn.dat", sep=" ", comment="#", header=None
    )
    with quietly():
        result = xmaxid.study(
            {"era5": era5.assign_coords(nao=("year", nao[1]))}, {}, year=2026, warming=1.3, trend="gmst + nao"
        )
    found = [
        result["return_period"],
        *(bounded(result, name, "synthesis")[0] for name in ("probability_ratio", "relative_change")),
    ]
    assert found == pytest.approx([39.8, 64.9, 23.0], rel=0.03)


def test_the_published_rain_study(shared):
    def column(name):
        return pd.read_csv(shared / "data/series/rain_study" / name, index_col="year").iloc[:, 0].to_xarray()

    rain = column("rx5day-OND_chirps.csv")
    covariates = {"gmst": column("gmst_giss.csv"), "nino": column("nino34rel-djf_iersst.csv")}
    rain = rain.assign_coords({name: own.reindex_like(rain) for name, own in covariates.items()})
    with quietly():
        result = xmaxid.study(
            {"chirps": rain},
            {},
            year=2023,
            warming=1.3,
            trend="gmst + nino",
            shape_penalty=None,
            form="scale",
        )
    assert [result["return_period"], bounded(result, "relative_change", "chirps")[0]] == pytest.approx(
        [6.225, 142.63], rel=5e-3
    )


@pytest.fixture(scope="module")
def result():
    kelvin = series(3, 1850, 2070) + 273.15
    models = {
        "right": series(2, 1850, 2070),
        "kelvin": kelvin.assign_attrs(units="K"),
        "wide": series(4, 1850, 2070, scale=4, slope=9),
        "broken": series(5).drop_vars("gmst"),
    }
    with pytest.warns(FitWarning) as caught:
        result = xmaxid.study(
            {"observed": series(1, 1900)}, models, **EVENT, future=1.0, return_period=20, log_scale="1"
        )
    assert any("broken failed" in str(each.message) for each in caught)
    return result


def test_the_known_answers_lie_within_the_bounds(result):
    level = genextreme.isf(1 / 20, 0.1, 0, 1.5)
    truth = {
        "probability_ratio": 0.05 / genextreme.sf(level + 1.8, 0.1, 0, 1.5),
        "intensity_change": 1.8,
        "future_probability_ratio": genextreme.sf(level - 1.5, 0.1, 0, 1.5) / 0.05,
        "future_intensity_change": 1.5,
    }
    for name, value in truth.items():
        estimate, lower, upper = bounded(result, name, "synthesis")
        assert lower < value < upper and 0.5 < estimate / value < 2, name
    assert result["event"].sel(source="kelvin") == pytest.approx(31.8 + level, abs=1)
    assert result["future_probability_ratio"].sel(source=["observed", "observations"]).isnull().all()


def test_only_the_models_that_pass_are_combined(result):
    rows = result.to_dataframe()
    assert rows.loc["wide", "label"] == "bad" and "no coordinate 'gmst'" in rows.loc["broken", "note"]
    assert rows.index[~rows["included"]].tolist() == ["wide", "broken"] and rows.loc["right", "years"] == 176
    groups = [{name: result.sel(source=name) for name in names} for names in (["observed"], ["right", "kelvin"])]
    alone = xmaxid.synthesize(*groups, quantity="intensity_change").sel(source="synthesis")
    assert bounded(result, "intensity_change", "synthesis") == pytest.approx(
        [alone[name].item() for name in ("estimate", "lower", "upper")]
    )


def test_a_study_is_saved_whole(result, tmp_path):
    assert_cf(result, tmp_path)
    assert xmaxid.table(reopened(result, tmp_path)).equals(xmaxid.table(result))
    assert "1.2 °C" in result.finding and "20 years" in result.finding and "95% bounds" in result.finding


def test_the_event_is_the_first_observed_value_that_there_is():
    observations = {"empty": series(1) * np.nan, "short": series(2).where(lambda x: x.year < 2025), "whole": series(3)}
    with pytest.warns(FitWarning):
        result = xmaxid.study(observations, {}, **EVENT)
    assert result["event"].sel(source="whole") == pytest.approx(series(3)[-1].item())
    assert result["included"].values[:3].tolist() == [False, True, True] and "observations alone" in result.finding


def test_rain_as_a_flux_gives_the_same_answers():
    rain = series(1, scale=6).rename("rain").assign_attrs(units="mm")
    with pytest.warns(FitWarning, match="flux: .*of one day"):
        result = xmaxid.study(
            {"depth": rain}, {"flux": (rain / 86_400).assign_attrs(units="kg m-2 s-1")}, **EVENT, return_period=10
        )
    assert result.form == "scale" and result["label"].sel(source="flux") == "good"
    for name in ("intensity_change", "relative_change"):
        assert bounded(result, name, "synthesis") == pytest.approx(bounded(result, name, "depth"), rel=1e-3)


def test_warming_makes_cold_rarer_and_milder():
    cold = [-series(seed, 1850, slope=-2) for seed in (1, 2)]
    with quietly():
        result = xmaxid.study(
            {"a": cold[0]}, {"b": cold[1]}, **EVENT, future=1, return_period=10, minima=True, keep="all"
        )
    assert (
        bounded(result, "probability_ratio", "synthesis")[2]
        < 1
        > bounded(result, "future_probability_ratio", "models")[2]
    )
    assert bounded(result, "intensity_change", "synthesis")[0] == pytest.approx(2.4, abs=0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "best"}, "unknown"),
        ({"warming": -1.2}, "warming=-1.2"),
        ({"return_period": [10, 100]}, "one number"),
        ({"from": "scale"}, "Neither study nor fit takes 'from'"),
        ({"year": 2030}, "None of the observations.*no gmst for 2030"),
        ({"trend": "year"}, "must change with gmst"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        xmaxid.study({"a": series(1)}, {}, **EVENT | options)


def warming_grid(seed, lon):
    """Its maxima rise by 1.5 for each degree of warming."""
    data = grid(lon, [46.0, 48.0], years=45, seed=seed, trend=0.06, model="gaussian", log_range=np.log(300))
    return data.assign_coords(gmst=0.04 * (data["year"] - 1990))


def test_maps_cell_by_cell():
    sources = [warming_grid(seed, lon) for seed, lon in ((1, [0.0, 2.0]), (2, [0.0, 2.0]), (3, [1.0, 3.0]))]
    with pytest.warns(FitWarning, match="moved failed.*other 'lon' labels"):
        result = xmaxid.study(
            {"a": sources[0]},
            {"b": sources[1], "moved": sources[2]},
            **EVENT,
            statistic="site",
            model="gaussian",
            keep="all",
        )
    xr.testing.assert_allclose(
        result["event"].sel(source="a").reset_coords(drop=True),
        sources[0].sel(year=2025).reset_coords(drop=True).transpose("lat", "lon"),
    )
    change = result["intensity_change"].sel(source="synthesis")
    assert change.dims == ("lat", "lon") and np.allclose(change, 1.8, atol=1.2) and "of 4 sites" in result.finding
