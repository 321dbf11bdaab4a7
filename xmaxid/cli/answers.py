"""What `xmaxid fit` finds and prints: the answers first, and the parameters last."""

from argparse import Namespace
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xmaxid.cli.spelling import say
from xmaxid.model.days import with_storms
from xmaxid.model.model import Model
from xmaxid.plot.words import capital
from xmaxid.view.checks import unseen_years
from xmaxid.view.findings import PERIOD, findings
from xmaxid.view.sections import Section, Table

MOST_VALUES_CHECKED = 50_000
"""Up to so many values, the check on unseen years runs unasked. Of twice as many, it took half a minute."""

_LEGEND = "lower, upper: 95% bounds. edf: the parameters that a term in effect uses."


def parameter_advice(model: Model) -> str:
    advice = (
        "Parameters are for comparing fits, and not for reading off results. An intercept holds where every covariate "
        "is zero, such as in the year 0."
    )
    trade = " alpha, beta, nu and the range's intercept trade off: read the dependence range instead."
    return advice + trade * with_storms(model).has_dependence


def _unseen(model: Model, values: int, arguments: Namespace) -> list[str | Table]:
    if not model.has_distribution:
        return []
    if arguments.validate is False:
        return ["The check on unseen years was skipped, as --no-validate asks."]
    if arguments.validate is None and values > MOST_VALUES_CHECKED:
        return ["The check on unseen years was skipped, as five refits of so many values are slow. --validate runs it."]
    return list(unseen_years(model, np.unique(arguments.periods), arguments.predictive, arguments.progress))


def find(models: Mapping[str, Model], arguments: Namespace) -> dict[str, Section]:
    """Print each model's findings, and return them. Their level is that of 100 years, or else the longest one asked."""
    period = PERIOD if PERIOD in arguments.periods else max(arguments.periods)
    found = {}
    values = sum(int(model.usable.sum()) * model.frame.shape[0] for model in models.values())
    for name, model in models.items():
        found[name] = findings(model, period, _unseen(model, values, arguments), arguments.predictive)
        say(f"{capital(name)}. " * bool(name) + f"{found[name].text()}\n")
    return found


def say_model(fit: xr.Dataset | xr.DataTree, model: Model) -> None:
    say(f"{fit.maxid.describe()}\n")
    if len(summary := fit.maxid.summary().dropna(axis=1, how="all")):
        table = summary.to_string(float_format="{:.4g}".format, na_rep="", index_names=False)
        say(f"{Section('Parameters', [parameter_advice(model), _LEGEND]).text()}\n\n{table}")
