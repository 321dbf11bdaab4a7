"""Models saved in format 2 keep giving the answers that they gave. Never regenerate the files in format_2/.

They are default fits of synthetic data: the sample's stations, one of them alone, and a grid of rain whose range is a
surface. `answers.json` holds what each said to the questions below when it was saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from tests.model.test_format_1 import TOWN, margins

FOLDER = Path(__file__).with_name("format_2")


def summary(model):
    return {"summary": model.summary().select_dtypes("number").to_numpy()}


def dependence(model):
    return {
        "log_likelihood": model.log_likelihood(),
        "range": model.dependence_range(year=2019)[["dependence_range", "lower", "upper"]].to_array(),
    }


QUESTIONS = {
    "stations": lambda m: summary(m) | dependence(m) | margins(m) | {"town": margins(m, at=TOWN)["level"]},
    "grid": lambda m: summary(m) | dependence(m) | margins(m),
    "series": lambda m: summary(m) | margins(m),
}


def assert_answers_stand(folder, name, questions, version):
    expected = json.loads((folder / "answers.json").read_text())[name]
    with quietly():
        model = xr.load_dataset(folder / f"{name}.nc")
        for question, answer in questions(model.maxid).items():
            np.testing.assert_allclose(np.ravel(answer), expected[question], rtol=1e-4, atol=1e-9, err_msg=question)
    assert model.xmaxid_format == version


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_answers_stand(name):
    assert_answers_stand(FOLDER, name, QUESTIONS[name], version=2)
