"""How far the default trend of local margins bends: as far as predicts left-out years best."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Covariates, Floats, at_sites
from xmaxid.geometry.sampling import sample_sites
from xmaxid.margins.likelihood import plain_gradients
from xmaxid.margins.local.design import LocalDesign, Predictor
from xmaxid.margins.local.estimates import covariances, estimate
from xmaxid.margins.local.site_records import SiteRecords
from xmaxid.margins.observations import Observations
from xmaxid.margins.screening import usable
from xmaxid.margins.shape_prior import Penalty

# No penalty steadies a local curve, and past the record it goes on at its last slope. So that slope must rest on a
# third of the record or more, and on a decade or more.
_KNOTS, _YEARS_A_KNOT = (3, 4), 10
_MOST_SITES = 200  # The years limit what is known of the choice, and not the sites.


def with_supported_bend(
    straight: LocalDesign, observations: Observations, covariates: Covariates, penalty: Penalty
) -> LocalDesign:
    """The design for all sites.

    A straight line gets no benefit of the doubt. A bend that is missed biases today's level, which no bounds show,
    whereas a needless one only adds an error that they allow for.
    """
    observed = observations.observed
    years = len(np.unique(np.broadcast_to(covariates["year"], observed.shape)[:, 0][observed.any(axis=1)]))
    formulas = [f"year + s(year, k={knots})" for knots in _KNOTS if years >= _YEARS_A_KNOT * knots]
    if not formulas:
        return straight
    curves = [Predictor.build(formula, covariates, observed) for formula in formulas]
    designs = [straight, *(replace(straight, predictors=(curve, *straight.predictors[1:])) for curve in curves)]
    # Local margins may have no positions. A sample over the sites' highest and lowest values ignores their order too.
    highest, lowest = np.fmax.reduce(observations.values), np.fmin.reduce(observations.values)
    sites = sample_sites(np.flatnonzero(observed.any(axis=0)), _MOST_SITES, highest, lowest)
    sample = observations[:, sites], at_sites(covariates, sites), penalty
    scores = np.array([_left_out_log_likelihood(design.records(*sample)) for design in designs])
    return designs[int(np.argmax(scores[:, :, np.isfinite(scores).all(axis=(0, 1))].sum(axis=(1, 2))))]


def _left_out_log_likelihood(records: SiteRecords) -> Floats:
    """Of each value [record, site] under a fit without it, to first order. It is NaN at a site with no fit.

    Without a value of gradient g, the coefficients move by -H⁻¹ g, which costs that value g' H⁻¹ g (Stone 1977).
    """
    estimates, result = estimate(records, progress=False), np.full(records.observations.values.shape, np.nan)
    sites = np.flatnonzero(usable(estimates.status))
    if not sites.size:
        return result
    records, coefficients = records.take(sites), estimates.coefficients[sites]
    predictors, columns = records.predictors(coefficients.T), list(records.columns.values())
    by_predictor = plain_gradients(records.observations, predictors, records.form)
    pairs = zip(by_predictor, records.parts, strict=True)
    gradients = np.stack([own * np.nan_to_num(column) for own, part in pairs for column in columns[part]], axis=-1)
    gradients = gradients.swapaxes(0, 1)
    optimism = np.vecdot(gradients @ covariances(records, coefficients), gradients).T
    result[:, sites] = records.observations.log_likelihood(records.distribution(predictors)) - optimism
    return result
