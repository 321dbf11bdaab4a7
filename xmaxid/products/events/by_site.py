"""Attribution and probabilities at single sites, which need the margins alone and simulate nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, Generic, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Estimate, Floats, Value
from xmaxid.days.windows import SiteWindows, WindowLaw
from xmaxid.labelled.cf import described
from xmaxid.margins.distribution import Distribution, gumbel_to_survival, period_to_gumbel
from xmaxid.margins.joint_law import DRAWS, JointLaw
from xmaxid.model.evaluate import Question
from xmaxid.model.model import Model
from xmaxid.products.days.site_levels import windows_of_rows
from xmaxid.products.days.windows import Windows
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import reaching
from xmaxid.resampling.site_errors import SiteErrors
from xmaxid.scene.arguments import Options
from xmaxid.scene.questions import question_of
from xmaxid.scene.scene import Scene

METHOD = f"{DRAWS} fixed draws from the law of the margins' error"

# An event beyond an endpoint has no rarity, so its change is taken at the nearest of these standard Gumbel values: a
# level that all but one year in 500 million pass, and the level of 500 million years.
_GUMBEL_RANGE = (-3.0, 20.0)
_NUMBERS_A_PAIR = 48  # What a block holds for each answer and pair of climates: a few copies of their covariance.
Limits = tuple[float, float]
Law = Distribution | WindowLaw


class Compared(NamedTuple, Generic[Value]):
    """The probability ratio, the change and the relative change in intensity, the event, and its two return periods."""

    ratio: Value
    change: Value
    relative: Value
    event: Value
    factual: Value
    counterfactual: Value


@np.errstate(all="ignore")
def compared(now: Floats, then: Floats, event: Floats, level: Floats, as_rare: Floats) -> Compared[Floats]:
    """From the event's two chances, and the levels of one rarity in the two climates."""
    relative = 100 * (np.abs(level / as_rare) - 1)
    return Compared(*np.broadcast_arrays(now / then, level - as_rare, relative, event, 1 / now, 1 / then))


def no_error(like: xr.Variable) -> xr.Variable:
    return described(like.dims, np.where(like.isnull(), np.nan, 0.0), "zero: nothing is simulated site by site")


class _Laws(NamedTuple):
    """Those of a block of places, in each climate in turn. With `windows`, they are of a window's mean."""

    errors: SiteErrors
    question: Question
    windows: SiteWindows | None
    of_errors: Sequence[JointLaw] = ()

    def plain(self) -> Iterator[Law]:
        return (self._over(own, own) for own in self._fitted())

    def drawn(self) -> Iterator[tuple[Array, Iterator[Law]]]:
        """A few places at a time, with their laws under the draws of the error."""
        question = self.question
        rows = max(len(own) for climate in question.climates for own in (question.asked, *climate.values()))
        for places, in_each in self.errors.draws_in_pieces(question.climates, question.site, rows):
            piece = self._replace(question=question.take(places))
            yield places, (piece._over(own, own) for own in in_each)

    def with_errors(self) -> "_Laws":
        """With the law of the error in each climate, which `predictive` needs and `periods` need not find again."""
        return self._replace(of_errors=[self.errors.law(own, self.question.site) for own in self.question.climates])

    def predictive(self) -> Iterator[Any]:
        return map(self._over, (law.predictive() for law in self.of_errors), self._fitted())

    def periods(self, event: Floats, confidence: float) -> Iterator[Estimate[Floats]]:
        """The event's plain return period in each climate, with the bounds that `return_period` gives it."""
        for climate, plain, law in zip_longest(self.question.climates, self.plain(), self.of_errors):
            value = plain.of_one_day(event) if isinstance(plain, WindowLaw) else event
            yield self.errors.period(value, climate, self.question.site, confidence, law)

    def _fitted(self) -> Iterator[Distribution]:
        return (self.errors.margins.at(climate, self.question.site) for climate in self.question.climates)

    def _over(self, law: Any, yearly: Distribution) -> Any:
        return law if self.windows is None else self.windows.take(self.question.columns).over(law, yearly)


