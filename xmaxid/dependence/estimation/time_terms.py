"""Whether unseen years support terms of the log range that all sites share, such as the season or a trend.

The model with all of them is fitted roughly, to few pairs. One evaluation on all pairs then judges each.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from xmaxid.dependence.estimation.left_out_years import LeftOutYears
from xmaxid.dependence.estimation.search import FIRST_PAIR_YEARS, ROUGH_SLACK, Objective, some_pairs
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.site_covariate import LEAST_MERIT, Verdict
from xmaxid.dependence.estimation.start import first_guess
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import range_names


def judge_time_terms(
    data: PairData, terms: Mapping[str, Sequence[str]], family: str, free: Iterable[str], fixed: Mapping[str, Any]
) -> dict[str, Verdict]:
    """`terms` has the names of each one's columns, which are all those of `data`.

    Each is judged given the others and the nugget's slopes, so that a change in noise does not pass for one in range.
    """
    space = Space(data, family, free, fixed)
    whole = space.standardised(data)
    few = some_pairs(whole, FIRST_PAIR_YEARS)
    top = Objective(few, space).maximise(first_guess(few, space), None, ROUGH_SLACK)
    years, verdicts = LeftOutYears(Objective(whole, space)(top.point.x), space, whole), {}
    for term, columns in terms.items():
        gain, merit = years.worth(space.penalty, [space.names.index(name) for name in range_names(columns)[1:]])
        verdicts[term] = Verdict(merit > LEAST_MERIT, gain)
    return verdicts
