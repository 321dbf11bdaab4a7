"""The formulas of pooled margins. Each term that lets something vary by place can be smoothed away altogether."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Design, Formula, Term
from xmaxid.margins.protocol import Request
from xmaxid.margins.smooth.defaults import position_terms, space_terms, time_terms
from xmaxid.margins.smooth.term_blocks import TermLayout

# The sizes of the surfaces of a slope, the log scale and the shape. A few decades say most about the scale and least
# about the shape. Finer structure is left to the sites' own effects.
_SIZES = (40, 80, 30)


def pooled_designs(
    covariates: Covariates, observed: Array, request: Request, between_sites: bool, notes: list[str]
) -> tuple[Design, ...]:
    """The three designs. The altitude serves only places `between_sites`."""
    position, site = request.position, Term("site")
    places = position_terms(covariates, observed, position, [])
    space = space_terms(covariates, observed, position, request.altitude, notes) if between_sites else [*places, site]
    time = time_terms(request.trend, covariates, observed, notes)

    def surface(size: int, by: str | None = None) -> list[Term]:
        curved = (term for term in places if term.kind == "s")
        return [replace(term, k=tuple(min(k, size) for k in term.k), by=by) for term in curved]

    trends = [term.names[0] for term in time if _is_trend(term, covariates)]
    slopes = [term for name in trends for term in (*surface(_SIZES[0], name), Term("site", by=name))]
    altitude = [term for term in space if term.names == (request.altitude,)]
    formulas = [
        _formula([*space, *time, *slopes], time),
        _formula([*surface(_SIZES[1]), *altitude, site]),
        _formula([] if request.fixed_shape is not None else [*surface(_SIZES[2]), site]),
    ]
    location, *others = (Design.build(formula, covariates, observed, position) for formula in formulas)
    return location, *(design.shrunk() for design in others)


def _is_trend(term: Term, covariates: Covariates) -> bool:
    """Whether the term is a line or a curve in one covariate that changes in time."""
    return len(term.names) == 1 and term.by is None and np.shape(covariates.get(term.names[0], [[0]]))[0] > 1


def _formula(terms: list[Term], given: tuple[Term, ...] = ()) -> Formula:
    """Each term once, in the user's own spelling if it was `given`."""
    distinct = {term.identity: term for term in (*terms, *given)}
    return Formula(tuple(distinct.values())).with_common_slopes()


def with_scale_trend(designs: tuple[Design, ...]) -> tuple[Design, ...]:
    """The designs with the location's common slopes in the log scale too."""
    location, log_scale, shape = designs
    trends = {(term.by,) for term in location.formula.terms if term.kind == "site"}
    slopes = tuple(basis for basis in location.bases if basis.term.kind == "linear" and basis.term.names in trends)
    terms = (*log_scale.formula.terms, *(basis.term for basis in slopes))
    return location, Design(Formula(terms), (*log_scale.bases, *slopes)), shape


def what_varies(layout: TermLayout, freedom: Floats) -> list[str]:
    """Sentences on what the left-out years allowed to vary by place, and with how many degrees of freedom."""
    found: dict[str, float] = {}
    for predictor, name in enumerate(("", "the dispersion" if layout.form.is_scale else "the scale", "the shape")):
        terms = [(basis.term, freedom[where].sum()) for basis, where in layout.bases(predictor) if basis.penalties.size]
        effects = zip(layout.effects, freedom[layout.shared :], strict=True)
        for term, own in (*terms, *((effect.term, own) for effect, own in effects if effect.predictor == predictor)):
            if what := name if term.by is None else f"the trend with {term.by}":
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
