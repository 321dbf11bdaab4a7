"""The terms in space and in time that the data can support, with a sentence on each that they cannot."""

import numpy as np

from xmaxid.arrays import Array, Covariates
from xmaxid.formula import Term, parse, sphere, thin_plate
from xmaxid.formula.sample import Sample, distinct, stack

# These counts are judgements: each leaves a few places or years for every coefficient that no penalty steadies.
PLACES_FOR_ALTITUDE, PLACES_FOR_SLOPES, PLACES_FOR_SURFACE = 5, 8, 12
YEARS_FOR_LINE, YEARS_FOR_CURVE = 10, 20
_NARROW = 0.02  # A network this much narrower than it is long says nothing of a slope across it.


def space_terms(
    covariates: Covariates, observed: Array, position: tuple[str, ...], altitude: str | None, notes: list[str]
) -> list[Term]:
    if observed.any(axis=0).sum() == 1:
        notes.append("There is one site, so nothing varies in space, and other places get no bounds.")
        return []
    terms = position_terms(covariates, observed, position, notes)
    if altitude is None:
        notes.append("No altitude is used. If the sites' heights differ, a coordinate 'alt' improves the map.")
    else:
        others = tuple(name for term in terms for name in term.names)
        if problem := _altitude_problem(altitude, others, covariates, observed):
            notes.append(f"The altitude {altitude!r} is left out: {problem}.")
        else:
            terms.append(Term("linear", (altitude,)))
    return [*terms, Term("site")]


def position_terms(covariates: Covariates, observed: Array, position: tuple[str, ...], notes: list[str]) -> list[Term]:
    if not position:
        return []
    sample = Sample.of(Term("s", position), covariates, observed, position)
    places = np.unique(sample.points, axis=0)
    count = len(places)
    size = min(3 * count // 4, int(np.clip(count // 6, 30, 100)))
    if count < PLACES_FOR_SLOPES:
        notes.append(f"The position is left out: it needs {PLACES_FOR_SLOPES} different places, and there are {count}.")
        return []
    if sphere.suits(sample):
        notes.append("The sites span more than half of all longitudes, so the surface is a spline on the sphere.")
        return [Term("s", position, (min(size, len(sphere.different_places(sample))),))]
    if thin_plate.flatness(places, position) < _NARROW:
        axis = int(np.argmax(np.ptp(places, axis=0) / thin_plate.units(places, position)))
        notes.append(f"The sites lie along one line, so only {position[axis]!r} describes their position.")
        curved = len(distinct(places[:, axis])) >= PLACES_FOR_SURFACE
        return [Term("s" if curved else "linear", (position[axis],))]
    if count < PLACES_FOR_SURFACE:
        notes.append(f"The surface is a plane: a curved one needs {PLACES_FOR_SURFACE} places, and there are {count}.")
        return [Term("linear", (name,)) for name in position]
    return [Term("s", position, (size,))]


def _altitude_problem(altitude: str, others: tuple[str, ...], covariates: Covariates, observed: Array) -> str:
    """Why the data cannot give the altitude's effect, or nothing."""
    if observed.any(axis=0).sum() < PLACES_FOR_ALTITUDE:
        return f"it needs {PLACES_FOR_ALTITUDE} sites"
    if (observed & ~np.isfinite(stack(Term("linear", (altitude,)), covariates)[..., 0])).any():
        return "it is missing at some sites"
    points = Sample.of(Term("linear", (altitude, *others)), covariates, observed).points
    if len(distinct(points[:, 0])) < 2:
        return "it is the same at every site"
    points = points[:, [len(distinct(column)) > 1 for column in points.T]]
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    unexplained = points[:, 0] - points[:, 1:] @ np.linalg.lstsq(points[:, 1:], points[:, 0])[0]
    return "it follows from the position" if unexplained.std() < 1e-3 else ""


def time_terms(trend: str | None, covariates: Covariates, observed: Array, notes: list[str]) -> tuple[Term, ...]:
    """The user's trend as it stands, but the default one only as far as the years support it."""
    terms = () if trend is None else parse(trend).terms
    if terms != (Term("s", ("year",)),):
        return terms
    years = len(distinct(Sample.of(terms[0], covariates, observed).points[:, 0]))
    if years < YEARS_FOR_LINE:
        notes.append(f"There is no trend: one needs {YEARS_FOR_LINE} years, and there are {years}.")
        return ()
    if years < YEARS_FOR_CURVE:
        notes.append(f"The trend is a straight line: a curve needs {YEARS_FOR_CURVE} years, and there are {years}.")
        return (Term("linear", ("year",)),)
    return terms
