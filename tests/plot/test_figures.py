import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import xmaxid
import xmaxid.plot

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")


def test_trend_shows_the_site_and_its_own_levels(model, maxima, drawn, texts):
    figure = model.maxid.plot.trend("Town 3", [10, 100])
    np.testing.assert_allclose(drawn(figure, "data")[0].get_ydata(), maxima.sel(station=103).dropna("year"))
    expected = model.maxid.return_level([10, 100]).return_level.sel(station=103).transpose("period", "year")
    np.testing.assert_allclose([line.get_ydata() for line in drawn(figure, "level")], expected)
    assert f"Station 100 ({model.station_name.values[0]})" in " ".join(texts(model.maxid.plot.trend(100)))


def test_years_beyond_the_record_are_dashed(model, drawn):
    (solid,) = drawn(figure := model.maxid.plot.trend(101, 10, year=[2000, 2020, 2040]), "level")
    assert np.isnan(solid.get_ydata()).tolist() == [False, False, True]
    assert np.isfinite(drawn(figure, "extrapolated")[0].get_ydata()).all()


def test_a_cell_at_a_pole_is_not_mistaken_for_its_neighbour(record, drawn):
    fit = record({"lat": [80.0, 90], "lon": [0.0, 120, 240]}).maxid.fit_margins(margins="local")
    for lon in fit.lon.values:
        (line,) = drawn(fit.maxid.plot.trend((90, lon), 10), "level")
        np.testing.assert_allclose(line.get_ydata(), fit.maxid.return_level(10).return_level.sel(lat=90, lon=lon))


@pytest.mark.parametrize("margins", ["smooth", "local"])
def test_members_with_their_own_covariate(record, maxima, drawn, texts, margins):
    data = record(maxima.isel(year=0, drop=True).coords, run=2).assign_coords(run=["a", "b"])
    heat = data.mean("station").rename("heat").drop_attrs()
    fit = data.maxid.fit_margins(member_dim="run", covariates={"heat": heat}, trend="heat", margins=margins)
    figure = fit.maxid.plot.trend(102, 10)
    assert len(drawn(figure, "data")[0].get_ydata()) == 80 and "10-year level, run = a" in texts(figure)
    expected = fit.maxid.return_level(10).return_level.sel(station=102, run="a")
    np.testing.assert_allclose(drawn(figure, "level")[0].get_ydata(), expected)
    titles = [ax.get_title() for ax in fit.maxid.plot.return_level(at=None).axes[:2]]
    assert "run = a" in titles[0] and "run = b" in titles[1]
    assert len(drawn(fit.maxid.plot.return_curve(102), "level")) == 2


def test_a_covariate_that_varies_by_site_and_year(maxima, drawn):
    wet = xr.DataArray(np.random.default_rng(2).normal(size=maxima.shape), maxima.indexes, maxima.dims)
    fit = (
        (maxima + wet)
        .rename("txx")
        .maxid.fit_margins(covariates={"wet": wet}, location="wet + site", log_scale="1", shape="1")
    )
    expected = fit.maxid.return_level(10).return_level.sel(station=105)
    np.testing.assert_allclose(drawn(fit.maxid.plot.trend(105, 10), "level")[0].get_ydata(), expected)
    assert drawn(fit.maxid.plot.return_level(), "values")


@pytest.mark.parametrize("minima", [False, True])
def test_without_a_trend_the_dots_of_a_return_curve_are_the_data(maxima, drawn, minima):
    fit = maxima.maxid.fit_margins(location="site", log_scale="1", shape="1", minima=minima)
    figure = fit.maxid.plot.return_curve(104)
    periods, values = drawn(figure, "data")[0].get_data()
    np.testing.assert_allclose(values, np.sort(maxima.sel(station=104))[:: -1 if minima else 1], atol=1e-6)
    assert periods[-1] == 41
    periods, levels = drawn(figure, "level")[0].get_data()
    np.testing.assert_allclose(levels, fit.maxid.return_level(periods).return_level.sel(station=104))


