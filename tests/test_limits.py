"""What is too large is refused before any of it is built, and the manual states each limit."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmaxid
from xmaxid import InputError, limits
from xmaxid.formula import parse

MANY = 10**5
PERIODS, YEARS, LEVELS = np.linspace(2, 1e4, MANY), np.linspace(1971, 2020, MANY), np.linspace(0.1, 0.9, 5000)
VALUES = xr.DataArray(np.linspace(25, 35, MANY), dims="event")
MAP = xr.Dataset(coords={"lon": np.linspace(5, 15, 2 * MANY), "lat": np.linspace(45, 50, MANY), "alt": 100.0})
QUESTIONS = {
    "periods by years": lambda ask: ask.return_level(PERIODS, year=YEARS),
    "a range": lambda ask: ask.return_level(100, covariates={"year": range(10**30)}),
    "places": lambda ask: ask.return_level(100, year=2020, at=MAP),
    "values by years": lambda ask: ask.return_period(VALUES, year=YEARS),
    "levels": lambda ask: ask.dependence_range(q=np.linspace(0.1, 0.9, MANY)),
    "levels by distances": lambda ask: ask.extremal_coefficient(LEVELS, distance=PERIODS, year=2020),
    "regional levels": lambda ask: ask.regional_level(PERIODS, statistic="mean", year=YEARS),
    "chunks": lambda ask: ask.simulate(2 * 10**6, year=2020, chunks=1),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_past_a_limit_is_refused(fitted, name):
    with pytest.raises(InputError, match="and the limit is"):
        QUESTIONS[name](fitted.maxid)


def test_a_question_that_must_be_held_is_refused_by_the_memory(fitted, monkeypatch):
    monkeypatch.setattr("distributed.system.memory_limit", lambda: 10**9)
    with pytest.raises(InputError, match=r"q \(5,000\) × distance \(1,000\) × station \(16\) needs about .* 1.0 GB"):
        fitted.maxid.extremal_coefficient(LEVELS, distance=PERIODS[:1000], year=2020)


def test_a_large_question_within_the_limits_is_answered_lazily(fitted):
    levels = fitted.maxid.return_level(PERIODS[::10])["return_level"]
    assert levels.size == 10**4 * 50 * 16 and levels.chunks


def test_a_baseline_of_ages_is_refused():
    with pytest.raises(InputError, match=r"baseline has .* years, and the limit is"):
        xmaxid.warming(xr.DataArray([0.0, 1], {"year": [1900, 1901]}), baseline=(1880, 10**10))


@pytest.mark.parametrize(
    ("term", "count", "unit"), [("c{}", 200, "terms"), ("s(c{}, k=100)", 20, "coefficients"), ("c{:0996}", 10, "char")]
)
def test_a_formula_may_reach_each_limit_and_not_pass_it(term, count, unit):
    terms = [term.format(number) for number in range(count + 1)]
    assert len(parse("+".join(terms[:-1])).terms) == count
    with pytest.raises(InputError, match=unit):
        parse("+".join(terms))


def test_the_manual_states_each_limit():
    table = (Path(__file__).parents[1] / "docs" / "interface.md").read_text("utf-8").partition("## Limits")[2]
    for name, limit in vars(limits).items():
        if name.endswith("_BYTES"):
            assert f"| {limit / 2**20:g} MiB " in table or f"| {limit / 2**30:g} GiB " in table, name
        elif name.isupper() and not name.startswith("_"):
            assert f"| {limit:,} " in table, name
