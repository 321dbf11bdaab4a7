"""A covariate, or a product of covariates, as one standardised column."""

from collections.abc import Mapping

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula.sample import Sample, distinct
from xmaxid.formula.terms import Term


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """The product's mean and standard deviation. It has no penalty."""
    product = sample.points.prod(axis=1)
    if len(distinct(product)) < 2:
        raise InputError(f"{term.label} is the same for all the data, so its effect is unknown. Remove that term.")
    centre = sample.weights @ product
    spread = np.sqrt(sample.weights @ (product - centre) ** 2)
    return {"centre": np.array([centre]), "spread": np.array([spread]), "penalties": np.zeros((0, 1))}


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The standardised product."""
    return (points.prod(axis=1, keepdims=True) - arrays["centre"]) / arrays["spread"]
