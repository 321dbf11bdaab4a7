"""The bootstrap: its bounds, its failures and its checkpoint."""

import itertools
import os
import signal

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests.cases import quietly, simulated
from xmaxid import FitWarning, InputError
from xmaxid.resampling import bootstrap


def replicates(model):
    return model[[name for name in model.data_vars if "replicate" in model[name].dims]]


@pytest.fixture(scope="module")
def booted(fitted):
    with quietly():
        return fitted.maxid.bootstrap(59, seed=1)


def test_bounds_come_from_the_replicates_and_agree_with_the_formulas(fitted, booted, network):
    for ask, most in (
        (lambda m: m.return_level(100, year=2020), 1.5),
        (lambda m: m.return_level(100, year=2020, at="map"), 1.5),
        (lambda m: m.dependence_range(year=2000), 2.5),
    ):
        plain, drawn = ask(fitted.maxid), ask(booted.maxid)
        assert "bootstrap, 59" in drawn["lower"].method and "bootstrap" not in plain["lower"].method
        xr.testing.assert_allclose(plain[next(iter(plain))], drawn[next(iter(drawn))])
        assert 0.6 < ((drawn["upper"] - drawn["lower"]) / (plain["upper"] - plain["lower"])).median() < most
    row = booted.maxid.summary().loc["log_range[alt]"]
    assert row["standard_error"] == pytest.approx(float(booted["bootstrap_log_range"][:, 1].std(ddof=1)))
    assert booted["bootstrap_margins"].std("replicate").min() > 0
    found = booted.maxid.event_return_period(network.sel(year=2020), statistic="mean", year=1990, n=2000, seed=1)
    assert found["lower"] < found["return_period"] < found["upper"] and found.sizes["replicate"] == 59


def test_one_seed_gives_one_result(fitted, booted):
    with quietly(), dask.config.set(scheduler="synchronous"):
        again = fitted.maxid.bootstrap(4, seed=1)
    xr.testing.assert_equal(replicates(again), replicates(booted).isel(replicate=slice(4)))


def failing(monkeypatch, error, calls):
    """Make those calls of the fitter raise, and return the counter of all calls."""
    fit, counter = bootstrap.fit_dependence, itertools.count()

    def unreliable(*arguments, **options):
        if next(counter) in calls:
            raise error
        return fit(*arguments, **options)

    monkeypatch.setattr(bootstrap, "fit_dependence", unreliable)
    return counter


def test_failures_are_counted_and_do_not_end_the_run(fitted, monkeypatch):
    failing(monkeypatch, np.linalg.LinAlgError("singular"), {1, 3})
    with pytest.warns(FitWarning) as caught:
        model = fitted.maxid.bootstrap(6, seed=1)
    assert "2 failed" in str(caught[0].message) and "singular" in model.warnings
    assert model["bootstrap_alpha"].count() == 4
    assert np.isfinite(model.maxid.dependence_range(year=2000)["upper"]).all()


def test_a_stopped_run_goes_on_from_its_checkpoint(fitted, booted, monkeypatch, tmp_path):
    path, counter = tmp_path / "run.npz", failing(monkeypatch, KeyboardInterrupt, {5})
    with dask.config.set(scheduler="synchronous"), quietly():
        with pytest.raises(KeyboardInterrupt):
            fitted.maxid.bootstrap(8, seed=1, checkpoint=path)
        resumed = fitted.maxid.bootstrap(8, checkpoint=path)
    assert next(counter) == 8 + 1
    xr.testing.assert_equal(replicates(resumed), replicates(booted).isel(replicate=slice(8)))
    with pytest.raises(InputError, match="another seed"):
        fitted.maxid.bootstrap(8, seed=2, checkpoint=path)
    with pytest.raises(InputError, match="another model"):
        fitted.maxid.fit_dependence(model="gaussian").maxid.bootstrap(8, seed=1, checkpoint=path)


def test_a_foreign_file_is_not_overwritten(fitted, tmp_path):
    (tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(InputError, match="not a bootstrap checkpoint"):
        fitted.maxid.bootstrap(2, checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "precious"


def test_local_margins_are_refitted(network):
    with quietly():
        model = network.maxid.fit(margins="local", model="gaussian").maxid.bootstrap(59, seed=1)
    levels = model.maxid.return_level(20, year=2000)
    assert ((levels["lower"] < levels["return_level"]) & (levels["return_level"] < levels["upper"])).all()
    assert not model.maxid.fit_dependence(model="student").keys() & {"bootstrap_status", "bootstrap_margins"}


def test_too_high_a_confidence_is_doubted(booted):
    with pytest.warns(FitWarning, match="Bootstrap at least 199"):
        booted.maxid.dependence_range(confidence=0.99, year=2000)


def test_regional_bounds_at_a_new_place_allow_for_its_own_level(booted):
    at = xr.Dataset(coords={"town": ["a"], "lon": ("town", [9.0]), "lat": ("town", [47.0]), "alt": ("town", [500])})
    event = booted.maxid.return_level(5, at=at, year=2000)["return_level"]
    alone = booted.maxid.return_period(event, at=at, year=2000).squeeze()
    regional = booted.maxid.event_return_period(event, statistic="max", at=at, year=2000, n=10_000, seed=1)
    for side in ("lower", "upper"):
        assert 0.5 < regional[side] / alone[side] < 2


def test_the_bias_of_a_regional_maximum_is_named_and_not_doubled():
    cells = xr.Dataset(coords={"y": 50.0 * np.arange(10), "x": 50.0 * np.arange(10), "year": np.arange(30)})
    data = simulated(cells, seed=2, model="gaussian", log_range=np.log(200), shape=0.05, trend=0)
    with quietly():
        model = data.maxid.fit(margins="local", model="gaussian", trend=None).maxid.bootstrap(39, seed=1)
    event = xr.full_like(data[0], 46)
    with pytest.warns(FitWarning, match="too common"):
        found = model.maxid.event_return_period(event, statistic="max", n=5000, seed=1, predictive=False)
    # Uncorrected replicates lie below the estimate, as the estimate lies below the truth.
    assert found["bootstrap_return_period"].median() > 1.2 * found["return_period"]


def test_a_killed_worker_changes_nothing(fitted, booted):

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def add_and_kill(self, replicate, row):
            add(self, replicate, row)
            if len(self.rows) == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        add = bootstrap.Checkpoint.add
        with pytest.MonkeyPatch.context() as patch, quietly():
            patch.setattr(bootstrap.Checkpoint, "add", add_and_kill)
            again = fitted.maxid.bootstrap(59, seed=1)
    assert not victims
    xr.testing.assert_equal(replicates(again), replicates(booted))
