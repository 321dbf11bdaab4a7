"""`ti()`: products of cubic splines that each average zero over the data, which leaves out the main effects."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.formula import tensor
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term

check = tensor.check
columns = tensor.products


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """The products of centred curves."""
    return tensor.build_products(term, sample, lambda means: np.linalg.qr(means[:, None], mode="complete")[0][:, 1:])
