"""The fitter on the paper's scores, against values computed outside the project."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import rankdata

from tests.dependence.estimation.cases import errors, pair_data, paper_data, paper_scores
from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.likelihood import Likelihood, log_likelihood
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites


@pytest.mark.parametrize("family", ["maxid", "simple-maxid", "extremal-t", "gaussian", "student", "brown-resnick"])
def test_every_reference_fit_is_reached_from_the_default_start(shared, family):
    table = pd.read_csv(shared / "reference" / "dependence_fits.csv").fillna({"paper_model": "", "altitude": ""})
    groups = table[table.family == family].groupby(["paper_model", "altitude"])
    assert len(groups)
    for (model, altitude), rows in groups:
        best, *others = rows.sort_values("best", ascending=False).itertuples()
        free = ("smoothness", "nugget") if model == "6+" else ()
        fit = fit_dependence(paper_data(shared, altitude or None), family, free=free)
        assert fit.converged and not fit.warnings and fit.pair_years == 69_803
        assert fit.log_likelihood == pytest.approx(best.log_likelihood, abs=0.01)
        assert fit.parameters.smoothness == pytest.approx(best.smoothness, abs=0.005)
        assert fit.parameters.nugget == pytest.approx(best.nugget, abs=0.002)
        assert [mode.log_likelihood for mode in fit.other_modes] == pytest.approx(
            [row.log_likelihood for row in others], abs=0.01
        )
        if altitude:
            assert fit.parameters.log_range[1:] == pytest.approx((best.per_km_altitude, best.per_unit_t), abs=0.005)
        if np.isfinite(best.clic):
            assert fit.clic == pytest.approx(best.clic, abs=0.5)
        if np.isfinite(best.se_t):
            assert list(errors(fit).values())[-2:] == pytest.approx([best.se_altitude, best.se_t], rel=0.05)


def test_single_pairs_match_the_authors_code(shared):
    data, station = paper_data(shared, "alt_paper"), paper_scores(shared).station.values
    first, second = station[data.pairs.first], station[data.pairs.second]
    for row in pd.read_csv(shared / "reference" / "authors_pairs.csv").itertuples():
        both = [row.station1, row.station2]
        pair = data.take_pairs(np.isin(first, both) & np.isin(second, both))
        at = Parameters("maxid", (row.intercept, row.per_km_altitude, row.per_unit_t), row.alpha, row.beta, row.nu)
        assert pair.pair_years == row.years
        assert log_likelihood(pair, at) == pytest.approx(row.log_likelihood, abs=0.01)


def test_log_likelihood_at_the_papers_estimates(shared):
    at = Parameters("maxid", (np.log(1000) + 2.12, -0.31, 0.23), 5.5, 2.4, 3.2)
    assert log_likelihood(paper_data(shared, "alt_paper"), at) == pytest.approx(6613.2717, abs=0.002)


def test_units_and_site_order_change_nothing(shared):
    fit = fit_dependence(paper_data(shared, "alt"), "maxid")
    data = paper_data(shared, "alt", np.random.default_rng(1).permutation(44))
    metres = replace(data.pairs, east=data.pairs.east * 1000, north=data.pairs.north * 1000)
    columns = {"alt": data.columns["alt"] * 1000, "year": data.columns["t"] * 102 + 1917}
    other = fit_dependence(replace(data, pairs=metres, columns=columns), "maxid")

    intercept, per_metre, per_year = other.parameters.log_range
    converted = intercept - np.log(1000) + 1917 * per_year, per_metre * 1000, per_year * 102
    assert converted == pytest.approx(fit.parameters.log_range, rel=1e-6)
    assert (other.parameters.alpha, other.clic) == pytest.approx((fit.parameters.alpha, fit.clic), rel=1e-6)
    assert errors(other)["log_range[year]"] * 102 == pytest.approx(errors(fit)["log_range[t]"], rel=1e-6)


def test_a_left_out_score_is_that_of_a_fit_from_scratch(shared):
    data = paper_data(shared, "alt")
    fit = fit_dependence(data, "extremal-t")
    scores, converged = left_out_log_scores(data, fit.parameters)
    assert converged.all() and scores.sum() > -2 * fit.log_likelihood
    for site in (0, int(data.columns["alt"].argmax())):
        own = (data.pairs.first == site) | (data.pairs.second == site)
        refit = fit_dependence(data.take_pairs(~own), "extremal-t")
        assert scores[site] == pytest.approx(-log_likelihood(data.take_pairs(own), refit.parameters), abs=0.05)


def test_left_out_scores_rank_the_models_as_the_paper_does_but_for_one_station(shared):
    """The paper ranks Models 2, 4 and 6 above 1, 3 and 5. Here they tie, and station 11 alone tips them below."""
    scores = []
    for family in ("extremal-t", "simple-maxid", "maxid", "gaussian", "student"):
        for data in (paper_data(shared), paper_data(shared, "alt_paper")):
            by_station, converged = left_out_log_scores(data, fit_dependence(data, family).parameters)
            assert converged.all()
            scores.append(by_station)
    table = pd.DataFrame(scores, index=range(1, 11), columns=paper_scores(shared).station.values)
    assert table.drop(columns=11).sum(axis=1).rank().tolist() == [9, 8, 4, 3, 2, 1, 10, 7, 6, 5]
    assert table.sum(axis=1).rank().tolist() == [8, 9, 3, 4, 1, 2, 10, 7, 6, 5]
    for simpler in (1, 3, 5):
        difference = table.loc[simpler + 1] - table.loc[simpler]
        assert abs(difference.mean()) < 0.5 * difference.sem()


def test_the_refit_without_station_11_is_the_one_that_scipy_finds(shared):
    data, site = paper_data(shared, "alt_paper"), paper_scores(shared).indexes["station"].get_loc(11)
    own, full = (data.pairs.first == site) | (data.pairs.second == site), fit_dependence(data, "extremal-t").parameters
    rest = Likelihood(data.take_pairs(~own))

    def at(x):
        return replace(full, alpha=x[0], log_range=tuple(x[1:]))

    refit = minimize(lambda x: -rest(at(x)).value / 1000, [full.alpha, *full.log_range], tol=1e-6)
    expected = -log_likelihood(data.take_pairs(own), at(refit.x))
    assert left_out_log_scores(data, full)[0][site] == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("name", ["eobs_iberia*", "cordex_iberia*", "ipsl_txx*", "NRCAN*"])
def test_real_grids_converge(shared, name):
    ds = xr.load_dataset(next((shared / "data" / "grids").glob(name)), decode_timedelta=False)
    field = ds.get("max_n_day_precipitation_amount_n_5", max(ds.data_vars.values(), key=lambda each: each.size))
    if "iberia" in name:
        field = field.groupby((field.time.dt.year + (field.time.dt.month == 12)).rename("year")).max()
    lon, lat = xr.broadcast(field.lon, field.lat)
    values = field.transpose(..., *lon.dims).values.reshape(-1, lon.size)[:30]
    cells = np.flatnonzero(np.isfinite(values).all(axis=0))[:2000]
    sites = Sites(lon.values.ravel()[cells].astype(float), lat.values.ravel()[cells].astype(float), True)
    data = pair_data(rankdata(values[:, cells], axis=0) / (len(values) + 1), sites)
    fit = fit_dependence(data, "maxid")
    assert fit.converged and fit.log_likelihood > fit_dependence(data, "extremal-t").log_likelihood
    assert any("on a bound" in warning for warning in fit.warnings) == ("at_bound" in fit.status.values())
