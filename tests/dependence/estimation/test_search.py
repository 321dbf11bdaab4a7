import pytest

from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid.dependence.estimation.search import ROUGH_SLACK, Objective
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.start import first_guess


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_search_gets_close_to_the_flat_top_of_nearly_independent_sites(seed):
    sites = scattered(25, seed)
    data = pair_data(gaussian_scores(sites, 40, 0.04, seed=seed), sites)
    space = Space(data, "maxid", ["smoothness", "nugget"], None)
    objective, start = Objective(data, space), first_guess(data, space)
    rough, top = (objective.maximise(start, None, slack).point.value for slack in (ROUGH_SLACK, 1.0))
    assert rough > top - 0.1
