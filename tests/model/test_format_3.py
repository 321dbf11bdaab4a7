"""Models saved in format 3 keep giving the answers that they gave. Never regenerate the files in format_3/.

They are fits of synthetic data: the sample's stations, one of them alone, their normal fit with a bootstrap, a grid of
rain, and the daily sample's gauges, of which one has a break. `answers.json` holds what each said to the questions
below when it was saved.
"""

import json
from pathlib import Path

import pytest
import xarray as xr

from tests.model.test_format_1 import TOWN, margins
from tests.model.test_format_2 import assert_answers_stand, dependence, summary

FOLDER = Path(__file__).with_name("format_3")


def predictive(model, **where):
    return {"predictive": model.return_level([10, 1000], year=2020, **where)["return_level"]}


def days(model):
    storm = xr.load_dataarray(FOLDER / "storm.nc")
    return {
        "range": model.dependence_range(year=2019, month=10)[["dependence_range", "lower", "upper"]].to_array(),
        "footprint": model.footprint(storm, at=TOWN)["footprint"],
    }


def of_sites(model):
    return summary(model) | margins(model) | predictive(model)


QUESTIONS = {
    "stations": lambda m: of_sites(m) | dependence(m) | {"town": predictive(m, at=TOWN)["predictive"]},
    "series": of_sites,
    "normal": of_sites,
    "grid": lambda m: of_sites(m) | dependence(m),
    "days": lambda m: of_sites(m) | days(m),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_answers_stand(name):
    assert_answers_stand(FOLDER, name, QUESTIONS[name], version=3)


def test_a_model_of_days_simulates_the_seasons_that_it_did():
    """The draws of one seed may change with a release, so this holds only their mean extreme, within its noise."""
    expected = json.loads((FOLDER / "answers.json").read_text())["wettest three days"]
    assert wettest_three_days(xr.load_dataset(FOLDER / "days.nc").maxid) == pytest.approx(expected, rel=0.03)


def wettest_three_days(model):
    seasons = model.simulate(3000, year=2019, seed=1)
    return seasons.mean("station").rolling(day=3).sum().max("day").mean().item()
