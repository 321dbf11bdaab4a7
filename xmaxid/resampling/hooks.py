"""What the bounds need of the margins' engines."""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.joint_law import JointLaw
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.parallel.chunked import Values

_LONE_DEGREES = 0.2
"""The share of its degrees of freedom that a site fitted alone is tested with.

A variance from n terms of kurtosis k has 2n / (k - 1) degrees of freedom (Satterthwaite). A year's gradient by the
location is exponential under Gumbel's law, with k = 9, which gives n / 4. A steady trend multiplies k by 1.8, which
gives n / 7.6. A fifth lies between the two.
"""
_LEAST_LONE_SHAPE = -0.5  # Below it the likelihood's standard errors do not hold, so a site alone has no test.


def predictive(margins: ParametricMargins, climate: Covariates, site: Array) -> ErrorLaw:
    return margins.error_law(climate, site)


def unseen_spread(margins: ParametricMargins, climate: Covariates, site: Array) -> Floats | None:
    return margins.unseen_spread(climate, site)


def degrees_of_test(margins: ParametricMargins, law: JointLaw) -> Floats:
    lone = np.where(law.centre[..., -1] < _LEAST_LONE_SHAPE, np.nan, _LONE_DEGREES * law.degrees)
    return law.degrees if margins.pools_sites else lone


def coefficient_errors(
    margins: ParametricMargins, count: int, values: Values, covariates: Covariates, refitted: Floats | None = None
) -> Floats | None:
    if refitted is None:
        if (drawn := margins.drawn_coefficients(count, values, covariates)) is None:
            return None
        refitted = np.nan_to_num(drawn - margins.coefficients)
    return refitted + margins.unseen_errors(count)
