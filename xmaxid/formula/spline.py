"""`s()`: a cubic spline of one covariate, or a surface over two, on the plane or on the sphere."""

from collections.abc import Mapping

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula import sphere, tensor, thin_plate
from xmaxid.formula.radial import DEFAULT_SIZE, SMALLEST_SIZE
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term
from xmaxid.limits import TERM_COEFFICIENTS


def check(term: Term) -> int:
    """Refuse more than two covariates, and sizes that cannot be built."""
    if len(term.names) > 2:
        raise InputError(f"{term.text} has {len(term.names)} covariates, but s() takes one or two. Use te().")
    if len(term.names) == 1:
        return tensor.check(term)
    if len(term.k) > 1 or not all(SMALLEST_SIZE <= size <= TERM_COEFFICIENTS for size in term.k):
        raise InputError(
            f"{term.text} needs one k from {SMALLEST_SIZE} to {TERM_COEFFICIENTS}. "
            "For a k for each covariate, use te()."
        )
    return term.k[0] if term.k else DEFAULT_SIZE


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """The curve's or the surface's arrays."""
    if len(term.names) == 1:
        return tensor.build(term, sample)
    return (sphere if sphere.suits(sample) else thin_plate).build(term, sample)


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The curve's or the surface's basis."""
    if points.shape[1] == 1:
        return tensor.columns(arrays, points)
    return (sphere if "longitude_axis" in arrays else thin_plate).columns(arrays, points)
