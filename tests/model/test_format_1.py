"""Models saved in format 1 keep giving the answers that they gave. Never regenerate the files in format_1/.

They are fits of the synthetic sample. `answers.json` holds what each said to the questions below when it was saved.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly

FOLDER = Path(__file__).with_name("format_1")
TOWN = xr.Dataset({"lon": ("town", [8.5]), "lat": ("town", [47.4]), "alt": ("town", [400.0])})


def dependence(model):
    return {
        "summary": model.summary().select_dtypes("number").to_numpy(),
        "log_likelihood": model.log_likelihood(),
        "range": model.dependence_range(year=2019)[["dependence_range", "lower", "upper"]].to_array(),
        "theta": model.extremal_coefficient([0.5, 0.99], distance=[50, 500], year=2019),
    }


def margins(model, **where):
    return {
        "level": model.return_level([10, 100], year=2020, **where, predictive=False)[
            ["return_level", "lower", "upper"]
        ].to_array(),
        "period": 1
        / model.return_period(36, year=2000, **where, predictive=False)[["return_period", "lower", "upper"]].to_array(),
    }


QUESTIONS = {
    "smooth": lambda m: dependence(m) | margins(m) | {f"new {key}": v for key, v in margins(m, at=TOWN).items()},
    "bootstrapped": lambda m: dependence(m) | margins(m),
    "local": lambda m: dependence(m) | margins(m),
    "empirical": dependence,
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_answers_stand(name):
    expected = json.loads((FOLDER / "answers.json").read_text())[name]
    if name == "bootstrapped":  # These are minima, whose standard deviation location[site] was given as negative.
        expected["summary"][45] *= -1
    with quietly():
        model = xr.load_dataset(FOLDER / f"{name}.nc")
        for question, answer in QUESTIONS[name](model.maxid).items():
            np.testing.assert_allclose(np.ravel(answer), expected[question], rtol=1e-4, atol=1e-9, err_msg=question)
        assert model.xmaxid_format == 1 and model.maxid.simulate(2, uniform=True, year=2019, seed=1).count() > 0
        assert model.maxid.fit_dependence(model="gaussian")["converged"]


def test_a_new_process_needs_only_the_file(fitted, tmp_path):
    fitted.to_netcdf(tmp_path / "fit.nc")
    code = "import xarray as xr, xmaxid; print(xr.open_dataset('fit.nc').maxid.log_likelihood())"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert float(printed) == pytest.approx(float(fitted["log_likelihood"]))
