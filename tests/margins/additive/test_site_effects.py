import numpy as np
import pytest
from scipy.stats import genextreme

from xmaxid.formula import Design, parse
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.site_effects import SiteLikelihood
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations

RECORDS, SITES = 12, 21


@pytest.mark.parametrize("columns", [1, SITES])
def test_the_sums_of_sites_are_those_of_scipy(columns):
    random = np.random.default_rng(0)
    values, shares = random.gumbel(size=(RECORDS, SITES)), random.choice([1, 1, 0.6], (RECORDS, SITES))
    values[random.random(values.shape) < 0.1] = np.nan
    observations = Observations(values, random.random(values.shape) < 0.2, shares)
    covariates = {"x": random.normal(size=(RECORDS, columns))}
    formulas = ("x + site + site:x", "site", "site")
    designs = tuple(Design.build(parse(text), covariates, observations.observed) for text in formulas)
    problem = Problem(TermLayout(designs, SITES, Form()), observations, covariates)
    likelihood = SiteLikelihood(problem, np.array([0.1, 0.2, 0.3, 0.05]), np.ones(4))
    sites = np.delete(np.arange(SITES), [2, 7])
    effects, steps = 0.02 * random.normal(size=(SITES, 4)), 1e-5 * np.eye(4)

    def peer(effects):
        location, log_scale, shape = problem.predictors(np.append(likelihood.shared, effects))
        law = genextreme(-shape, location, np.exp(log_scale))
        of_exact = law.logpdf(values) + np.log(shares) + (shares - 1) * law.logcdf(values)
        return np.nansum(np.where(observations.censored, shares * law.logcdf(values), of_exact), axis=0)[sites]

    def slopes(function):
        return np.stack([(function(effects + step) - function(effects - step)) / 2e-5 for step in steps], axis=1)

    found = likelihood.sums(effects[sites], sites)
    np.testing.assert_allclose(found.log_likelihood, peer(effects), rtol=1e-10)
    np.testing.assert_allclose(found.gradient, slopes(peer), atol=1e-5)
    curvature = slopes(lambda at: likelihood.sums(at[sites], sites).gradient)
    np.testing.assert_allclose(found.information, -curvature, atol=1e-4)
