import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapefile
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xmaxid import FitWarning, InputError
from xmaxid.labelled.layout import find_position, position_dims
from xmaxid.regions.masks import read_regions


def grid(lon, lat, names=("lon", "lat")):
    return xr.DataArray(np.zeros((len(lat), len(lon))), {names[1]: lat, names[0]: lon}, names[::-1])


GLOBE = grid(np.arange(0, 360, 10.0), np.arange(-85, 90, 10.0))
SIGNED = grid(np.arange(-180, 180, 10.0), np.arange(85, -90, -10.0))
EUROPE = grid(np.arange(0, 20.0), np.arange(40, 60.0))


def regions_of(region, data, **options):
    located, position = find_position(data.coords.to_dataset())
    sizes = {dim: data.sizes[dim] for dim in (position_dims(located, position) if position else data.dims)}
    return read_regions(region, located.variables, sizes, position, **options)


def cells(region, data):
    """The (east, north) of the cells inside, with longitudes from 0 to 360."""
    rows, columns = np.nonzero(regions_of(region, data).inside.reshape(data.shape))
    north, east = (data[dim].values for dim in data.dims)
    return set(zip((east[columns] % 360).tolist(), north[rows].tolist(), strict=True))


@given(st.integers(-180, 359), st.integers(10, 179), st.integers(-90, 70), st.booleans(), st.booleans())
def test_a_box_holds_the_same_cells_in_any_convention(west, width, south, signed, wrapped):
    east = (west + width + 180) % 360 - 180 if wrapped and west < 180 else west + width
    expected = {
        (lon, lat) for lon in range(0, 360, 10) for lat in range(-85, 90, 10)
        if (lon - west) % 360 <= width and south <= lat <= south + 20
    }  # fmt: skip
    data = SIGNED if signed else GLOBE
    assert cells((west, east, south, south + 20), data) == expected
    assert cells(shapely.box(west, south, west + width, south + 20), data) == expected


def test_edges_count_in_single_precision_and_a_band_goes_round():
    data = grid(np.float32([7.1, 7.2, 7.3, 359.9]), np.float32([45.1, 45.2, 45.3]))
    assert regions_of((7.1, 7.3, 45.1, 45.3), data).inside.sum() == 9
    assert regions_of((-0.1, -0.1, 45.2, 45.2), data).inside.sum() == 1
    assert len(cells(shapely.box(-180, 0, 180, 10), GLOBE)) == len(cells((0, 360, 0, 10), SIGNED)) == 36


def test_holes_are_left_out_and_overlaps_are_not():
    ring = shapely.box(0, 40, 4, 44).difference(shapely.box(1.5, 41.5, 2.5, 42.5))
    assert cells((0, 4, 40, 44), EUROPE) - cells(ring, EUROPE) == {(2, 42)}
    overlapping = shapely.MultiPolygon([shapely.box(0, 40, 3, 44), shapely.box(1, 40, 4, 44)])
    assert cells(overlapping, EUROPE) == cells((0, 4, 40, 44), EUROPE)


def test_a_mask_is_matched_by_label_on_a_cut_in_another_convention():
    cut = SIGNED.sel(lon=slice(-30, 30), lat=slice(30, 0))
    mask = ((cut == 0) & (abs(cut.lon) < 15)).rename(lon="longitude", lat="latitude").T
    assert cells(mask, GLOBE) == cells((-10, 10, 0, 30), GLOBE)
    assert cells(GLOBE.lat > 80, GLOBE) == cells((0, 360, 80, 90), GLOBE)


def test_several_regions_have_labels():
    named = regions_of({"south": (0, 19, 40, 41), "north": EUROPE.lat > 56}, EUROPE)
    assert named.labels.tolist() == ["south", "north"] and named.inside.sum(axis=1).tolist() == [40, 60]
    mask = EUROPE.lat > xr.DataArray([56, 57], {"basin": [7, 3], "names": ("basin", ["a", "b"])}, "basin")
    stacked = regions_of(mask, EUROPE)
    assert stacked.labels.tolist() == [7, 3] and stacked.coords["names"].values.tolist() == ["a", "b"]
    assert stacked.inside.sum(axis=1).tolist() == [60, 40]
    assert regions_of(None, EUROPE).labels is None


def test_stations_planes_and_series_without_a_position():
    coords = {"station": ["a", "b", "c"], "x": ("station", [0, 500, 900]), "y": ("station", [0, 0, 700])}
    stations = xr.DataArray(np.zeros(3), coords, "station")
    assert regions_of((400, 1000, -1, 1000), stations).inside.tolist() == [[False, True, True]]
    mask = xr.DataArray([True, False, True], {"station": ["c", "b", "z"]})
    assert regions_of(mask, stations.drop_vars(["x", "y"])).inside.tolist() == [[False, False, True]]
    with pytest.raises(InputError, match="no coordinates that place"):
        regions_of((0, 1, 0, 1), stations.drop_vars(["x", "y"]))
    with pytest.raises(InputError, match="only sites without data"):
        regions_of(mask, stations, usable=np.array([True, True, False]))


def test_a_rotated_grid_is_cut_in_true_degrees():
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
    data = grid([-5.0, 0, 5], [-5.0, 0, 5], ("rlon", "rlat"))
    data = data.assign_coords(pole=((), 0, pole | {"grid_north_pole_longitude": -170.0}))
    assert cells((9, 11, 49, 51), data) == {(0, 0)}


