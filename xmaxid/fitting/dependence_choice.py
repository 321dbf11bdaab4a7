"""What the choice of a dependence needs to know of a model, and its answer in words."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, at_sites
from xmaxid.days.season import SeasonDays
from xmaxid.dependence.estimation.choice import SURFACE, Choice
from xmaxid.dependence.estimation.site_covariate import Verdict
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import (
    SEASON,
    WAVE,
    LinearRange,
    RangeModel,
    SplineRange,
    ranges_of,
    split_terms,
    without_gaps,
)
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.errors import InputError, listing
from xmaxid.fitting.altitude import known_heights, site_altitude, with_gaps_filled
from xmaxid.formula import Formula, Term
from xmaxid.geometry.pairs import Pairs
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.model.heights import with_filled_altitude
from xmaxid.model.model import Model
from xmaxid.model.paired import trends_of

# A surface gets a coefficient for every few sites, since each site's range shows only in its pairs with others. The
# penalty then decides how many of them are used.
_SITES_A_COEFFICIENT, _SMALLEST_SURFACE, _LARGEST_SURFACE = 3, 5, 30
_MOST_SITES = 20_000  # So many are plenty to place a spline's knots and to centre it.
_MOST_SITES_TO_SIMULATE = 3000  # The check itself looks at the 150 of them that lie furthest apart.
_FEWEST_HEIGHTS = 8  # Among fewer sites, altitude would only be a name for one odd station.
_FEWEST_MONTHS_FOR_A_WAVE = 6  # In a shorter season, a yearly wave's two terms can hardly be told from a constant.


def _some_sites(model: Model, most: int) -> Array:
    return model.sample(np.flatnonzero(model.observed.any(axis=0)), most)


def _spline_range(model: Model, linear: LinearRange, splines: Sequence[Term]) -> SplineRange:
    """Every site counts alike, so that a surface of zero is the sites' mean."""
    sites = _some_sites(model, _MOST_SITES)
    covariates = at_sites(model.covariates(Formula(tuple(splines)).names), sites)
    observed = model.observed[:, sites].any(axis=1, keepdims=True) & np.ones(len(sites), bool)
    for matrix in covariates.values():
        observed &= np.isfinite(matrix)
    return SplineRange.build(linear, splines, covariates, observed, model.position_names)


