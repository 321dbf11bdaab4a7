"""What the bounds need of the margins' engines."""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.joint_law import JointLaw
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.protocol import ParametricMargins


def predictive(margins: ParametricMargins, climate: Covariates, site: Array) -> ErrorLaw:
    return margins.joint_law([climate], site).predictive()


def unseen_spread(margins: ParametricMargins, climate: Covariates, site: Array) -> Floats | None:
    """A square root [..., 3, 3] of the covariance that refits cannot show: of the location, log scale and shape."""
    if (unseen := margins.joint_law([climate], site).unseen) is None:
        return None
    variances, axes = np.linalg.eigh(np.nan_to_num(unseen))
    root = (axes * np.sqrt(variances.clip(0))[..., None, :]) @ axes.mT
    return margins.form.natural_changes(margins.at(climate, site).location, root)


def degrees_of_test(margins: ParametricMargins, law: JointLaw) -> Floats:
    return law.degrees if law.test_degrees is None else law.test_degrees