def test_return_curves_by_climate_and_at_a_new_place(model, drawn, texts):
    assert {"1990", "2020", "Data, moved to 2020"} <= set(texts(model.maxid.plot.return_curve(year=[1990, 2020])))
    place = xr.Dataset(coords={"lon": ("place", [10.0]), "lat": ("place", [48.0])})
    (line,) = drawn(model.maxid.plot.return_curve(period=[10, 100], at=place), "level")
    expected = model.maxid.return_level([10, 100], at=place, year=2020).return_level.squeeze()
    np.testing.assert_allclose(line.get_ydata(), expected)


def test_extremal_coefficients(model, drawn):
    checks = model.maxid.diagnose(q=[0.5, 0.9], sets=0)
    figure = model.maxid.plot.extremal_coefficient([0.5, 0.9])
    for kind in ("empirical", "fitted"):
        np.testing.assert_allclose([line.get_ydata() for line in drawn(figure, kind)], checks[f"bin_{kind}"])
    furthest = drawn(model.maxid.plot.extremal_coefficient([0.5, 0.9], by="level"), "empirical")[-1]
    np.testing.assert_allclose(furthest.get_ydata(), checks.bin_empirical.isel(bin=-1))
    climate = {"distance": [50, 500], "alt": 200, "year": 2000}
    expected = model.maxid.extremal_coefficient([0.5, 0.9], **climate)
    for by, order in (("distance", ("q", "distance")), ("level", ("distance", "q"))):
        lines = drawn(model.maxid.plot.extremal_coefficient([0.5, 0.9], by=by, **climate), "fitted")
        np.testing.assert_allclose([line.get_ydata() for line in lines], expected.transpose(*order))


def test_a_model_without_data(maxima, drawn):
    known = xmaxid.make_model(maxima.isel(year=0, drop=True), model="extremal-t", log_range=6.0, alpha=2.0)
    assert len(drawn(known.maxid.plot.extremal_coefficient(), "fitted")) == 4
    assert len(drawn(known.maxid.plot.stations(), "values")[0].get_offsets()) == 12


def test_diagnostics_has_the_panels_that_the_model_allows(model, maxima, texts):
    figure = model.maxid.plot.diagnostics(q=0.5, sets=1)
    assert len(figure.axes) == 7 and texts(figure).count("Synthetic data") == 6  # The two maps share a colour bar.
    assert figure.axes[2].get_xscale() == "log"
    assert len(maxima.maxid.fit_margins(margins="empirical").maxid.plot.diagnostics().axes) == 2


def test_event_shows_the_estimates_and_their_replicates(model, maxima, drawn, texts):
    boot, options = model.maxid.bootstrap(4, seed=1), {"statistic": "mean", "n": 2000, "seed": 1}
    event = maxima.quantile(0.8, "year", keep_attrs=True).drop_vars("quantile")
    result = boot.maxid.event_return_period(event, year=[1981, 2020], **options)
    for figure in (boot.maxid.plot.event(event, **options), boot.maxid.plot.event(result)):
        np.testing.assert_allclose(drawn(figure, "estimate")[0].get_ydata(), result.return_period)
        replicates = result.bootstrap_return_period.transpose("year", "replicate").values.ravel()
        np.testing.assert_allclose(drawn(figure, "replicates")[0].get_ydata(), replicates)
        assert {"1981", "2020", "95% interval"} <= set(texts(figure))


def test_an_event_that_no_draw_reaches_is_a_lower_bound(model, maxima, texts):
    figure = model.maxid.plot.event(maxima.max("year") + 8, n=300, seed=1, year=2000)
    assert {"> 100", "At least: no draw reached it"} <= set(texts(figure))


def test_compare_shows_the_gap_to_the_best(model, texts):
    table = pd.DataFrame(
        {"clic": [5.0, 2, 9], "log_score": np.nan, "converged": [True, True, False]}, ["$a$", "b", "c"]
    )
    figure = xmaxid.plot.compare(table)
    assert [bar.get_width() for bar in figure.axes[0].patches] == [0, 3, 7]
    assert {"$a$", "best", "+7.0 (not converged)"} <= set(texts(figure))
    ax = pyplot.figure().add_subplot()
    model.maxid.plot.compare(table.assign(log_score=[1.0, 3, 2]), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()][1:] == ["c", "b"]
    assert "best" in texts(model.maxid.plot.compare(xmaxid.compare({"only": model})))


