"""The records of a grid's bootstrap, in which a few cells stand for the rest."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import kstest

import xmaxid
from xmaxid.geometry.pairs import pairs_from
from xmaxid.model.model import Model
from xmaxid.model.paired import pair_data
from xmaxid.resampling.simulated_records import RecordSimulator


def records_of(log_range):
    cells = xr.Dataset(coords={"y": 10.0 * np.arange(40), "x": 10.0 * np.arange(40)})
    scores = xmaxid.make_model(cells, model="gaussian", log_range=log_range).maxid.simulate(20, seed=1)
    scores = scores.rename(sample="year").assign_coords(year=2000 + np.arange(20)).drop_attrs(deep=False)
    model = Model.read(scores.maxid.fit(margins="uniform", model="gaussian", pairs=1, progress=False))
    data = pair_data(model, pairs=pairs_from(model.sites, np.array([0, 820]), np.array([1, 821]), 1.0))
    return RecordSimulator.of(model, data, model.parameters), model


def test_few_cells_give_the_variance_of_the_mean_of_all():
    records, model = records_of(np.log(600))
    assert len(records.simulator.order) < 800 and "of 1600 sites" in records.notes["simulation"]
    assert len(set(records.sources[[0, 1, 820, 821]])) == 4  # The paired cells have scores of their own.

    # In a Gaussian field, the correlation of uniform scores has a closed form.
    points = model.sites.cartesian()
    distances = [
        np.linalg.norm(at[:, None] - at, axis=-1) for at in (points, points[records.simulated[records.sources]])
    ]
    exact, stood_in = (np.mean(6 / np.pi * np.arcsin(np.exp(-each / 600) / 2)) for each in distances)
    assert stood_in == pytest.approx(exact, rel=0.02)
    scores = np.vstack([records.draw(seed)[1].scores for seed in range(10)])
    assert scores.shape == (200, 4) and kstest(scores[:, 0], "uniform").pvalue > 0.01


def test_at_a_short_range_every_cell_is_simulated():
    records, _ = records_of(np.log(8))
    assert (records.sources == np.arange(1600)).all() and "of 1600 sites" not in records.notes["simulation"]
