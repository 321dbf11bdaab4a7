"""The formulas of smooth margins where the user gives none, each chosen from the data with a sentence on why."""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Formula, Term, parse, sphere, thin_plate
from xmaxid.formula.sample import Sample, distinct, stack
from xmaxid.margins.protocol import Request
from xmaxid.margins.screening import site_quantile

# These counts are judgements: each leaves a few places or years for every coefficient that no penalty steadies.
PLACES_FOR_ALTITUDE, PLACES_FOR_SLOPES, PLACES_FOR_SURFACE = 5, 8, 12
YEARS_FOR_LINE, YEARS_FOR_CURVE = 10, 20
# The standard deviation of the sites' log scales above which one scale does not serve them all. It is about the error
# of a scale fitted to 30 years of one site.
SCALE_VARIATION = 0.15
SCALE_GROWTH = 0.10  # The limit for the part that follows the sites' medians is lower, as a surface can predict it.
_NARROW = 0.02  # A network this much narrower than it is long says nothing of a slope across it.


def choose_formulas(values: Floats, covariates: Covariates, request: Request) -> tuple[list[Formula], list[str]]:
    """The formulas of location, log scale and shape, and a sentence on each choice made for one that is None."""
    given, position, altitude = (request.location, request.log_scale, request.shape), request.position, request.altitude
    location, log_scale, shape = (None if text is None else parse(text) for text in given)
    notes: list[str] = []
    observed = np.isfinite(values)
    spreads = values / site_quantile(values, 0.5) if request.scale_form else values
    varies, reason = _scale_varies(spreads) if log_scale is None else (False, "")
    space = space_terms(covariates, observed, position, altitude, notes) if location is None or varies else []
    if location is None:
        time = time_terms(request.trend, covariates, observed, notes)
        repeated = {term.identity for term in time}
        location = Formula((*(term for term in space if term.identity not in repeated), *time))
        notes.append(f"The location is '{location.text}'.")
    if log_scale is None:
        scale = "dispersion" if request.scale_form else "scale"
        log_scale = Formula(tuple(space) if varies else ())
        notes.append(
            f"The log {scale} is '{log_scale.text}': {reason}." if varies else f"The {scale} is constant: {reason}."
        )
    if shape is None:
        shape = Formula()
    if request.shape is None and request.fixed_shape is None:
        notes.append("The shape is constant: one site's record says little about it. Give it a formula to let it vary.")
    return [location, log_scale, shape], notes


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


def _scale_varies(values: Floats) -> tuple[bool, str]:
    """Whether the sites' spreads differ by enough to matter and by more than chance, and the evidence in words."""
    values = values[:, np.isfinite(values).sum(axis=0) >= 8]
    median, log_spread, noise = _site_spreads(values)
    if len(median) < 2:
        return False, "too few sites have a record long enough to compare their spreads"
    weights = 1 / (noise + SCALE_VARIATION**2)
    covariance = np.cov([median, log_spread], aweights=weights)
    variation = np.sqrt(max(covariance[1, 1] - np.average(noise, weights=weights), 0))
    growth = covariance[0, 1] / np.sqrt(covariance[0, 0]) if covariance[0, 0] > 1e-20 * np.mean(median**2) else 0.0
    # Wilson and Hilferty's approximation to the 99% point of chi-squared over its degrees of freedom.
    ninth = 2 / (9 * (len(median) - 1))
    chance = (1 - ninth + 2.326 * np.sqrt(ninth)) ** 3
    scatter = np.sum((log_spread - np.average(log_spread, weights=1 / noise)) ** 2 / noise) / (len(median) - 1)
    if scatter <= chance:
        return False, "the sites' spreads differ by no more than chance"
    evidence = f"the sites' spreads differ by about {variation:.0%}"
    if min(growth, variation) > SCALE_GROWTH:
        return True, f"{evidence}, and grow with the level"
    if variation > SCALE_VARIATION:
        return True, evidence
    return False, f"{evidence}, which is under {SCALE_VARIATION:.0%}. Give the log scale a formula to let it vary"


def _site_spreads(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each site's median, the log of its mean deviation from that, and the sampling variance of that log.

    The largest tenth of the deviations are capped, so that one wrong value decides nothing.
    """
    median = site_quantile(values, 0.5)
    deviations = np.abs(values - median)
    deviations = np.minimum(deviations, site_quantile(deviations, 0.9))
    spread = np.nanmean(deviations, axis=0)
    varying = spread > 0
    if not varying.any():
        return np.zeros(0), np.zeros(0), np.zeros(0)
    relative = deviations[:, varying] / spread[varying]
    noise = max(float(np.nanmean((relative - 1) ** 2)), 0.1) / (np.isfinite(relative).sum(axis=0) - 2)
    return median[varying], np.log(spread[varying]), noise
