"""`s()`: a cubic spline of one covariate, or a thin-plate spline of two."""

from collections.abc import Mapping

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula import tensor, thin_plate
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term


def check(term: Term) -> None:
    """Refuse more than two covariates, and sizes that cannot be built."""
    if len(term.names) > 2:
        raise InputError(f"{term.text} has {len(term.names)} covariates, but s() takes one or two. Use te().")
    (tensor if len(term.names) == 1 else thin_plate).check(term)


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """The curve's or the surface's arrays."""
    return (tensor if len(term.names) == 1 else thin_plate).build(term, sample)


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The curve's or the surface's basis."""
    return (tensor if points.shape[1] == 1 else thin_plate).columns(arrays, points)