def widest_range(model: Model, text: str, with_surface: bool, of_days: bool) -> tuple[LinearRange | SplineRange, int]:
    """The range model of a formula, with a surface last if one is wanted and possible; and the surface's columns."""
    linear, splines = split_terms(text, of_days)
    named = _spline_range(model, linear, splines) if splines else linear
    size = min(int(model.observed.any(axis=0).sum()) // _SITES_A_COEFFICIENT, _LARGEST_SURFACE)
    if with_surface and size >= _SMALLEST_SURFACE and not any(is_surface(model, term) for term in splines):
        with suppress(InputError):  # Sites on one line, or at too few places, carry no surface.
            return _spline_range(model, linear, (*splines, Term("s", model.position_names, (size,)))), size - 1
    return named, 0


def is_surface(model: Model, term: Term) -> bool:
    """Whether a term is a spline of the position."""
    names = {coordinate_name(model.dataset, model.layout, name) for name in term.names}
    return term.kind != "linear" and term.by is None and names >= set(model.layout.position_names)


def simulation_check(model: Model, range_model: LinearRange | SplineRange) -> Callable[[Parameters], bool]:
    """Whether a random field at the model's sites has given parameters. On a plane, every correlation is valid."""
    if not model.layout.is_spherical:
        return lambda parameters: True
    sites = _some_sites(model, _MOST_SITES_TO_SIMULATE)
    columns = list(range_model.columns(at_sites(model.covariates(range_model.formula.names), sites)).items())

    def can_simulate(parameters: Parameters) -> bool:
        ranges = ranges_of(parameters.log_range, dict(columns[: len(parameters.log_range) - 1])) * np.ones(len(sites))
        try:
            return not make_simulator(parameters, model.sites.take(sites)).warnings_at(without_gaps(ranges))
        except InputError:
            return False

    return can_simulate


def with_own_altitude(model: Model, pairs: Pairs) -> Model | None:
    """The model, ready for the data's altitude in its range; None if most sites have none, or all have one height."""
    name = site_altitude(model.dataset, model.layout)
    if name is None or not name.isidentifier():
        return None
    paired = known_heights(model.dataset, model.layout, name)[pairs.renumbered()[0]]
    known = paired[np.isfinite(paired)]
    if len(known) < max(len(paired) / 2, _FEWEST_HEIGHTS) or np.allclose(known, known[0]):
        return None
    used = np.asarray(model.observed.any(axis=0))
    dataset = with_gaps_filled(model.dataset, model.layout, name, used)
    heights = known_heights(with_filled_altitude(dataset), model.layout, name)
    settings = replace(model.settings, chosen_altitude={name: float(heights[used].mean())})
    return replace(model, dataset=dataset, settings=settings)


def open_time_terms(model: Model, season: SeasonDays) -> dict[str, tuple[str, ...]]:
    """What the range of days may follow, with the columns of each: the season, and the covariate of the margins' trend.

    Of several such covariates none is tried, since the data could seldom tell their effects apart.
    """
    terms: dict[str, tuple[str, ...]] = {SEASON: WAVE} if len(season.months) >= _FEWEST_MONTHS_FOR_A_WAVE else {}
    trend = [name for name in trends_of(model, model.margin_names) if name != SEASON]
    return terms | {trend[0]: (trend[0],)} if len(trend) == 1 else terms


def nugget_centres(model: Model, range_model: RangeModel) -> dict[str, float]:
    """The covariates of a log range that change in time alone, each with its mean over the fitted records."""
    fitted = model.observed.sum(axis=1) >= 2
    return {name: float(matrix[fitted].mean()) for name, matrix in trends_of(model, range_model.formula.names).items()}


def reasons(model: Model, choice: Choice, surface: int, verdicts: Mapping[str, Verdict]) -> list[str]:
    """What was chosen and why, in sentences. `verdicts` are those on linear terms of the range."""
    fit, at = choice.fit, choice.fit.parameters
    gains = choice.gains | {term: verdict.gain for term, verdict in verdicts.items()}
    kept = (*choice.kept, *(term for term, verdict in verdicts.items() if verdict.is_kept))
    freedom = fit.freedom[len(fit.freedom) - surface :].sum()
    direction = f"{np.degrees(at.anisotropy_angle):.0f}° from east towards north"
    words = {
        "smoothness": (f"a smoothness of {at.smoothness:.2f}", "a smoothness other than 1"),
        "nugget": (f"a nugget of {at.nugget:.2g}", "a nugget"),
        "anisotropy": (f"anisotropy, {at.anisotropy_ratio:.2f} to 1 along {direction}", "anisotropy"),
        SURFACE: (f"a range surface of {freedom:.1f} degrees of freedom", "a range surface"),
        **{term: (f"{term} in the range",) * 2 for term in verdicts},
    }
    whole = max(abs(fit.log_likelihood), 1e-300)
    undetermined = [option for option in choice.undetermined if option in gains]
    rest = [option for option in gains if option not in (*kept, *choice.cannot_simulate, *undetermined)]
    method = "Each option was judged by the per cent of log-likelihood that it gains on years left out of the fit."
    sentences = [method if gains else "Nothing was left to choose."]
    for lead, options in (
        ("Kept", kept),
        ("Left out, as it gains no more than chance could", rest),
        ("Left out, as the data cannot determine it", undetermined),
        ("Left out, as no random field at these sites would have that dependence", choice.cannot_simulate),
    ):
        items = [f"{words[one][one not in kept]} ({gains[one] / whole:+.2%})" for one in options]
        sentences += [f"{lead}: {'; '.join(items)}."] if items else []
    if choice.held:
        values = listing(f"{name} = {value:.3g}" for name, value in choice.held.items())
        sentences.append(f"Held, as the data give no best value inside the bounds: {values}.")
    if at.nugget_slopes:
        names = listing(model.nugget_model.centres)
        sentences.append(f"The nugget follows {names}, so that a change in noise does not pass for one in range.")
    return sentences
