"""Grids land where PROJ puts them, given the EPSG code or PROJ string that their attributes stand for."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.labelled.coordinates import grid_mapping, locate


def grid(x, y, units, named="crs", **mappings):
    coords = {"x": ("x", x, {"units": units}), "y": ("y", y, {"units": units}), "year": [2000, 2001]}
    coords |= {name: ((), 0, attrs) for name, attrs in mappings.items()}
    return xr.Dataset({"t": (("year", "y", "x"), np.ones((2, len(y), len(x))), {"grid_mapping": named})}, coords)


def parameters(system, **changes):
    attrs = pyproj.CRS(system).to_cf() | changes
    return {key: value for key, value in attrs.items() if key != "crs_wkt" and value is not None}


def assert_lands(system, lon, lat, attrs, units="m", size=1.0, **more):
    x, y = pyproj.Transformer.from_crs(4326, system, always_xy=True).transform(lon, lat)
    located, _ = locate(grid([x / size], [y / size], units, crs=attrs, **more))
    np.testing.assert_allclose([located.lon.item(), located.lat.item()], [lon, lat], atol=2e-5)
    assert grid_mapping(located.variables) == "crs"
    xr.testing.assert_identical(locate(located)[0], located)


@pytest.mark.parametrize(
    ("system", "lon", "lat", "units", "size"),
    [
        (27700, -1.5, 52, "km", 1000),
        (27572, 2, 47, "m", 1),  # From the meridian of Paris, in grads.
        (2263, -74, 40.7, "m", 3937 / 1200),
        (2263, -74, 40.7, "US_survey_foot", 1),
        (3413, -40, 72, "m", 1),
        (2056, 8, 47, "m", 1),
        (7405, -1.5, 52, "m", 1),  # With heights.
        ("+proj=robin +lon_0=10", 20, 30, "m", 1),
        ("+proj=longlat +ellps=WGS84 +pm=paris", 5, 45, "degrees", 1),
    ],
)
@pytest.mark.parametrize("key", ["crs_wkt", "spatial_ref"])
def test_well_known_text(system, lon, lat, units, size, key):
    assert_lands(system, lon, lat, {key: pyproj.CRS(system).to_wkt()}, units, size)


CONE = "+lat_1=50 +lat_2=50 +lat_0=40 +lon_0=10 +R=6371000"
SHIFTED = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996 +x_0=400000 +ellps=airy +towgs84=375,-111,431"
SATELLITE = "+proj=geos +h=35785831 +lon_0=9 +sweep=y +ellps=WGS84"


@pytest.mark.parametrize(
    ("system", "changes", "units", "size"),
    [
        (3035, {"false_easting": 4321, "false_northing": np.float32([3210])}, "km", 1000),
        (3035, {}, "km", 1000),
        (3035, {"longitude_of_projection_origin": None, "longitude_of_central_meridian": "10"}, "m", 1),
        (f"+proj=lcc {CONE}", {"standard_parallel": 50, "latitude_of_projection_origin": 40}, "m", 1),
        (f"+proj=aea {CONE}", {"standard_parallel": 50}, "m", 1),
        (SHIFTED, {"towgs84": np.array([375.0, -111, 431])}, "m", 1),
        (SHIFTED, {"geopotential_datum_name": "Ordnance Datum Newlyn"}, "m", 1),
        (3413, {"straight_vertical_longitude_from_pole": None, "longitude_of_projection_origin": -45}, "m", 1),
        (SATELLITE, {}, "rad", 35785831),
        ("+proj=laea +lat_0=50 +lon_0=3 +ellps=WGS84 +pm=paris", {}, "m", 1),
    ],
)
def test_cf_parameters(system, changes, units, size):
    assert_lands(system, 5, 52, parameters(system, **changes), units, size)


@pytest.mark.parametrize("attrs", [{"proj4": "+proj=moll"}, {"grid_mapping_name": "mollweide", "proj4": "+proj=moll"}])
def test_a_projection_that_cf_lacks(attrs):
    assert_lands("+proj=moll", 5, 52, attrs)


@pytest.mark.parametrize("named", ["crs", "globe: lat lon crs: x y", "crs:x y globe:lat lon", ""])
def test_several_mappings(named):
    other = pyproj.CRS(3035 if named == "crs" else 4326).to_cf()
    x, y = pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform(-1.5, 52)
    located, _ = locate(grid([x], [y], "m", named, globe=other, crs=pyproj.CRS(27700).to_cf()))
    assert grid_mapping(located.variables) == "crs" and located.lon.item() == pytest.approx(-1.5)


@pytest.mark.parametrize(
    ("units", "mappings", "message"),
    [
        ("m", {"a": parameters(3035), "b": parameters(27700)}, "several grid mappings"),
        ("m", {"crs": parameters(4326)}, "needs degrees"),
        ("", {"crs": parameters(4326)}, "do not lie on the Earth"),
        ("degrees", {"crs": parameters(3035)}, "needs lengths"),
        ("m", {"crs": parameters(3035, latitude_of_projection_origin=None)}, "lacks 'latitude_of_projection_origin'"),
        ("m", {"crs": parameters(3035, false_easting="east")}, "cannot be read"),
        ("m", {"crs": {"grid_mapping_name": "mercator", "earth_radius": 6371.2}}, "size of the Earth"),
        ("m", {"crs": {"grid_mapping_name": "unheard_of"}}, "cannot be read"),
    ],
)
def test_what_is_not_understood_is_refused(units, mappings, message):
    with pytest.raises(InputError, match=message):
        locate(grid([4e6], [3e6], units, "", **mappings))


def test_plain_longitudes_from_another_meridian():
    attrs = {"grid_mapping_name": "latitude_longitude", "longitude_of_prime_meridian": 2.5}
    located, _ = locate(grid([1.0], [45.0], "degrees", crs=attrs).rename(x="lon", y="lat"))
    assert located.lon.item() == pytest.approx(3.5) == locate(located)[0].lon.item()


def misnamed(lon, units, **mappings):
    data = grid(lon, [0.0], units, "crs" if mappings else "", **mappings).rename(x="lon", y="lat")
    data.lon.attrs["standard_name"], data.lat.attrs["standard_name"] = "grid_longitude", "grid_latitude"
    return data


@pytest.mark.filterwarnings("error::xmaxid.FitWarning")
@pytest.mark.parametrize(("lon", "units"), [([1.0, 2.0], "degrees_east"), ([1.0, 359.0], "degrees")])
def test_plain_longitudes_called_grid_longitude(lon, units, tmp_path):
    misnamed(lon, units).to_netcdf(tmp_path / "t.nc")
    located, position = locate(open_archive(tmp_path / "t.nc").to_dataset())
    assert position.spherical and located[position.x].values.tolist() == lon


def test_rotated_longitudes_called_lon():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162}
    located, _ = locate(misnamed([0.0], "degrees", crs={"grid_mapping_name": "rotated_latitude_longitude", **pole}))
    np.testing.assert_allclose([located.lon.item(), located.lat.item()], [18, 50.75])
    with pytest.warns(FitWarning, match="no grid mapping"):
        locate(misnamed([0.0], "degrees"))
    with pytest.raises(InputError, match="not attached"):
        locate(misnamed([0.0], "degrees", crs={}).drop_vars("crs"))


@pytest.mark.parametrize(
    ("earth", "shape"),
    [("+R=6371229", {"earth_radius": 6371229.0}), ("+ellps=WGS84", {"reference_ellipsoid_name": "WGS 84"})],
)
def test_a_cylinder_that_is_given_by_its_scale(earth, shape):
    attrs = {"grid_mapping_name": "lambert_cylindrical_equal_area", "longitude_of_central_meridian": 20.0}
    assert_lands(
        f"+proj=cea +lon_0=20 +k_0=0.8 {earth}", 30, 40, attrs | shape | {"scale_factor_at_projection_origin": 0.8}
    )
