"""The formulas of additive margins: the terms that the data can support, with a sentence on each that they cannot.

Each chosen term that lets something vary by place can be smoothed away.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design, Formula, Term, parse, sphere, thin_plate
from xmaxid.formula.sample import Sample, distinct, stack
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.protocol import Request

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe

# The sizes of the surfaces of a slope, the log scale and the shape. A few decades say most about the scale and least
# about the shape. Finer structure is left to the sites' own effects.
_SLOPE_SIZE, _SCALE_SIZE, _SHAPE_SIZE = 40, 80, 30
# These counts are judgements: each leaves a few places or years for every coefficient that no penalty steadies.
PLACES_FOR_ALTITUDE, PLACES_FOR_SLOPES, PLACES_FOR_SURFACE = 5, 8, 12
YEARS_FOR_LINE, YEARS_FOR_CURVE = 10, 20
_NARROW = 0.02  # A network this much narrower than it is long says nothing of a slope across it.


def choose_designs(
    recipe: "Recipe", covariates: Covariates, observed: Array, request: Request, notes: list[str]
) -> tuple[Design, ...]:
    """The three designs: each formula that is named as it stands, and the others as the data can support them."""
    position, site = request.position, Term("site")
    notes = notes if request.location is None else []
    places = position_terms(covariates, observed, position, [])
    space = space_terms(covariates, observed, position, request.altitude, notes)
    if request.altitude is None and not recipe.maps_its_sites and space:
        notes.append("No altitude is used. If heights differ, a coordinate 'alt' for most sites improves the map.")
    altitude = [term for term in space if term.names == (request.altitude,)]
    own = [site] if recipe.by_place else []

    def surface(size: int, by: str | None = None) -> list[Term]:
        curved = (term for term in places if term.kind == "s")
        return [replace(term, k=tuple(min(k, size) for k in term.k), by=by) for term in curved]

    def design(named: str | None, chosen: Formula) -> Design:
        return Design.build(chosen if named is None else parse(named), covariates, observed, position)

    time = time_terms(request.trend, covariates, observed, notes)
    trends = [term.names[0] for term in time if recipe.by_place and _is_trend(term, covariates)]
    slopes = [term for name in trends for term in (*surface(_SLOPE_SIZE, name), Term("site", by=name))]
    location = design(request.location, _formula([*space, *time, *slopes], time))
    log_scale = design(request.log_scale, _formula([*surface(_SCALE_SIZE), *altitude, *own]))
    shape = design(request.shape, _formula([*surface(_SHAPE_SIZE), *own] if request.fixed_shape is None else []))
    return (
        location,
        log_scale.shrunk() if request.log_scale is None else log_scale,
        shape.shrunk() if request.shape is None else shape,
    )


def _is_trend(term: Term, covariates: Covariates) -> bool:
    """Whether the term is a line or a curve in one covariate that changes in time."""
    return len(term.names) == 1 and term.by is None and np.shape(covariates.get(term.names[0], [[0]]))[0] > 1


def _formula(terms: list[Term], given: tuple[Term, ...] = ()) -> Formula:
    """Each term once, in the user's own spelling if it was `given`."""
    once = {term.identity: term for term in (*terms, *given)}
    return Formula(tuple(once.values())).with_common_slopes()


def common_slopes(location: Design, covariates: Covariates, observed: Array) -> Design:
    """A straight line in each covariate of the location's trend."""
    names = dict.fromkeys(term.names for term in location.formula.terms if _is_trend(term, covariates))
    return Design.build(Formula(tuple(Term("linear", own) for own in names)), covariates, observed, ())


def with_scale_trend(designs: tuple[Design, ...], slopes: Design) -> tuple[Design, ...]:
    """The designs with these `common_slopes` in the log scale."""
    location, log_scale, shape = designs
    formula = Formula((*log_scale.formula.terms, *slopes.formula.terms))
    return location, Design(formula, (*log_scale.bases, *slopes.bases)), shape


def what_varies(layout: TermLayout, freedom: Floats, sites: int) -> list[str]:
    """Sentences on what the left-out years allowed to vary by place, and with how many degrees of freedom."""
    found: dict[str, float] = {}
    for predictor, name in enumerate(("", "the dispersion" if layout.form.is_scale else "the scale", "the shape")):
        terms = [(basis.term, freedom[where].sum()) for basis, where in layout.bases(predictor) if basis.penalties.size]
        effects = zip(layout.effects, sites * freedom[layout.shared :], strict=True)
        for term, own in (*terms, *((effect.term, own) for effect, own in effects if effect.predictor == predictor)):
            what = name if term.by is None else f"the trend with {term.by}"
            if what:
                found[what] = found.get(what, 0.0) + own
    varying = {what: round(own) for what, own in found.items() if round(own)}
    same, sentences = [what for what in found if what not in varying], []
    if varying:
        parts = [f"{what} ({own} degree{'s' * (own > 1)} of freedom)" for what, own in varying.items()]
        sentences.append(f"Left-out years support differences between places in {_joined(parts, 'and')}.")
    if same:
        lead = "They" if varying else "Left-out years"
        sentences.append(f"{lead} show no clear difference between places in {_joined(same, 'or')}.")
    return sentences


def _joined(parts: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def space_terms(
    covariates: Covariates, observed: Array, position: tuple[str, ...], altitude: str | None, notes: list[str]
) -> list[Term]:
    if observed.any(axis=0).sum() == 1:
        notes.append("There is one site, so nothing varies in space, and other places get no bounds.")
        return []
    terms = position_terms(covariates, observed, position, notes)
    if altitude is not None:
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
