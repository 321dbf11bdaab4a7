"""Records that share a cluster count as one piece of evidence, however many they are."""

from dataclasses import replace

import numpy as np
import pytest

from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid.dependence.estimation.choice import Question, choose
from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.dependence.estimation.fit import fit_dependence

SITES, YEARS, DAYS = scattered(10), 30, 4
ONCE = pair_data(gaussian_scores(SITES, YEARS, smoothness=1.6), SITES, {"x": SITES.x[None]})
ROWS = np.random.default_rng(0).permutation(np.repeat(np.arange(YEARS), DAYS))
REPEATED = replace(ONCE, scores=ONCE.scores[ROWS], cluster=1990 + ROWS)


@pytest.mark.parametrize("margins_are_known", [True, False])
def test_rows_that_repeat_within_a_cluster_leave_the_covariance_as_it_was(margins_are_known):
    once, repeated, apart = (
        fit_dependence(data, "gaussian", free=["smoothness"], margins_are_known=margins_are_known)
        for data in (ONCE, REPEATED, replace(REPEATED, cluster=None))
    )
    np.testing.assert_allclose(repeated.covariance, once.covariance, rtol=0.02, atol=1e-5)
    if margins_are_known:
        np.testing.assert_allclose(apart.covariance, once.covariance / DAYS, rtol=0.02, atol=1e-5)
    else:  # Smaller clusters have less leverage to allow for.
        assert (np.diag(apart.covariance) < np.diag(once.covariance) / DAYS).all()
    assert repeated.clic == pytest.approx(DAYS * once.clic, rel=1e-4)


def test_a_cluster_is_left_out_whole_when_options_are_judged():
    question = Question("gaussian", (), {}, ("smoothness", "nugget", "anisotropy"), np.empty((0, 0)))
    once, repeated = (choose(data, question, lambda parameters: True) for data in (ONCE, REPEATED))
    assert repeated.kept == once.kept and "smoothness" in once.kept
    assert repeated.gains == pytest.approx({name: DAYS * gain for name, gain in once.gains.items()}, rel=0.1, abs=0.5)


def test_repeated_rows_only_scale_the_scores_of_left_out_sites():
    fitted = fit_dependence(ONCE, "gaussian").parameters
    (once, _), (repeated, _) = (left_out_log_scores(data, fitted) for data in (ONCE, REPEATED))
    np.testing.assert_allclose(repeated, DAYS * once, rtol=0.01)


def test_few_clusters_get_a_warning_though_the_rows_are_many():
    fit = fit_dependence(replace(ONCE, cluster=np.arange(YEARS) % 5), "gaussian")
    assert any("Only 5 years" in warning for warning in fit.warnings)