def _compare(asked: Floats, is_period: bool, climates: Iterable[Law], limits: Limits) -> Compared[Floats]:
    """Where neither climate reaches the event, the ratio is its limit from below."""
    factual, other = climates
    event = factual.return_level(asked) if is_period else asked
    is_as_asked = is_period and not ((event < limits[0]) | (event > limits[1])).any()
    event = event.clip(*limits) if is_period and not is_as_asked else event
    gumbel = period_to_gumbel(asked) if is_as_asked else factual.to_gumbel(event)
    now, then = 1 / asked if is_period else gumbel_to_survival(gumbel), other.survival(event)
    gumbel = np.clip(gumbel, *_GUMBEL_RANGE)
    level, as_rare = (own.from_gumbel(gumbel).clip(*limits) for own in (factual, other))
    found = compared(now, then, event, level, as_rare)
    if is_period:
        return found._replace(factual=np.broadcast_to(asked, found.ratio.shape))
    return found._replace(ratio=np.where((now == 0) & (then == 0), np.where(level > as_rare, np.inf, 0), found.ratio))


def _drawn_bounds(
    laws: _Laws, asked: Floats, is_period: bool, values: Compared[Floats], confidence: float, limits: Limits
) -> Compared[Estimate[Floats]]:
    """A period that was asked has no error, so the ratio then has the bounds of the other period."""
    names = [name for name in Compared._fields if not (is_period and name in ("ratio", "factual"))]
    pieces, bounds = [], partial(laws.errors.bounds, confidence=confidence)
    for places, climates in laws.drawn():
        drawn = _compare(asked[:, places], is_period, climates, limits)
        pieces.append([bounds(getattr(values, name)[:, places], getattr(drawn, name)) for name in names])
    found = {name: Estimate(*own) for name, own in zip(names, np.concatenate(pieces, axis=-1), strict=True)}
    if is_period:
        found["factual"] = Estimate(values.factual, values.factual, values.factual)
        found["ratio"] = Estimate(*(period / asked for period in found["counterfactual"]))
    return Compared(**found)


def _compare_block(laws: _Laws, *, is_period: bool, confidence: float, limits: Limits, predictive: bool) -> list[Array]:
    laws = laws.with_errors() if predictive else laws
    asked = laws.question.asked + laws.question.blank
    values = _compare(asked, is_period, laws.plain(), limits)
    is_unreached = np.isinf(values.factual) & np.isinf(values.counterfactual)
    values = values._replace(ratio=np.where(is_unreached, np.nan, values.ratio))
    found = _drawn_bounds(laws, asked, is_period, values, confidence, limits)
    # Where nearly every draw fails to reach the event too, the ratio's bounds would rest on limits alone.
    is_never = np.isinf(found.factual.lower) & np.isinf(found.counterfactual.lower)
    lower, upper = np.where(is_never, np.nan, [found.ratio.lower, found.ratio.upper])
    found = found._replace(ratio=Estimate(values.ratio, lower, upper))
    if not is_period:
        in_factual, in_other = laws.periods(asked, confidence)
        found = found._replace(factual=in_factual, counterfactual=in_other)
    if predictive:
        factual, other = laws.predictive()
        event = factual.level(1 / asked).clip(*limits) if is_period else asked
        now = 1 / asked if is_period else factual.survival(event)
        values = compared(now, other.survival(event), event, event, other.level(now).clip(*limits))
        found = Compared(*map(reaching, found, values))
    return [part for own in found for part in own]


def _with_laws(
    answer: Callable[[_Laws], Sequence[Array]], windows: SiteWindows | None, errors: SiteErrors, question: Question
) -> Sequence[Array]:
    return answer(_Laws(errors, question, windows))