def write_shapefile(path, polygon, crs=None):
    with shapefile.Writer(str(path)) as writer:
        writer.field("name", "C")
        writer.shape(polygon.__geo_interface__)
        writer.record("basin")
    if crs:
        path.with_suffix(".prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    return path


@pytest.mark.parametrize(
    ("crs", "box"), [(4326, (5.5, 47.5, 9.5, 52.5)), (25832, (5.5, 47.5, 9.5, 52.5)), (3832, (165, -20, 195, 0))]
)
def test_files_in_any_projection(tmp_path, crs, box):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    polygon = shapely.transform(shapely.box(*box).segmentize(0.2), lambda xy: np.column_stack(project(*xy.T)))
    shp = write_shapefile(tmp_path / "basin.shp", polygon, crs)
    with zipfile.ZipFile(tmp_path / "basin.zip", "w") as archive:
        for suffix in (".shp", ".prj"):
            archive.write(shp.with_suffix(suffix), f"folder/basin{suffix}")
    features = [{"type": "Feature", "geometry": geometry} for geometry in (polygon.__geo_interface__, None)]
    named = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{crs}"}}
    (tmp_path / "basin.json").write_text(json.dumps({"type": "FeatureCollection", "features": features, "crs": named}))
    data = grid(np.arange(0, 360, 2.0), np.arange(-89, 90, 2.0))
    for path in (shp, tmp_path / "basin.zip", str(tmp_path / "basin.json")):
        assert cells(path, data) == cells(shapely.box(*box), data)


def test_files_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match=r"\.prj"):
        regions_of(write_shapefile(tmp_path / "bare.shp", shapely.box(4e5, 5e6, 5e5, 6e6)), EUROPE)
    for name in ("broken.shp", "broken.geojson", "broken.zip"):
        (tmp_path / name).write_text("[1]")
        with pytest.raises(InputError, match="cannot be read"):
            regions_of(tmp_path / name, EUROPE)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"sea": (100, 110, 0, 10)}, "sea holds no site"),
        ((0, 10, 50, 45), "out of order"),
        ((0, 10, 50), "four numbers"),
        (shapely.Polygon([(170, 0), (-170, 0), (-170, 50), (170, 50)]), "date line"),
        (shapely.Polygon([(170, 0), (180, 0), (-180, 0), (-170, 0), (-170, 50), (-180, 50), (180, 50)]), "date line"),
        (shapely.Point(5, 45), "no polygon"),
        ("nowhere.shp", "names no file"),
        (3, "must be a boolean"),
        ({}, "empty dict"),
        (EUROPE + EUROPE.lon, "True inside"),
        ((EUROPE == 0)[::2, ::2], "another grid"),
        ((EUROPE == 0).assign_coords(lon=EUROPE.lon + 0.5), "another grid"),
        ((EUROPE == 0).drop_vars("lat"), "no 'lat' labels"),
        ((EUROPE == 0).expand_dims(year=[2000, 2001]), "varies along year"),
        (xr.DataArray([True], dims="station"), "sites' dimensions"),
    ],
)
def test_a_region_that_cannot_be_used(region, message):
    with pytest.raises(InputError, match=message):
        regions_of(region, EUROPE)


def test_swapped_edges_warn():
    with pytest.warns(FitWarning, match="swapped"):
        regions_of((10, 5, 40, 50), EUROPE)


@pytest.mark.parametrize("count", [2, 3])
def test_a_mask_that_numbers_and_names_its_regions(count):
    numbers = (EUROPE + (EUROPE.lon * count // 20)).assign_attrs(flag_values=np.arange(count))
    named = numbers.assign_attrs(flag_meanings=" ".join("abc"[:count]))
    regions = regions_of(named, EUROPE)
    assert regions.labels.tolist() == list("abc"[:count])
    np.testing.assert_array_equal(regions.inside.argmax(axis=0), numbers.values.ravel())
    land = (numbers == 1).astype(float).assign_attrs(flag_values=[0, 1], flag_meanings="sea land")
    assert cells(land, EUROPE) == cells(numbers == 1, EUROPE)


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_deleted_feature_is_no_part_of_the_region(tmp_path, is_zipped):
    with shapefile.Writer(tmp_path / "basin") as file:
        file.field("name", "C", 8)
        for name, west in (("deleted", 10), ("kept", 2)):
            file.shape(shapely.box(west, 45, west + 2, 50, ccw=False))
            file.record(name)
    (tmp_path / "basin.dbf").write_bytes((tmp_path / "basin.dbf").read_bytes().replace(b" deleted", b"*deleted"))
    with zipfile.ZipFile(tmp_path / "basin.zip", "w") as archive:
        for name in ("basin.shp", "basin.dbf"):
            archive.write(tmp_path / name, name)
    assert cells(tmp_path / ("basin.zip" if is_zipped else "basin.shp"), EUROPE) == cells((2, 4, 45, 50), EUROPE)


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:6933", "EPSG:3832"])
@pytest.mark.parametrize("west", [155, -215, -45])
@pytest.mark.parametrize("data", [GLOBE, SIGNED])
def test_an_outline_that_runs_over_the_edge_of_its_map(crs, west, data):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True, force_over=True).transform
    box = shapely.geometry.mapping(shapely.box(*project(west, 10), *project(west + 50, 40)))
    assert cells(box | {"crs": {"properties": {"name": crs}}}, data) == cells((west, west + 50, 10, 40), data)
