"""Hard records: each gets a sensible fit or a flag, and an impossibly mild value is found."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme

from tests.margins.fits import fit_local
from xmaxid.margins.screening import Status, usable


def draw(years=30, sites=100, shape=-0.2):
    return genextreme.rvs(-shape, 30, 2, (years, sites), random_state=0)


def mild_outliers(margins):
    return margins.outliers(margins.observations.values, margins.covariates)


def fit(values, trend="year", **options):
    return fit_local(values, {"year": np.arange(len(values))[:, None] + 1950.0}, trend=trend, **options)


def with_value(values, value):
    values[3] = value
    return values


def reach(margins):
    """How far the last year's 100-year level is above the median, in ranges of the values, at the usable sites."""
    good = usable(margins.status)
    where = {name: each[-1] for name, each in margins.covariates.items()}
    level, lower, upper = margins.return_level(100, where, np.arange(good.size), 0.95)
    assert np.isnan([level[~good], lower[~good], upper[~good]]).all()
    assert ((lower < level) & (level < upper) & np.isfinite(upper - lower))[good].all()
    values = margins.observations.values[:, good]
    return (level[good] - np.nanmedian(values, axis=0)) / (np.nanmax(values, axis=0) - np.nanmin(values, axis=0))


def grid_maxima(path, name):
    data = xr.load_dataset(path)[name]
    if "djf" in path.name:
        data = data.groupby((data.time.dt.year + (data.time.dt.month == 12)).rename("winter")).max()
        data = data.transpose("winter", ...)
    return data.values.reshape(-1, data.shape[-2] * data.shape[-1]).astype(float)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("NRCAN_SECan_1981-2010.nc", "max_n_day_precipitation_amount_n_5"),
        ("ipsl_txx_2members.nc", "tasmax"),
        ("cordex_iberia_pr_djf_rotated.nc", "pr"),
        ("eobs_iberia_rr_djf.nc", "pr"),
    ],
)
def test_every_cell_of_a_real_grid_has_a_sensible_level(shared, file, name):
    values = grid_maxima(shared / "data" / "grids" / file, name)
    margins = fit_local(values, {"year": np.arange(len(values))[:, None] % 165 + 1850.0}, trend="year")
    np.testing.assert_array_equal(usable(margins.status), np.isfinite(values).any(axis=0))
    assert ((reach(margins) > 0) & (reach(margins) < 3)).all()
    assert margins.converged
    assert not mild_outliers(margins).any()


RANDOM = np.random.default_rng(0)
NASTY = {
    "ties": np.round(draw() / 3),
    "three values": RANDOM.integers(5, 8, (30, 100)).astype(float),
    "counts": RANDOM.poisson(1.5, (30, 100)).astype(float),
    "near-constant": 273.15 + draw() / 1000,
    "capped": np.minimum(draw(), 31),
    "some zeros": draw() * (RANDOM.random((30, 100)) > 0.3),
    "desert": RANDOM.gamma(0.3, 10, (30, 100)),
    "a step": draw() + 100 * (np.arange(30)[:, None] > 15),
    "ten values": draw(10),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"trend": None, "shape_penalty": None}])
@pytest.mark.parametrize("name", NASTY)
def test_nasty_records_give_a_level_near_the_data_or_a_flag(name, options):
    found = reach(fit(NASTY[name], **options))
    assert found.size >= 30
    assert np.abs(found).max() < 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "flag"),
    [
        (with_value(draw(), 9999), Status.WILD_VALUE),
        (with_value(draw(), 1e300), Status.WILD_VALUE),
        (5.0 + np.tile([[0], [1], [1]], (10, 3)), Status.TIED),
        (np.arange(30.0)[:, None] + 5, Status.NOT_CONVERGED),
        (draw(9), Status.TOO_SHORT),
        (np.full((30, 2), np.nan), Status.EMPTY),
    ],
)
def test_records_without_a_fit_get_nan_and_their_flag(values, flag):
    margins = fit(values)
    assert (margins.status == flag).all()
    assert np.isnan(margins.coefficients).all()
    assert not margins.converged
    assert reach(margins).size == 0


def test_bad_cells_leave_their_neighbours_alone():
    values, x = draw(sites=6), np.linspace(0, 1, 30)[:, None] * [1, 1, 1, 1, 0, 1]
    values[:, 0], values[:, 1], values[:20, 2], values[:25, 3] = np.nan, 4, 0, np.nan
    margins, alone = (fit_local(values[:, at], {"x": x[:, at]}, trend="x") for at in (slice(None), [5]))
    flags = [Status.EMPTY, Status.CONSTANT, Status.MOSTLY_ZEROS, Status.TOO_SHORT, Status.CONSTANT_COVARIATE, Status.OK]
    assert margins.status.tolist() == flags
    np.testing.assert_allclose(margins.coefficients[5], alone.coefficients[0])


def test_many_coefficients_need_a_longer_record():
    assert (fit(draw(14), log_scale="year", shape="year").status == Status.TOO_SHORT).all()
    assert "Use fewer terms" in fit(draw(20), log_scale="year", shape="year").warnings[0]


@pytest.mark.parametrize(
    ("values", "bound"), [(np.minimum(draw(300), 30 + draw(300)[::-1] / 1000), -0.8), (draw(300, 20, 1.1), 0.8)]
)
def test_a_shape_that_presses_on_its_bound_converges_there_and_is_flagged(values, bound):
    margins = fit(values[:, np.ptp(values, axis=0) < 1000], trend=None)
    assert margins.status.size >= 5
    assert (margins.status == Status.SHAPE_AT_BOUND).all()
    np.testing.assert_allclose(margins.coefficients[:, 2], bound, atol=1e-6)


@pytest.mark.parametrize("trend", [None, "year"])
def test_only_sion_is_impossibly_mild(shared, trend):
    txx = xr.load_dataset(shared / "data" / "ecad_txx_44.nc").txx.transpose("year", "station").values
    assert txx[mild_outliers(fit(txx, trend))].tolist() == [10.0]


@pytest.mark.parametrize(("years", "value"), [(100, 10), (30, -10), (12, -9999)])
def test_a_mild_value_is_found(years, value):
    values = with_value(draw(years), value)
    np.testing.assert_array_equal(mild_outliers(fit(values)), values == value)


@pytest.mark.parametrize(
    "values",
    [with_value(draw(), 80), draw(15, 3000, -0.4), draw(30, 3000, 0.3), np.minimum(draw(100), 30.5)],
    ids=["record extreme", "short tail", "heavy tail", "capped"],
)
def test_possible_values_are_never_dropped(values):
    assert not mild_outliers(fit(values)).any()
