"""What every entry of the table of margins must do. A new kind is tested by being listed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from tests.cases import quietly, reopened
from tests.margins.additive.cases import network as make_network
from xmaxid.margins.gev import Gev
from xmaxid.margins.kinds import MARGINS, holds_scores
from xmaxid.margins.protocol import Request
from xmaxid.margins.screening import usable

TRUE = make_network(sites=15, years=80)
SITES = TRUE.sites[None]
TRUE_SCORES = Gev(*TRUE.truth).cdf(TRUE.values)
GEV_KINDS = [name for name, kind in MARGINS.items() if "form" in kind.takes]


def fit(name):
    kind = MARGINS[name]
    values = (TRUE_SCORES if holds_scores(name) else TRUE.values).copy()
    values[:5, 3] = np.nan
    return kind.fit(values, TRUE.covariates, Request(kind.default_trend, altitude="alt")), values


@pytest.mark.parametrize("name", MARGINS)
class TestEveryKind:
    def test_scores_are_uniform_keep_the_gaps_and_follow_the_true_ones(self, name):
        margins, values = fit(name)
        scores = margins.to_scores(values, TRUE.covariates, SITES)
        known = np.isfinite(values)
        assert margins.kind == name and margins.converged and (np.isfinite(scores) == known).all()
        assert kstest(scores[known], "uniform").pvalue > 0.01
        assert np.corrcoef(scores[known], TRUE_SCORES[known])[0, 1] > 0.85  # Ranks know nothing of the trend.
        assert usable(margins.status_after(margins.screen(values))).all()
        assert not margins.outliers(values, TRUE.covariates).any()

    def test_a_refit_of_drawn_values_finds_their_scores_again(self, name):
        margins, _ = fit(name)
        drawn = np.random.default_rng(1).random(TRUE.values.shape)
        values = margins.from_scores(drawn, TRUE.covariates, SITES)
        refit = margins.refit(values, TRUE.covariates)
        assert refit.coefficients.shape == margins.coefficients.shape
        assert np.abs(refit.to_scores(values, TRUE.covariates, SITES) - drawn).mean() < 0.05

    def test_the_state_restores_it(self, name):
        margins, values = fit(name)
        settings, arrays = margins.state()
        assert all(key.startswith("margin_") and len(dims) == array.ndim for key, (dims, array) in arrays.items())
        arrays = {key: array for key, (_, array) in arrays.items()}
        restored = MARGINS[name].restore(json.loads(json.dumps(settings)), arrays, values, TRUE.covariates)
        assert (restored.names, restored.formulas) == (margins.names, margins.formulas)
        np.testing.assert_allclose(*(each.to_scores(values, TRUE.covariates, SITES) for each in (restored, margins)))

    def test_under_another_name_it_serves_a_whole_model(self, name, network, monkeypatch, tmp_path):
        """Nothing outside the table may know a kind by its name."""
        kind = MARGINS[name]
        other = type("Other", (kind,), {"kind": "other"}) if isinstance(kind, type) else replace(kind, kind="other")
        monkeypatch.setitem(MARGINS, "other", other)
        data = network
        if holds_scores(name):
            data = network.maxid.fit_margins(margins="empirical")["uniform"]
        answers = []
        with quietly():
            for label in (name, "other"):
                model = reopened(data.maxid.fit(margins=label, model="gaussian"), tmp_path, f"{label}.nc")
                model = model.maxid.bootstrap(3, seed=1).maxid
                answers.append(
                    [model.summary()["upper"], model.log_likelihood(data), model.diagnose(sets=0).ks_p_value]
                )
                if name in GEV_KINDS:
                    answers[-1].append(model.return_level(100, at="map", year=2000)["upper"])
        for own, other in zip(*answers, strict=True):
            np.testing.assert_array_equal(own, other)


@pytest.mark.parametrize("name", GEV_KINDS)
def test_levels_and_periods_agree_and_bound_the_truth(name):
    margins, _ = fit(name)
    level, lower, upper = margins.return_level(50, TRUE.covariates, SITES, 0.95)
    truth = Gev(*TRUE.truth).return_level(50)
    assert ((lower < truth) & (truth < upper)).mean() > 0.8
    np.testing.assert_allclose(margins.return_period(level, TRUE.covariates, SITES, 0.95)[0], 50)
    np.testing.assert_allclose(margins.from_scores(np.array(0.98), TRUE.covariates, SITES), level)
    assert all({"name", "estimate", "lower", "upper"} <= set(row) for row in margins.summary(0.95))
