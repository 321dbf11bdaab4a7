"""A model of days beside its record: the figures, their bounds, and what users see of them."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xmaxid
from tests.cases import cf_faults, quietly
from tests.days.cases import SITES, as_rain, daily, normal_scores
from tests.plot.conftest import AWKWARD, drawn, texts  # noqa: F401
from xmaxid import InputError
from xmaxid.assessment.day_checks import misses
from xmaxid.cli.command_line import main
from xmaxid.days.likeness import Expected, Imprint, Measure


def fit(data, **options):
    with quietly():
        return data.maxid.fit(**{"months": "JJA", "trend": None, "screen": False, "model": "maxid"} | options)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def rain():
    return daily().assign_attrs(units=AWKWARD)


@pytest.fixture(scope="module")
def model(rain):
    return fit(rain, log_range="season")


@pytest.fixture(scope="module")
def checks(model):
    return model.maxid.diagnose()


def test_the_observed_figures_are_those_of_the_days(rain, checks):
    summers = rain.sel(time=rain["time"].dt.season == "JJA")
    years = summers.values.reshape(30, 92, 16)
    totals = xr.DataArray(years, dims=("year", "day", "site")).rolling(day=3).sum()
    observed = checks["window_observed"].sel(window=3)
    assert float(observed[0]) == pytest.approx(float(totals.max("day").mean()), rel=1e-5)
    assert float(observed[-1]) == pytest.approx(float(totals.mean("site").max("day").mean()), rel=1e-5)

    is_high = years > np.quantile(years, 0.95, axis=(0, 1), method="higher")
    series = ("".join(map(str, own.astype(int))) for own in is_high.transpose(0, 2, 1).reshape(-1, 92))
    lengths = np.array([len(spell) for own in series for spell in own.split("0")])
    counted = [(lengths >= least).sum() / (30 * 16) for least in checks["spell_days"].values]
    np.testing.assert_allclose(checks["spell_observed"], counted, atol=0.06)


def test_independent_sites_share_days_by_chance_and_equal_ones_always():
    days = np.random.default_rng(0).normal(size=(100, 300, 16))
    np.testing.assert_allclose(Imprint.of(days, SITES).figures["same_day"], 0.01, atol=0.005)
    np.testing.assert_allclose(Imprint.of(days[:, :, :1].repeat(16, axis=2), SITES).figures["same_day"], 1)


def test_the_imprint_stops_growing_with_the_record():
    assert Imprint.of(np.random.default_rng(0).normal(size=(700, 30, 16)), SITES).measure.present.shape[0] == 100


def test_the_bounds_hold_most_records_despite_gaps_and_a_trend():
    years, rng = 30, np.random.default_rng(0)
    records = as_rain(normal_scores(years * 120)).reshape(120, years, 92, 16) * np.linspace(1, 3, years)[:, None, None]
    present = (rng.random((years, 92, 16)) > 0.1) & (rng.random((years, 1, 16)) > 0.3)
    measure = Measure(SITES, present, np.array([[35.0], [65.0]]) * np.ones(16))
    tallies = [measure.tallies(record) for record in records]
    for name in tallies[0]:
        models = [Expected.of([own[name] for own in tallies[start::4]]) for start in range(4)]
        figures = np.array([own[name].figure() for own in tallies])
        misfits = np.array([(np.delete(figures, np.s_[at::4], 0) - m.value) / m.error for at, m in enumerate(models)])
        assert 0.9 < np.mean(np.abs(misfits[np.isfinite(misfits)]) < 1.96) < 0.99


def test_a_right_model_passes(model, checks):
    np.testing.assert_allclose(checks["window_modelled"], checks["window_observed"], rtol=0.1)
    assert not any(missed.any() for missed in misses(checks).values())
    assert "No difference is more than chance explains" in " ".join(repr(model.maxid).split())


def test_gaps_and_a_trend_are_not_taken_for_a_fault_of_cold_days():
    cold = daily("heat")
    cold = (cold + 0.3 * (cold["time"].dt.year - 1981)).rename("tas").assign_attrs(units="degC")
    cold[: 15 * 365, :7] = np.nan  # These gauges know only the mild years.
    cold = cold.where(np.random.default_rng(0).random(cold.shape) > 0.1)
    found = fit(cold.chunk(station=5), trend="year", minima=True).maxid.diagnose()
    assert not any(missed.any() for missed in misses(found).values())
    assert (found["window_observed"].diff("window") > 0).all() and (found["window_lower"] < found["window_upper"]).all()
    np.testing.assert_allclose(found["window_modelled"], found["window_observed"], atol=0.7)


def test_weather_that_the_model_cannot_make_is_named(rain):
    in_pairs = rain.copy(data=rain.values[::2].repeat(2, axis=0)[: len(rain)])  # Every spell has an even length.
    text = " ".join(repr(fit(in_pairs).maxid).split())
    assert "The model fails a check below." in text and "too many spells" in text


def test_a_saved_model_gives_the_same_checks(model, checks, tmp_path):
    xmaxid.save(model, tmp_path / "fit.nc")
    reopened = xr.load_dataset(tmp_path / "fit.nc").maxid
    xr.testing.assert_allclose(reopened.diagnose(), checks)
    validated = reopened.validate()
    xr.testing.assert_allclose(validated["window_modelled"], checks["window_modelled"])
    assert list(xmaxid.table(validated).index) == [10, 100, 1000]


def test_the_figure_has_the_checks_and_keeps_units_as_text(model, checks, drawn, texts):  # noqa: F811
    figure = model.maxid.plot.days()
    np.testing.assert_allclose(drawn(figure, "observed")[0].get_ydata(), checks["window_observed"][0])
    assert any("<script>" in text for text in texts(figure))
    assert "<script>" not in model.maxid._repr_html_()
    assert len(model.maxid.plot.diagnostics().axes) == 6


def test_figures_of_the_dependence_take_a_month(model, drawn, texts):  # noqa: F811
    (curve,) = drawn(model.maxid.plot.extremal_coefficient(0.9, distance=[20, 90], month=8), "fitted")
    np.testing.assert_allclose(curve.get_ydata(), model.maxid.extremal_coefficient(0.9, distance=[20, 90], month=8))
    assert "same day in June" in " ".join(texts(model.maxid.plot.dependence_range(month=6, at=None)))
    assert "3 days" in " ".join(texts(model.maxid.plot.return_level(window=3, at=None)))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda plot: plot.dependence_range(month=1), "must be one of 6, 7"),
        (lambda plot: plot.return_level(window=[1, 3]), "one window"),
        (lambda plot: plot.return_curve(window=3), "Windows go to return_level"),
        (lambda plot: plot.trend(month=6), "fit that season"),
    ],
)
def test_a_refusal_says_how_to_ask(model, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model.maxid.plot)


def with_a_lost_record(rain):
    """Half of one summer is missing at the first site, and the rest holds its highest value."""
    lost = rain.copy()
    lost.loc["1990-06-01":"1990-08-10"][:, 0] = np.nan
    lost.loc["1990-08-20":"1990-08-20"][:, 0] = 1.1 * float(rain[:, 0].max())
    return lost


@pytest.mark.parametrize("chunks", [None, {"station": 3}])
@pytest.mark.parametrize(
    "fitted",
    [
        lambda days: days.maxid.fit(months="JJA", trend=None, screen=False),
        lambda days: days.maxid.block_maxima("JJA").maxid.fit_margins(trend=None),
        lambda days: (
            days.maxid.block_maxima(["JJA"]).maxid.fit_margins(trend=None, by="season").maxid.sel(season="JJA")
        ),
    ],
    ids=["days", "years", "by"],
)
def test_a_model_keeps_the_warning_of_a_lost_record(rain, fitted, chunks):
    lost = with_a_lost_record(rain[:, :3])
    with pytest.warns(xmaxid.FitWarning) as given:
        found = fitted(lost.chunk(chunks) if chunks else lost)
    assert sum("too many gaps" in str(warning.message) for warning in given) == 1
    assert found.attrs["warnings"].count("too many gaps") == 1


def test_the_report_of_yearly_maxima_has_the_warning_of_a_lost_record(rain, tmp_path, capsys):
    with_a_lost_record(rain)[:, 0].assign_attrs(units="mm").rename("pr").to_netcdf(tmp_path / "rain.nc")
    assert main(["fit", str(tmp_path / "rain.nc"), "--months", "JJA", "--no-validate", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().err.count("too many gaps") == 1
    assert "too many gaps" in (tmp_path / "report.html").read_text("utf-8")


def test_a_legend_names_no_band_that_is_not_drawn(rain):
    short = fit(rain[: 12 * 365, :3])
    assert short.maxid.diagnose()["same_day_upper"].isnull().all()
    pairs = short.maxid.plot.days().axes[-1]
    assert [text.get_text() for text in pairs.get_legend().get_texts()] == ["Observed", "Modelled"]


def test_the_command_fits_days(tmp_path, capsys):
    days = xmaxid.catalog.load("sample_daily").isel(station=slice(12)).sel(time=slice("2001", None))
    days[0] = days[0].where(days["time"].dt.year != 2010, 0)  # A dead year.
    days.to_netcdf(tmp_path / "rain.nc")
    command = ["fit", str(tmp_path / "rain.nc"), "--days", "--out", str(tmp_path / "out")]
    assert main([*command, "--months", "SON", "--trend", "none", "--model", "maxid", "--no-validate"]) == 0
    assert capsys.readouterr().err.count("cast doubt") == 1
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "observed / modelled" in report and "on the same day" in report
    assert xr.load_dataset(tmp_path / "out" / "fit.nc").maxid.simulate(1, seed=1).sizes["day"] == 91
    assert "same day" in xr.load_dataset(tmp_path / "out" / "dependence_range.nc").title
    assert not cf_faults(tmp_path / "out" / "fit.nc")

    for more, message in (["--window", "3"], "window=3"), (["--months", "SON", "--months", "DJF"], "one season"):
        assert main([*command, *more]) == 2
        assert message in capsys.readouterr().err
    assert main(["fit", "sample", *command[2:]]) == 2
    assert "needs daily" in capsys.readouterr().err
