"""Faults of a record that a fit absorbs are named, and clean records are left in peace."""

import pytest

from tests.margins.additive.cases import network
from tests.margins.fits import fit_local


def local(data):
    return fit_local(data.values, data.covariates, trend="year")


def warned(data, kind):
    return " ".join((local(data) if kind == "local" else data.fit()).warnings)


@pytest.mark.parametrize("kind", ["smooth", "local"])
@pytest.mark.parametrize(("factor", "offset"), [(1, 273.15), (10, 0)])
def test_sites_in_another_unit_are_named(kind, factor, offset):
    data = network()
    data.values[:, [4, 9]] = factor * data.values[:, [4, 9]] + offset
    assert "site number 4 (counting from 0), site number 9 (counting from 0) are on another level" in warned(data, kind)


@pytest.mark.parametrize(("sites", "value"), [(1, 99.9), (25, 99.9), (2500, 150)])
def test_a_wild_high_value_is_named_by_a_local_fit(sites, value):
    data = network(sites)
    data.values[7, -1] = value
    assert f"site number {sites - 1} (counting from 0) one value, of 1967," in warned(data, "local")


@pytest.mark.parametrize("kind", ["heat", "rain", "wind"])
def test_clean_records_have_none(kind):
    for seed in range(60):
        data = network((1, 4, 200)[seed % 3], (10, 20, 30, 80)[seed % 4], kind, seed=seed, correlation=0.8)
        data.values = data.values.round(seed % 2)
        assert local(data).suspect_values == ()