def _evaluate(
    model: Model,
    answer: Callable[[_Laws], Sequence[Array]],
    scenes: Sequence[Scene],
    asked: xr.Variable,
    answers: int,
    windows: Windows | None,
    options: Options,
) -> list[Estimate[xr.Variable]]:
    of_rows = None if windows is None else windows_of_rows(model, scenes[0], windows, options.progress)
    block = partial(_with_laws, answer, of_rows)
    errors, question = errors_of(model), question_of(scenes, asked)
    errors.check(options.confidence, errors.site_draws)
    draws = min(_NUMBERS_A_PAIR * len(scenes), errors.site_draws) * len(scenes)
    results = errors.by_site(block, question, scenes[0].frame, 3 * answers, draws=draws, progress=options.progress)
    results = list(xr.Dataset(dict(enumerate(results))).compute().variables.values())
    return [Estimate(*results[start : start + 3]) for start in range(0, len(results), 3)]


def compare(
    model: Model,
    scenes: Sequence[Scene],
    asked: xr.Variable,
    is_period: bool,
    windows: Windows | None,
    options: Options,
) -> Compared[Estimate[xr.Variable]]:
    """For events, or for their factual return periods."""
    block = partial(
        _compare_block,
        is_period=is_period,
        confidence=options.confidence,
        limits=model.limits,
        predictive=options.predictive,
    )
    asked = asked if is_period or windows is None else asked / windows.factors
    found = Compared(*_evaluate(model, block, scenes, asked, len(Compared._fields), windows, options))
    if windows is None:
        return found
    change, event = (Estimate(*(part * windows.factors for part in means)) for means in (found.change, found.event))
    return found._replace(change=change, event=event)


@np.errstate(over="ignore")
def _at_least_once(event: Floats, years: Iterable[Law]) -> Floats:
    return np.asarray(-np.expm1(-sum(np.exp(-year.to_gumbel(event)) for year in years)))


@np.errstate(divide="ignore", invalid="ignore")
def with_one_error(chance: Floats, drawn: Floats, years: int) -> Floats:
    """The predictive chance of an event in a span of years, from the `chance` that it has if they are independent.

    They are not, as one error of the fit holds for them all. That lowers the chance, by a factor which the span's
    chances under the draws of that error, `drawn` [draw, ...], show.
    """
    if years == 1:
        return chance
    yearly = np.mean(-np.expm1(np.log1p(-drawn) / years), axis=0)
    factor = drawn.mean(axis=0) / -np.expm1(years * np.log1p(-yearly))
    return np.asarray(chance * np.fmin(factor, 1))


@np.errstate(divide="ignore")
def _in_any(chances: Iterable[Floats]) -> Floats:
    """The chance of at least one of independent events."""
    return np.asarray(-np.expm1(sum(np.log1p(-chance) for chance in chances)) + 0.0)  # Adding 0 turns -0.0 into 0.0.


def _probability_block(laws: _Laws, *, options: Options) -> Estimate[Floats]:
    """One error of the fit holds for all the years, so the span is at a bound when each of its years is."""
    laws = laws.with_errors() if options.predictive else laws
    event, years = laws.question.asked + laws.question.blank, len(laws.question.climates)
    plain, upper, lower = _in_any(1 / np.array(period) for period in laws.periods(event, options.confidence))
    found = Estimate(plain, lower, upper)
    if not options.predictive:
        return found
    chance = _in_any(law.survival(event) for law in laws.predictive())
    for places, in_each in laws.drawn() if years > 1 else ():
        chance[:, places] = with_one_error(chance[:, places], _at_least_once(event[:, places], in_each), years)
    return reaching(found, chance)


def probability(
    model: Model, years: Sequence[Scene], event: xr.Variable, windows: Windows | None, options: Options
) -> Estimate[xr.Variable]:
    """The probability of the event in at least one of the `years`."""
    ordered = [*years[-1:], *years[:-1]]  # The first two carry most of the error, if they are the ends of the span.
    event = event if windows is None else event / windows.factors
    (found,) = _evaluate(model, partial(_probability_block, options=options), ordered, event, 1, windows, options)
    return found
