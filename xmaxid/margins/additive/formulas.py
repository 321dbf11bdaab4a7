"""The formulas of additive margins. Each chosen term that lets something vary by place can be smoothed away."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design, Formula, Term, parse
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.terms import position_terms, space_terms, time_terms
from xmaxid.margins.protocol import Request

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe

# The sizes of the surfaces of a slope, the log scale and the shape. A few decades say most about the scale and least
# about the shape. Finer structure is left to the sites' own effects.
_SLOPE_SIZE, _SCALE_SIZE, _SHAPE_SIZE = 40, 80, 30


def choose_designs(
    recipe: "Recipe", covariates: Covariates, observed: Array, request: Request, notes: list[str]
) -> tuple[Design, ...]:
    """The three designs: each formula that is named as it stands, and the others as the data can support them."""
    position, site = request.position, Term("site")
    notes = notes if request.location is None else []
    places = position_terms(covariates, observed, position, [])
    space = [*places, site]
    if recipe.between_sites:  # The altitude serves only there.
        space = space_terms(covariates, observed, position, request.altitude, notes)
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
    distinct = {term.identity: term for term in (*terms, *given)}
    return Formula(tuple(distinct.values())).with_common_slopes()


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
