import numpy as np
import pytest
from scipy.special import ndtri, stdtr

from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid.dependence.estimation.choice import Question, choose


@pytest.mark.parametrize("seed", range(4))
def test_rough_fields_keep_an_option_for_which_the_shape_cannot_make_up(seed):
    sites, years, storms, degrees = scattered(35, seed), 45, 3, 10
    normal = ndtri(gaussian_scores(sites, years * storms, 0.55, smoothness=0.35, seed=seed))
    student = normal / np.sqrt(np.random.default_rng(seed + 100).chisquare(degrees, (len(normal), 1)) / degrees)
    scores = stdtr(degrees, student.reshape(years, storms, -1).max(axis=1)) ** storms
    question = Question("maxid", (), {}, ("smoothness", "nugget"), np.empty((0, 0)))
    assert choose(pair_data(scores, sites), question, lambda parameters: True).kept
