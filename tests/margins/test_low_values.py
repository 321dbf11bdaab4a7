"""Dry years, a dead gauge and a stump of a year do not set the upper tail, and sound records are left as they are."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.margins.additive.cases import network
from xmaxid.errors import FitWarning
from xmaxid.labelled import chunks
from xmaxid.margins.low_values import Zero, find_low_values
from xmaxid.margins.screening import Status
from xmaxid.model.model import Model

YEARS = np.arange(1961, 2021)


def labelled(values, name="pr"):
    rng, sites = np.random.default_rng(0), values.shape[1]
    place = {axis: ("station", rng.uniform(20, 25, sites)) for axis in ("lon", "lat")}
    return xr.DataArray(values, {"year": YEARS, **place}, ("year", "station"), name)


def desert(days, sites=30):
    """The wettest of a Poisson number of days with exponential rain, and its 100-year level."""
    rng = np.random.default_rng(1)
    amounts = rng.exponential(10, (len(YEARS), sites, 20))
    is_wet = np.arange(20) < rng.poisson(days, (len(YEARS), sites, 1))
    return labelled((amounts * is_wet).max(axis=-1).round(1)), 10 * np.log(days / -np.log(0.99))


def wet(sites):
    return np.random.default_rng(2).gumbel(45, 12, (len(YEARS), sites))


def level(data, **options):
    return data.maxid.fit_margins(**options).maxid.return_level(100, year=1990, predictive=False)["return_level"]


@pytest.mark.filterwarnings("ignore:.*flagged in margin_status")
@pytest.mark.parametrize(("days", "margins"), [(0.6, "auto"), (2, "auto"), (2, "smooth"), (2, "local")])
def test_a_desert_gets_its_true_level(days, margins):
    rain, truth = desert(days)
    found = level(rain, margins=margins)
    assert found.notnull().all() and found.median() == pytest.approx(truth, rel=0.12)


def test_what_is_censored_does_not_matter():
    rain, _ = desert(2)
    fit = rain.maxid.fit_margins(trend=None)
    assert ((rain < fit["margin_limit"]).mean("year") < 0.55).all()
    moved = rain.where((rain > 0.3) | (rain == 0), 0.2)
    assert level(moved, trend=None).values == pytest.approx(level(rain, trend=None).values, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The sites look independent", "ignore:The data do not determine")
def test_a_model_of_a_desert_is_saved_scored_and_refitted(tmp_path):
    rain, truth = desert(2, sites=12)
    fit = rain.maxid.fit(trend=None, model="gaussian")
    xmaxid.save(fit, tmp_path / "fit.nc")
    reopened = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_allclose(reopened.maxid.return_level(100), fit.maxid.return_level(100))
    np.testing.assert_allclose(Model.read(reopened).scores, fit["uniform"])
    assert fit["uniform"].mean() == pytest.approx(0.5, abs=0.02) and fit["uniform"].min() > 0.01
    assert not fit.maxid.diagnose()["implausible"].any()
    bounds = fit.maxid.bootstrap(39, seed=1).maxid.return_level(100).median()
    assert bounds["lower"] < truth < bounds["upper"] < 1.5 * fit.maxid.return_level(100)["upper"].median()


def test_a_desert_in_chunks_or_as_negated_minima_gets_the_same_fit(monkeypatch):
    rain, _ = desert(2)
    expected = level(rain)
    monkeypatch.setattr(chunks, "MOST_LOADED_VALUES", 100)
    np.testing.assert_allclose(level(rain.chunk(station=7)), expected, rtol=1e-6)
    np.testing.assert_allclose(-level(-rain, minima=True), level(rain, form="shift"), rtol=1e-4)


@pytest.mark.parametrize("options", [{"form": "scale"}, {"outliers": "keep"}])
def test_a_mostly_dry_site_is_flagged_where_it_cannot_be_fitted(options):
    rain = labelled(np.column_stack([desert(0.6, sites=1)[0].values, wet(5)]))
    with pytest.warns(FitWarning, match="mostly zeros"):
        assert rain.maxid.fit_margins(**options)["margin_status"][0] == Status.MOSTLY_ZEROS


@pytest.mark.parametrize(("sites", "margins"), [(1, "auto"), (12, "auto"), (12, "local")])
@pytest.mark.parametrize(("years", "value"), [([30], 0), ([7, 40], 0.4), (range(20, 45), 0)])
def test_a_dead_gauge_is_a_gap(sites, margins, years, value):
    values, gapped = wet(sites), wet(sites)
    values[years, 0], gapped[years, 0] = value, np.nan
    with pytest.warns(FitWarning, match="dead gauge.* in 19"):
        found = level(labelled(values), margins=margins)
    np.testing.assert_allclose(found, level(labelled(gapped), margins=margins))


def test_a_cell_of_drizzle_is_flagged_and_leaves_the_others_their_form():
    values = wet(8)
    values[:, 0] = 1e-5 * desert(0.6, sites=1)[0].values[:, 0]
    with pytest.warns(FitWarning, match="1 site: mostly zeros"):
        assert Model.read(labelled(values).maxid.fit_margins()).parametric.form.is_scale


def test_zeros_in_many_spells_are_real():
    values = wet(1)
    values[::4] = 0
    low = find_low_values(values, YEARS[:, None], Zero.FLOOR)
    assert not low.left_out.any() and low.limits > np.min(values[values > 0])


@pytest.mark.parametrize("minima", [False, True])
@pytest.mark.parametrize(("sites", "cut", "end"), [(1, 1, -1), (1, 1, 0), (20, 20, -1), (20, 6, 0), (20, 1, -1)])
def test_a_stump_is_left_out(minima, sites, cut, end):
    values = wet(sites) / 8 + 25 + 0.03 * (YEARS[:, None] - 1990)
    values[end, :cut] -= 12
    with pytest.warns(FitWarning, match=f"far milder.* in {YEARS[end]}"):
        fit = labelled(-values if minima else values, "temperature").maxid.fit_margins(minima=minima)
    assert fit["outlier"][end, :cut].all() and fit["outlier"].sum() <= cut + 1


def test_a_stump_of_rain_is_found_where_one_gauge_closes():
    values = wet(20)
    values[41:, 3], values[40, 3] = np.nan, 9
    assert np.argwhere(find_low_values(values, YEARS[:, None], Zero.FLOOR).left_out).tolist() == [[40, 3]]


def test_one_series_of_rain_loses_only_a_gross_stump():
    values = wet(1)
    values[-1] = 0.22 * np.median(values)
    with pytest.warns(FitWarning, match="Left out.* in 2020"):
        assert labelled(values).maxid.fit_margins()["outlier"][-1]
    values[-1] = 0.36 * np.median(values)
    with pytest.warns(FitWarning, match="but kept.* in 2020"):
        assert not labelled(values).maxid.fit_margins()["outlier"].any()


def test_a_year_in_the_middle_is_left_out_but_for_a_record_extreme():
    values = wet(20) / 8
    values[30] -= 12
    values[30, 0] = 20
    left_out = find_low_values(values, YEARS[:, None], Zero.NOTHING).left_out
    assert left_out[30, 1:].all() and left_out.sum() == 19


@pytest.mark.parametrize(("kind", "zero"), [("heat", Zero.NOTHING), ("rain", Zero.FLOOR), ("wind", Zero.FLOOR)])
def test_sound_records_are_seldom_touched(kind, zero):
    touched = 0
    for seed in range(120):
        data = network((1, 4, 40)[seed % 3], (10, 20, 30, 80)[seed % 4], kind, seed=seed, correlation=0.8)
        low = find_low_values(data.values.round(seed % 2), data.covariates["year"], zero)
        touched += low.left_out.any() or low.limits is not None
    assert touched <= 4


@pytest.mark.filterwarnings("ignore:.*flagged in margin_status")
@pytest.mark.parametrize("days", [1.1, 1.4])
def test_a_series_with_many_dry_years_has_a_sound_predictive_level(days):
    rain, truth = desert(days, sites=25)
    alone = [rain.isel(station=site).maxid.fit_margins() for site in range(25)]
    levels = np.array([fit.maxid.return_level(100, year=2020)["return_level"] for fit in alone]) / truth
    assert np.median(levels) == pytest.approx(1.05, abs=0.15) and levels.max() < 2.2


def test_a_small_network_with_many_dry_years_has_sound_predictive_levels():
    rain, truth = desert(1.4, sites=24)
    fits = [rain.isel(station=slice(first, first + 3)).maxid.fit_margins() for first in range(0, 24, 3)]
    levels = np.array([fit.maxid.return_level(100, year=2020)["return_level"] for fit in fits]) / truth
    assert np.median(levels) == pytest.approx(1.1, abs=0.2) and levels.max() < 3


def test_a_few_sites_that_are_often_dry_are_fitted_in_the_scale_form():
    rain, truth = desert(1.0, sites=2)
    assert ((rain == 0).mean("year") > 1 / 3).any()
    fit = labelled(np.column_stack([rain.values, wet(70)])).maxid.fit_margins()
    found = fit.maxid.return_level(100, year=1990).isel(station=[0, 1])
    assert Model.read(fit).parametric.form.is_scale and ((found["lower"] < truth) & (truth < found["upper"])).all()


@pytest.mark.filterwarnings("ignore:Left out as")
@pytest.mark.parametrize("name", ["pr", "temperature"])
@pytest.mark.parametrize("fault", ["zero", "stump"])
def test_a_fault_in_a_short_record_does_not_set_its_level(name, fault):
    values = wet(20) if name == "pr" else wet(20) / 8 + 25
    values[:-4, 0] = np.nan
    gapped = values.copy()
    gapped[-1, 0] = np.nan
    if fault == "zero":
        values[-1, 0] = 0
    else:
        values[-1], gapped[-1] = values[-1] / 4, np.nan
    assert level(labelled(values, name))[0] == pytest.approx(level(labelled(gapped, name))[0].item(), rel=0.05)


def test_a_short_record_of_nothing_but_zeros_spoils_no_other_site():
    values = wet(20)
    values[:-3, 0], values[-3:, 0] = np.nan, 0
    with pytest.warns(FitWarning, match="1 site: mostly zeros"):
        assert level(labelled(values)).notnull().values.tolist() == [False] + [True] * 19


@pytest.mark.filterwarnings("ignore:Left out as")
def test_short_records_in_a_desert_get_their_neighbours_help():
    rain, truth = desert(1.5)
    rain[:-12, :8] = np.nan
    found = level(rain)[:8]
    assert found.notnull().all() and found.median() == pytest.approx(truth, rel=0.2)


def test_zeros_are_ordinary_in_a_short_record_of_temperature():
    values = (wet(15) / 8 - 6).round()
    values[:-5, 0], values[-5:, 0] = np.nan, [0, 0, 0, 2, 1]
    found = level(labelled(values, "temperature"))
    assert found[0] == pytest.approx(found.median().item(), abs=1)


def test_a_short_record_with_no_altitude_gets_an_answer():
    values = wet(15)
    values[:-3, 0] = np.nan
    rain = labelled(values).assign_coords(alt=("station", [np.nan, *range(100, 1500, 100)]))
    assert level(rain).notnull().all()


@pytest.mark.filterwarnings("ignore:.*flagged in margin_status")
def test_local_fits_of_mostly_dry_sites_have_sound_predictive_levels():
    rain, truth = desert(0.5, sites=100)
    levels = rain.maxid.fit_margins(margins="local").maxid.return_level(100, year=2020)["return_level"]
    assert levels.median() == pytest.approx(truth, rel=0.2) and levels.max() < 3 * truth


@pytest.mark.filterwarnings("error")
def test_a_desert_is_not_advised_to_take_the_scale_form():
    rain, truth = desert(0.6)
    found = rain.maxid.fit_margins().maxid.return_level(100, year=1990, at=xr.Dataset({"lon": 22.0, "lat": 23.0}))
    assert found["lower"] < truth < found["upper"]


@pytest.mark.filterwarnings("ignore::xmaxid.errors.FitWarning")
def test_a_few_desert_gauges_have_sound_predictive_levels():
    rain, truth = desert(1, sites=60)
    networks = (rain[-30:, first : first + 3] for first in range(0, 60, 3))
    levels = [own.maxid.fit_margins().maxid.return_level(100, year=2020)["return_level"] for own in networks]
    ratios = np.concatenate(levels) / truth
    assert 0.9 < np.median(ratios) < 1.4 and ratios.max() < 4


@pytest.mark.filterwarnings("ignore::xmaxid.errors.FitWarning")
@pytest.mark.parametrize(("days", "sites", "seed"), [(0.5, 3, 1026), (1, 2, 1055), (0.7, 2, 1128)])
def test_values_near_an_endpoint_do_not_blow_up_a_tiny_network(days, sites, seed):
    def wettest(random, *shape):
        amounts = random.gamma(0.7, 12, (*shape, 15))
        return (amounts * (np.arange(15) < random.poisson(days, (*shape, 1)))).max(axis=-1).round(1)

    truth = np.quantile(wettest(np.random.default_rng(0), 50_000), 0.99)
    rain = labelled(np.tile(wettest(np.random.default_rng(seed), 30, sites), (2, 1)))[30:]
    levels = rain.maxid.fit_margins().maxid.return_level(100, year=2020)["return_level"]
    assert levels.max() < 4 * truth


def with_stump_in_a_trend():
    values = wet(20) / 8 + 25 + 0.2 * (YEARS[:, None] - YEARS[0])
    values[-1] -= 11
    return labelled(values, "temperature")


def with_values_like_codes():
    values = wet(12)
    values[30, 0], values[3, 1] = -9, -1
    return labelled(values)


def with_gaps():
    rain = labelled(wet(12))
    return rain.assign_coords(coverage=xr.ones_like(rain).where(rain["year"] % 3 > 0, 0.85))


@pytest.mark.filterwarnings("ignore::xmaxid.errors.FitWarning")
@pytest.mark.parametrize("make", [lambda: desert(1.5, 8)[0], with_stump_in_a_trend, with_values_like_codes, with_gaps])
def test_the_likelihood_of_the_fitted_data_is_that_of_the_fit(make):
    data = make()
    fit = data.maxid.fit_margins().maxid
    halves = fit.log_likelihood(data[::2]) + fit.log_likelihood(data[1::2].T)
    assert halves == pytest.approx(fit.log_likelihood())
