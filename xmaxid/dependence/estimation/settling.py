"""Take out of a chosen model what the data cannot determine."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from xmaxid.dependence.estimation.choice import Choice, Question
from xmaxid.dependence.estimation.fit import DependenceFit, fit_from
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import OPTIONAL, nugget_names

_SHAPE = ("nu", "beta", "alpha")  # They lie on one ridge, so holding one often determines the others.


def settled(data: PairData, question: Question, choice: Choice) -> Choice:
    """The choice, refitted until only what the user named is unidentified or on a bound."""
    data = without_splines(data, len(data.columns) + 1 - len(choice.fit.parameters.log_range))
    while True:
        fit = choice.fit
        states = {fit.status.get(name) for name in nugget_names(data.nugget_columns)}
        if narrower := _without_an_option(choice) or _with_one_held(choice, question):
            choice = narrower
        elif "unidentified" in states or ("at_bound" in states and choice.gains.get("nugget", np.inf) <= 0):
            # A slope that runs to its limit puts all the noise in a few years, which unseen ones must then confirm.
            data = replace(data, nugget_columns={})
        else:
            return choice
        free = [option for option in question.freed(choice.kept) if option not in choice.held]
        space = Space(data, question.family, free, {**question.fixed, **choice.held}, fit.penalty)
        if not space.names:
            return replace(choice, fit=replace(question, fixed=space.held).fit(data, (), progress=False))
        refit = fit_from(
            data, space, space.coordinates(fit.parameters), None, question.margins_are_known, is_chosen=True
        )
        choice = replace(choice, fit=refit)


def _without_an_option(choice: Choice) -> Choice | None:
    """A nugget that ends at zero goes too, and so does an anisotropy that runs to its limit."""
    for option in choice.kept:
        states = {choice.fit.status.get(name) for name in OPTIONAL.get(option, ())}
        is_void = option == "anisotropy" or (option == "nugget" and choice.fit.parameters.nugget == 0)
        if "unidentified" in states or ("at_bound" in states and is_void):
            kept = tuple(other for other in choice.kept if other != option)
            is_zero = option == "nugget" and is_void
            return replace(choice, kept=kept, undetermined=choice.undetermined + (option,) * (not is_zero))
    return None


def _with_one_held(choice: Choice, question: Question) -> Choice | None:
    held = one_to_hold(choice.fit, question.free)
    return replace(choice, held={**choice.held, **held}) if held else None


def one_to_hold(fit: DependenceFit, named: Container[str]) -> dict[str, float]:
    """It is held where the fit ended, which leaves the likelihood as it is. What is on a bound goes first."""
    names = [name for name in (*_SHAPE, "smoothness", "nugget") if name not in named]
    for state in ("at_bound", "unidentified"):
        for name in names:
            if fit.status.get(name) == state:
                return {name: float(getattr(fit.parameters, name))}
    return {}
