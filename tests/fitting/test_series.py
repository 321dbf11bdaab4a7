"""Data with no position, and single sites, get margins alone."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import genextreme

import xmaxid
from tests.cases import assert_cf, quietly, reopened
from xmaxid import InputError
from xmaxid.cli import main

PLAIN = {"margins": "local", "trend": None, "shape_penalty": None}
CLIMATES = {"factual": {"year": 2020}, "counterfactual": {"year": 1961}}


@pytest.fixture(scope="module")
def basins():
    years = np.arange(1961, 2021)
    values = genextreme.rvs(0.1, 30, 2, (3, 60), random_state=1) + 0.03 * (years - 2000)
    return xr.DataArray(values, {"basin": ["Aare", "Inn", "Po"], "year": years}, name="tx", attrs={"units": "degC"})


@pytest.fixture(scope="module")
def series(basins):
    return basins.isel(basin=0, drop=True)


def test_one_series_has_the_level_of_scipy_and_no_site_dimension(series, tmp_path):
    fit = series.maxid.fit(**PLAIN)
    level = reopened(fit, tmp_path).maxid.return_level(100, predictive=False)["return_level"]
    assert level.dims == () and float(level) == pytest.approx(
        genextreme.isf(0.01, *genextreme.fit(series, 0, loc=30)), 1e-4
    )
    assert float(fit.maxid.return_period(float(level), predictive=False)["return_period"]) == pytest.approx(100)
    assert "1 series with no position" in fit.maxid.describe()["Data"] and len(fit.maxid.summary()) == 3
    assert_cf(fit, tmp_path)


@pytest.mark.parametrize("margins", ["local", "smooth"])
def test_a_position_changes_nothing_for_one_series(series, margins):
    fits = [data.maxid.fit(margins=margins, trend="year") for data in (series, series.assign_coords(lon=8.0, lat=47.0))]
    bare, placed = (fit.maxid.attribute(35.0, statistic="site", seed=1, **CLIMATES) for fit in fits)
    assert bare["probability_ratio"] > 1
    for name in ("probability_ratio", "probability_ratio_lower", "intensity_change"):
        assert float(bare[name]) == pytest.approx(placed[name].item())


def test_several_series_are_sites(basins, series, tmp_path):
    fit = reopened(basins.maxid.fit(**PLAIN), tmp_path)
    alone = series.maxid.fit(**PLAIN).maxid.return_level(50)["return_level"]
    assert float(fit.maxid.return_level(50)["return_level"].sel(basin="Aare")) == pytest.approx(float(alone))
    pooled = basins.maxid.fit(margins="smooth", trend="year").maxid.return_period(basins.sel(year=2020), year=2020)
    assert pooled["return_period"].dims == ("basin",) and fit.maxid.diagnose()["ks_p_value"].min() > 0.05


def test_members_of_one_series_are_one_record(basins):
    fit = basins.maxid.fit(member_dim="basin", **PLAIN)
    shape, location, scale = genextreme.fit(basins.values.ravel(), 0, loc=30)
    assert [float(fit[f"gev_{name}"]) for name in ("shape", "location", "scale")] == pytest.approx(
        [-shape, location, scale], abs=1e-3
    )


@pytest.mark.parametrize("several", [False, True])
def test_figures_of_a_site_are_drawn_and_the_rest_is_refused(basins, series, several):
    data = basins if several else series
    fit = data.maxid.fit()
    for draw in (fit.maxid.plot.trend, fit.maxid.plot.return_curve):
        (ax,) = draw(ax=Figure().add_subplot()).axes
        assert [len(line.get_xdata()) for line in ax.lines if line.get_gid() == "data"] == [60]
    for question in (
        fit.maxid.plot.return_level, fit.maxid.plot.stations, fit.maxid.simulate, fit.maxid.dependence_range,
        lambda: fit.maxid.return_level(10, at="map"), lambda: data.maxid.fit(model="gaussian"),
    ):  # fmt: skip
        with pytest.raises(InputError, match="'lon' and 'lat'"):
            question()


def test_a_grid_without_a_position_is_refused(basins):
    with pytest.raises(InputError, match=r"vary along basin, row.*'lon' and 'lat'"):
        basins.expand_dims(row=2).maxid.fit()


@pytest.mark.parametrize("file", ["basins.csv", "one.nc"])
def test_the_command_draws_curves_in_place_of_maps(basins, series, tmp_path, file):
    basins.to_pandas().T.to_csv(tmp_path / "basins.csv")
    series.to_netcdf(tmp_path / "one.nc")
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / file), "--out", str(out)]) == 0
    assert {path.name for path in out.iterdir()} == {"fit.nc", "return_levels.nc", "return_levels.png", "report.html"}
    with quietly():
        expected = xmaxid.open_archive(tmp_path / file).maxid.fit().maxid.return_level([10, 100], year=[1961, 2020])
    np.testing.assert_allclose(xr.load_dataset(out / "return_levels.nc")["return_level"], expected["return_level"])
    assert "return curves" in (out / "report.html").read_text()
