"""The public interface on the paper's data, against values computed elsewhere."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmaxid
from tests.cases import MODEL_6, paper_log_range, quietly


@pytest.fixture(scope="module")
def scores(shared, txx):
    uniform = xr.load_dataset(shared / "data" / "ecad_uniform_scores.nc")["U"]
    return txx.sel(year=slice(1918, 2018)).copy(data=uniform.transpose(*txx.dims).values)


@pytest.fixture(scope="module")
def table_2(scores):
    return xmaxid.make_model(scores, log_range=paper_log_range(2.12 + np.log(1000), -0.31, 0.23), **MODEL_6)


def test_log_likelihood_at_table_2(table_2, scores):
    assert table_2.maxid.log_likelihood() == pytest.approx(6613.2717, abs=0.01)
    assert table_2.maxid.log_likelihood(scores.drop_attrs()[::-1]) == pytest.approx(6613.2717, abs=0.01)


def test_ranges_at_table_2(table_2):
    ranges = table_2.maxid.dependence_range(threshold=1.95, year=[1918, 2018], alt_paper=[0, 1e3, 2e3, 3e3, 4e3])
    expected = [[1589, 1166, 855, 627, 460], [1992, 1461, 1071, 786, 576]]
    np.testing.assert_allclose(ranges["dependence_range"].transpose("year", "alt_paper"), expected, rtol=0.005)


def test_every_best_fit_and_its_map(shared, scores):
    margins = scores.maxid.fit_margins(margins="uniform")
    land = xmaxid.catalog.load("elevation").sel(lon=slice(0, 25), lat=slice(43, 51)).rename("alt_paper").drop_attrs()
    rows = pd.read_csv(shared / "reference" / "dependence_fits.csv", dtype={"paper_model": str}).query("best == 1")
    for row in rows.itertuples():
        altitude = row.altitude if isinstance(row.altitude, str) else None
        with quietly():
            fit = margins.maxid.fit_dependence(
                model=row.family,
                log_range=f"{altitude} + year" if altitude else "1",
                free=["smoothness", "nugget"] if row.paper_model == "6+" else (),
            )
        assert fit["converged"] and float(fit["log_likelihood"]) == pytest.approx(row.log_likelihood, abs=0.01), row
        if altitude:
            effects = fit.maxid.summary().loc[[f"log_range[{altitude}]", "log_range[year]"]]
            expected = [row.per_km_altitude, row.per_unit_t]
            np.testing.assert_allclose(effects["estimate"] * [1000, 102], expected, atol=0.005)
            if not np.isnan(row.se_t):
                expected = [row.se_altitude, row.se_t]
                np.testing.assert_allclose(effects["standard_error"] * [1000, 102], expected, rtol=0.05)
        ranges = fit.maxid.dependence_range(at=land if altitude == "alt_paper" else "map", year=2018)
        found = ranges[["dependence_range", "lower", "upper"]].to_array()
        assert (np.isfinite(found) == ranges["dependence_range"].notnull()).all() and found.notnull().mean() > 0.5


def test_sion_is_named_and_left_out(txx):
    with pytest.warns(xmaxid.FitWarning, match=r"10 at station 1661 \(SION 1\) in 2019"):
        fit = txx.maxid.fit_margins(margins="smooth", log_scale="1", shape="1")
    assert float(fit["gev_shape"].mean()) == pytest.approx(-0.21, abs=0.01)
    assert fit["outlier"].sum() == 1 and fit["maxima"].sel(station=1661, year=2019) == 10 and "SION" in fit.warnings
    assert float(
        txx.maxid.fit_margins(margins="smooth", log_scale="1", shape="1", outliers="keep")["gev_shape"].mean()
    ) == pytest.approx(-0.30, abs=0.01)


@pytest.fixture(scope="module")
def paper_model(txx):
    log_range = paper_log_range(2.12 + np.log(1000), -0.31, 0.23)
    return txx.maxid.fit(
        years=(1918, 2018),
        location="ti(lon, lat, alt_paper, k=5) + s(year, k=5)",
        margins="smooth",
        log_scale="1",
        shape="1",
        model="maxid",
        log_range="alt_paper + year",
        fixed={**MODEL_6, "log_range": log_range},
    )


def test_the_paper_s_surface_is_not_mapped_in_silence(txx):
    fit = txx.maxid.fit_margins(
        years=(1918, 2018), location="ti(lon, lat, alt, k=5) + s(year, k=5)", margins="smooth", log_scale="1", shape="1"
    )
    with pytest.warns(xmaxid.FitWarning, match="cannot be trusted"):
        assert "between them" in fit.maxid.return_level(100, lon=9, lat=49, alt=300, year=2018).warnings


@pytest.mark.parametrize(
    ("statistic", "year", "expected"),
    [("max", [1950, 2000, 2018], [201, 49, 10.5]), ("mean", [1950, 1975], [11.9, 23.0]), ("min", [1975], [1.41])],
)
@pytest.mark.usefixtures("rough_bounds")
def test_return_periods_of_2019(paper_model, txx, statistic, year, expected):
    n = 60_000 if statistic == "max" else 20_000
    found = paper_model.maxid.event_return_period(
        txx.sel(year=2019), statistic=statistic, year=year, n=n, seed=1, predictive=False
    )
    assert found["sites"] == 31
    np.testing.assert_allclose(found["return_period"], expected, rtol=0.2)


def test_return_periods_of_2019_by_station(paper_model, txx):
    found = paper_model.maxid.return_period(txx.sel(year=2019), year=[1950, 1975, 2000, 2018], predictive=False)
    expected = [[2145, 7660, 394, 66], [47.7, 82.8, 20.3, 7.3], [1.80, 2.16, 1.40, 1.12]]
    np.testing.assert_allclose(found["return_period"].sel(station=[50, 243, 849]).T, expected, rtol=0.2)
