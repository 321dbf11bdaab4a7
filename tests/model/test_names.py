"""The data's own names never collide with ours, and minima keep their signs."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly


def test_a_name_that_starts_with_replicate_survives_a_fit_and_a_bootstrap(network):
    runs = xr.concat([network, network.roll(year=7)], "replicate_id").assign_coords(replicate_id=[3, 4])
    with quietly():
        model = runs.maxid.fit(member_dim="replicate_id", model="gaussian").maxid.bootstrap(2, seed=1)
        again = model.maxid.fit_dependence(model="gaussian")
    assert model["replicate_id"].values.tolist() == again["replicate_id"].values.tolist() == [3, 4]
    assert "replicate" not in again.variables


@pytest.mark.parametrize("name", ["rank", "implausible", "bin", "ks_p_value"])
@pytest.mark.parametrize("as_dimension", [False, True])
def test_diagnose_keeps_a_coordinate_that_has_the_name_of_a_result(network, name, as_dimension):
    labels = np.arange(network.sizes["station"]) + 100
    data = network.assign_coords({name: ("station", labels)})
    with quietly():
        plain, named = (
            each.maxid.fit(model="gaussian").maxid.diagnose(sets=0)
            for each in (network, data.swap_dims(station=name) if as_dimension else data)
        )
    np.testing.assert_array_equal(named[f"data_{name}"], labels)
    for key in plain.data_vars:
        np.testing.assert_array_equal(named[key], plain[key])


def test_minima_negate_the_locations_effects_but_not_the_spread_of_the_sites(network):
    high, low = (
        network.maxid.fit_margins(margins="smooth", log_scale="1", shape="1"),
        (-network).maxid.fit_margins(margins="smooth", log_scale="1", shape="1", minima=True),
    )
    high, low = high.maxid.summary()["estimate"], low.maxid.summary()["estimate"]
    assert low["location[site]"] == high["location[site]"] > 0
    assert low["location[alt]"] == -high["location[alt]"] and low["scale"] == high["scale"]
