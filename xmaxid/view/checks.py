"""The checks among a model's findings: on the years that were fitted, which is quick, and on unseen years."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xmaxid.arrays import Estimate, Floats
from xmaxid.assessment.validation import passed_ratio, validate
from xmaxid.digits import interval, number
from xmaxid.errors import InputError, listing
from xmaxid.labelled.chunks import stays_in_chunks
from xmaxid.model.model import Model
from xmaxid.view.estimates import Sample
from xmaxid.view.sections import Caution, Table

_PERIODS = np.array([10.0, 100.0])
_FOLDS = 5  # As in `validate`.


def converged(model: Model) -> bool:
    return bool(model.dataset["converged"].values) and model.settings.margins_converged


def _misses(periods: Floats, how: str, fault: str) -> Iterator[Caution]:
    if len(periods):
        which = listing((f"{period:g}" for period in periods), 20)
        yield Caution(f"The levels of {which} years were passed {how} often than chance explains: they are {fault}.")


def fitted_years(sample: Sample, sites: str) -> Iterator[str]:
    """Whether the fit converged, and how often the data of the sampled `sites` passed their levels."""
    model = sample.model
    if not (model.has_distribution or (model.has_dependence and model.dependence_fit)):
        yield "Nothing was estimated, so there is nothing to check."
        return
    yield "The fit converged." if converged(model) else Caution("The fit did not converge.")
    if model.has_distribution and stays_in_chunks(model.dataset["maxima"].variable):
        yield "The levels were not compared with the data, which are lazy and too many to read at once."
    elif model.has_distribution:
        scores = model.scores_at(sample.sites)
        passed = (scores > 1 - 1 / _PERIODS[:, None, None]).sum(axis=2)
        ratios = passed_ratio(passed, np.isfinite(scores).sum(axis=1), _PERIODS)
        first, second = (interval(*ratio) for ratio in np.transpose(ratios))
        yield (
            f"In the fitted years{f' of {sites}' * (len(sample.sites) > 1)}, the {_PERIODS[0]:g}-year level was passed "
            f"{first} times as often as it should be, and the {_PERIODS[1]:g}-year level {second} times; 1 is right. "
            "This check of the plain levels is lenient, as the fit has seen those years."
        )
        # A fit follows its own years, so too few passes among them is no fault.
        yield from _misses(_PERIODS[ratios.lower > 1], "more", "not extreme enough")


def unseen_years(model: Model, periods: Floats, predictive: bool, progress: bool | None) -> Iterator[str | Table]:
    """What `validate` finds of the levels. It refits the margins, so no view calls it."""
    margins_alone = Model(model.dataset, replace(model.settings, dependence=None, days=None))
    try:
        result = validate(margins_alone, periods, _FOLDS, predictive, progress)
    except InputError as error:
        yield f"The check on unseen years could not be made. validate() says: {error}"
        return
    answered, impossible = number(float(result["answered"]), 3), number(float(result["impossible"]))
    beyond = f" Of those, {impossible}% lay beyond the fitted endpoint, where the model holds them impossible."
    yield (
        f"On unseen years: the margins were refitted {_FOLDS} times, each time without every {_FOLDS}th year, and the "
        f"years left out were compared with the {result.attrs['answers']} levels. This judged {answered}% of the "
        f"values.{beyond * bool(result['impossible'])}"
    )
    ratios = Estimate(*(result[name].values for name in ("passed", "lower", "upper")))
    rows = [[f"{period:g}-year", interval(*ratio)] for period, *ratio in zip(periods, *ratios, strict=True)]
    yield Table(["Level", "Times passed in unseen years, over times expected"], rows)
    misses: list[str] = [
        *_misses(periods[ratios.lower > 1], "more", "not extreme enough"),
        *_misses(periods[ratios.upper < 1], "less", "too extreme"),
    ]
    yield from misses or ["The bounds of every ratio include 1."]
    if "warnings" in result.attrs:
        yield Caution(result.attrs["warnings"])
