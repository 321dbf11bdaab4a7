"""The readers and the fit know coordinates by the same names."""

import numpy as np
import pytest
import xarray as xr

from xmaxid.archives.station_labels import find_roles
from xmaxid.labelled.coordinate_names import COORDINATE_NAMES, SENSOR_HEIGHTS
from xmaxid.labelled.coordinates import Position, altitude_name, locate


def sites(*names, **attrs):
    return xr.Dataset(coords={name: ("site", [1.0, 2.0], attrs.get(name, {})) for name in names})


def test_lng_and_elev_m_fit_as_lon_and_alt(network):
    bare = network.drop_attrs().assign_attrs(network.attrs)  # Without CF attributes, only the names can tell.
    usual, renamed = (data.maxid.fit_margins() for data in (bare, bare.rename(lon="lng", alt="elev_m")))
    assert any("elev_m" in row for row in renamed.maxid.summary().index)
    expected, found = (model.maxid.return_level(50, year=2020)["return_level"] for model in (usual, renamed))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("role", COORDINATE_NAMES)
def test_the_fit_knows_every_name_that_the_readers_know(role):
    names = COORDINATE_NAMES[role]
    for name in sorted({*names.usual.split(), *names.of_stations.split()} - {*SENSOR_HEIGHTS}):
        assert find_roles([name]) == {role: name}
        if role == "alt":
            assert altitude_name(sites(name).variables) == name
        else:
            position = locate(sites(name, {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}[role]))[1]
            assert name == (position.x if role in ("lon", "x") else position.y)


def test_a_sensor_s_height_is_no_altitude():
    data = sites("height", "Height", "height_m", "hght", hght={"standard_name": "height"})
    assert altitude_name(data.variables) is None
    assert find_roles(["height"]) == {"alt": "height"}


def test_a_station_title_yields_to_any_surer_name():
    assert locate(sites("lng", "lat", "x", "y"))[1] == Position("x", "y", False)
    assert locate(sites("lng", "nav_lon", "lat"))[1].x == "nav_lon"
    assert locate(sites("lng", "east", "lat", east={"units": "degrees_east"}))[1].x == "east"
    assert altitude_name(sites("elev_m", "orog").variables) == "orog"
