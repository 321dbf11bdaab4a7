"""Take out of a chosen model what the data cannot determine."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.choice import SHAPE, Choice, Question
from xmaxid.dependence.estimation.fit import DependenceFit, describe_point, fit_from
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import OPTIONAL, nugget_names
from xmaxid.dependence.parameters import Parameters


def settled(data: PairData, question: Question, choice: Choice) -> Choice:
    """The choice, refitted until only what the user named is unidentified or on a bound."""
    data = without_splines(data, len(data.columns) + 1 - len(choice.fit.parameters.log_range))
    while True:
        fit = choice.fit
        states = {fit.status.get(name) for name in nugget_names(data.nugget_columns)}
        nugget_gain = choice.gains.get("nugget", 0 if "nugget" in question.implied else np.inf)
        if narrower := _without_an_option(choice) or _with_one_held(choice, question):
            choice = narrower
        elif "unidentified" in states or ("at_bound" in states and nugget_gain <= 0):
            # A slope that runs to its limit puts all the noise in a few years, which unseen ones must then confirm.
            data = replace(data, nugget_columns={})
        else:
            return _with_errors_of_held(data, question, choice)
        free = [option for option in question.freed(choice.kept) if option not in choice.held]
        space = Space(data, question.family, free, {**question.fixed, **choice.held}, fit.penalty)
        if not space.names:
            fit = replace(question, fixed=space.held).fit(data, (), progress=False)
            return _with_errors_of_held(data, question, replace(choice, fit=fit))
        refit = fit_from(
            data, space, space.coordinates(fit.parameters), None, question.margins_are_known, is_chosen=True
        )
        choice = replace(choice, fit=refit)


def _with_errors_of_held(data: PairData, question: Question, choice: Choice) -> Choice:
    if not choice.held:
        return choice
    data = data if choice.fit.parameters.nugget_slopes else replace(data, nugget_columns={})
    space = Space(data, question.family, question.freed(choice.kept), question.fixed, choice.fit.penalty)
    return replace(
        choice, fit=_with_wide_errors(data, space, choice.fit, list(choice.held), question.margins_are_known)
    )


def _with_wide_errors(
    data: PairData, space: Space, fit: DependenceFit, held: list[str], margins_are_known: bool
) -> DependenceFit:
    """What is `held` is no better known for that, so the covariance is that of the `space` in which it is free."""
    wide = describe_point(data, space, fit.parameters, margins_are_known)
    status = {name: fit.status.get(name, "fixed") for name in wide.status}
    covariance = _within_limits(wide.covariance, space, fit.parameters, held)
    return replace(fit, names=wide.names, covariance=covariance, bounds=wide.bounds, status=status)


def _within_limits(covariance: Floats, space: Space, at: Parameters, held: list[str]) -> Floats:
    """The covariance given that the `held` lie within their limits, which a flat likelihood does not show.

    From one end of an interval, a value anywhere in it is off by a third of its squared width in the mean square.
    That is taken as their prior variance.
    """
    own = [space.names.index(name) for name in held]
    widths = space.parameter_slopes(space.coordinates(at))[own, own] * (space.upper - space.lower)[own]
    total = covariance[np.ix_(own, own)] + np.diag(widths**2 / 3)
    return np.asarray(covariance - covariance[:, own] @ np.linalg.solve(total, covariance[own]))


def _without_an_option(choice: Choice) -> Choice | None:
    """A nugget that ends at zero goes too, and so does an anisotropy that runs to its limit."""
    for option in choice.kept:
        states = {choice.fit.status.get(name) for name in OPTIONAL.get(option, ())}
        is_zero = option == "nugget" and choice.fit.parameters.nugget == 0
        if "unidentified" in states or ("at_bound" in states and (is_zero or option == "anisotropy")):
            kept = tuple(other for other in choice.kept if other != option)
            undetermined = choice.undetermined if is_zero else (*choice.undetermined, option)
            return replace(choice, kept=kept, undetermined=undetermined)
    return None


def _with_one_held(choice: Choice, question: Question) -> Choice | None:
    held = _one_to_hold(choice.fit, question.free)
    return replace(choice, held={**choice.held, **held}) if held else None


def _one_to_hold(fit: DependenceFit, named: Container[str]) -> dict[str, float]:
    """It is held where the fit ended, which leaves the likelihood as it is. What is on a bound goes first."""
    names = [name for name in (*SHAPE, "smoothness", "nugget") if name not in named]
    for state in ("at_bound", "unidentified"):
        for name in names:
            if fit.status.get(name) == state:
                return {name: float(getattr(fit.parameters, name))}
    return {}