def test_bad_requests_say_why(model, maxima):
    plot, margins = model.maxid.plot, maxima.maxid.fit_margins(margins="empirical").maxid.plot
    for call, message in [
        (lambda: plot.trend("Nowhere"), "no site Nowhere"),
        (lambda: plot.trend("Twon 3"), r"Did you mean 103 \(Town 3\)"),
        (lambda: plot.trend(year=2000), "several years"),
        (lambda: plot.return_curve(at="map"), "lines"),
        (lambda: plot.return_curve(100, at=maxima), "not both"),
        (lambda: plot.extremal_coefficient(by="time"), "'distance' or 'level'"),
        (lambda: plot.compare({"a": model}), "xmaxid.compare"),
        (margins.return_level, "margins='auto'"),
        (margins.trend, "margins='auto'"),
        (margins.dependence_range, "fit_dependence"),
        (margins.extremal_coefficient, "fit_dependence"),
    ]:
        with pytest.raises(xmaxid.InputError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_a_notebook_shows_each_figure_once(model, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    xmaxid.save(model, tmp_path / "model.nc")
    start = f"import xarray, xmaxid; plot = xarray.load_dataset({str(tmp_path / 'model.nc')!r}).maxid.plot"
    cells = [start, "plot.stations()", "figure = plot.trend()", "plot.trend(); plot.return_curve()", "figure"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.execute(notebook, timeout=300)
    pictures = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert pictures == [0, 1, 1, 2, 1]


def test_validation_shows_how_often_each_level_was_passed(maxima, drawn, texts):
    fit = maxima.maxid.fit_margins(margins="local")
    result = fit.maxid.validate([10, 100, 1000], folds=2)
    result["passed"][-1] = result["lower"][-1] = 0
    figure = fit.maxid.plot.validation(result)
    np.testing.assert_allclose(drawn(figure, "estimate")[0].get_ydata()[:2], result["passed"][:2])
    assert drawn(figure, "intervals")[0].get_segments()[0][:, 1].tolist() == [result.lower[0], result.upper[0]]
    assert {"never", "Synthetic data"} <= set(texts(figure))
    with pytest.raises(xmaxid.InputError, match="validate"):
        fit.maxid.plot.validation(fit)


@pytest.mark.parametrize("labels", [{}, {"series": [7, 8, 9]}])
def test_one_of_several_series_takes_its_own_share_of_a_covariate(drawn, labels):
    rng = np.random.default_rng(0)
    heat = xr.DataArray(rng.normal(size=(40, 3)), {"year": np.arange(1981, 2021), **labels}, ("year", "series"))
    data = (30 + 2 * heat + rng.gumbel(size=heat.shape)).rename("txx")
    fit = data.maxid.fit_margins(margins="local", trend="heat", covariates={"heat": heat})
    given = xr.DataArray([-1.0, 0.0, 1.0], dims="series")
    expected = fit.maxid.return_level([10, 100], heat=given)["return_level"].isel(series=2)
    site = 9 if labels else 2
    figure = fit.maxid.plot.return_curve(site, [10, 100], heat=given)
    np.testing.assert_allclose(drawn(figure, "level")[0].get_ydata(), expected)
    with pytest.raises(xmaxid.InputError, match="cannot be matched"):
        fit.maxid.plot.return_curve(site, heat=given[:2])


def test_a_period_beyond_the_data_does_not_stretch_the_axis(maxima, texts):
    series = maxima.isel(station=0)
    fit = series.maxid.fit(trend=None, shape=0)
    figure = fit.maxid.plot.event(float(series.max() + 20 * series.std()), predictive=False)
    assert "> 10,000" in texts(figure) and figure.axes[0].get_ylim()[1] < 30_000


def test_a_long_period_that_its_bounds_fix_is_drawn_where_it_is(maxima, texts):
    fit = maxima.isel(station=0).maxid.fit(trend=None, shape=0)
    level = fit.maxid.return_level(50_000, predictive=False)["return_level"].item()
    figure = fit.maxid.plot.event(level, predictive=False)
    assert "50,000" in texts(figure) and figure.axes[0].get_ylim()[1] > 50_000
