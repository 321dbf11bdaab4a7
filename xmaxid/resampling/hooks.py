"""What the bounds need of the margins' engines."""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.joint_law import JointLaw
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.parallel.chunked import Values


def predictive(margins: ParametricMargins, climate: Covariates, site: Array) -> ErrorLaw:
    return margins.error_law(climate, site)


def unseen_spread(margins: ParametricMargins, climate: Covariates, site: Array) -> Floats | None:
    return margins.unseen_spread(climate, site)


def degrees_of_test(margins: ParametricMargins, law: JointLaw) -> Floats:
    return law.degrees if law.test_degrees is None else law.test_degrees


def coefficient_errors(
    margins: ParametricMargins, count: int, values: Values, covariates: Covariates, refitted: Floats | None = None
) -> Floats | None:
    if refitted is None:
        if (drawn := margins.drawn_coefficients(count, values, covariates)) is None:
            return None
        refitted = np.nan_to_num(drawn - margins.coefficients)
    return refitted + margins.unseen_errors(count)
