"""On the sphere a correlation may not be positive definite: a tiny defect is repaired, and a large one reported."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.dependence.simulation.cases import (
    FAMILIES,
    LIMIT,
    correlation,
    distances,
    globe,
    grid,
    model,
    standard_errors,
    worst_misfit,
)
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.summaries import pair_coefficient, set_coefficient
from xmaxid.errors import FitWarning
from xmaxid.geometry.sites import Sites


@pytest.mark.parametrize("family", ["gaussian", "extremal-t", "maxid"])
def test_a_tiny_defect_is_repaired_in_silence(family):
    parameters = replace(FAMILIES[family], smoothness=2.0, log_range=(np.log(6000),), anisotropy_ratio=1.5)
    sites, ranges = grid(5, 250), np.full(25, 6000.0)
    assert np.linalg.eigvalsh(correlation(parameters, distances(parameters, sites), 6000, 6000))[0] < -1e-9
    simulator = make_simulator(parameters, sites)
    assert not simulator.warnings_at(ranges)
    assert worst_misfit(simulator.draw(ranges, 0, 0, 10_000), parameters, sites, ranges) < LIMIT


@pytest.mark.parametrize(
    "parameters",
    [
        model("extremal-t", 5.0, length=30_000.0, smoothness=2.0),
        model("maxid", 2.0, 1.0, -0.5, length=30_000.0, smoothness=2.0),
        model("brown-resnick", length=8000.0, smoothness=2.0),
    ],
    ids=lambda parameters: parameters.family,
)
def test_a_large_defect_is_reported_with_about_its_size_and_leaves_scores_uniform(parameters):
    sites, ranges, count = globe(12), np.full(12, np.exp(parameters.log_range[0])), 30_000
    simulator = make_simulator(parameters, sites)
    (warning,) = simulator.warnings_at(ranges)
    below = (simulator.draw(ranges, 0, 0, count) <= 0.5).astype(float)
    assert standard_errors(below.mean(axis=0), 0.5, count).max() < 4

    wanted = pair_coefficient(parameters, 0.5, distances(parameters, sites), ranges[0], ranges[0])
    error = np.abs(np.log(below.T @ below / count) / np.log(0.5) - wanted).max()
    assert 0.5 < float(re.search(r"up to about (0\.\d+)", warning)[1]) / error < 2
    with pytest.warns(FitWarning, match="not positive definite"):
        set_coefficient(parameters, sites, ranges, 0.9, n=100)


def test_ranges_that_vary_are_checked_as_given():
    simulator = make_simulator(replace(model("gaussian", smoothness=2.0), log_range=(6.0, 1.0)), globe(12))
    assert not simulator.warnings_at(np.full((5, 12), 500.0))
    assert simulator.warnings_at(np.geomspace(500, 30_000, 5)[:, None] * np.ones(12))


def test_anisotropy_around_a_pole_is_reported_on_a_large_grid():
    lon, lat = np.meshgrid(np.arange(0.0, 360, 10), np.r_[-60:80:5, 89, 89.5])
    parameters = model("extremal-t", 4.0, length=150.0, smoothness=1.5, anisotropy_ratio=4.0, anisotropy_angle=0.6)
    (warning,) = make_simulator(parameters, Sites(lon.ravel(), lat.ravel(), True)).warnings_at(np.full(lon.size, 150.0))
    assert "single sites" in warning


def test_an_invalid_semivariogram_is_reported_where_it_spoils_the_approximation():
    parameters = model("brown-resnick", length=10.0, smoothness=1.5, anisotropy_ratio=4.0)
    assert make_simulator(parameters, globe(60), neighbours=20).warnings_at(np.full(60, 10.0))
