import numpy as np
import pytest
import xarray as xr

from xmaxid import InputError
from xmaxid.labelled.alignment import align, positions, site_index

NAMES = ["WIEN HOHE WARTE", "Graz", "GRAZ", "Linz", "7"]
STATIONS = xr.Dataset(coords={"station": [7, 8, 9, 10, 11], "station_name": ("station", NAMES)}).variables
SIZES = {"station": 5}


def test_a_label_comes_before_a_name_and_an_exact_name_before_another_case():
    assert site_index([10, "wien hohe  warte", "GRAZ", "7"], STATIONS, SIZES).tolist() == [3, 0, 2, 0]
    with pytest.raises(InputError, match=r"2 sites are called 'graz'.*8, 9"):
        site_index(["graz"], STATIONS, SIZES)


@pytest.mark.parametrize(
    ("asked", "hint"), [("wien", r"mean 7 \(WIEN HOHE WARTE\)"), ("Lintz", r"mean 10 \(Linz\)"), ("Oslo", "Use the")]
)
def test_an_unknown_site_gets_the_nearest_names(asked, hint):
    with pytest.raises(InputError, match=hint):
        site_index([asked], STATIONS, SIZES)


def test_an_unknown_cell_gets_the_nearest():
    cells = xr.Dataset(coords={"lat": [40.0, 42], "lon": ("lon", [0.0, 350], {"standard_name": "longitude"})})
    with pytest.raises(InputError, match=r"nearest is \(42.0, 350.0\)"):
        site_index([(41.7, -9)], cells.variables, cells.sizes)


def test_values_may_be_labelled_by_name():
    def aligned(*labels):
        return align(xr.DataArray([1.0, 2], {"station": list(labels)}), STATIONS, SIZES, "The value").values

    np.testing.assert_array_equal(aligned("linz", "Graz"), [np.nan, 2, np.nan, 1, np.nan])
    with pytest.raises(InputError, match="twice"):
        aligned("Linz", "10")
    with pytest.raises(InputError, match="Did you mean 10"):
        aligned("Graz", "Lintz")


def test_names_that_are_also_labels_of_other_sites_are_refused_among_names():
    with pytest.raises(InputError, match="7 is the name of one and the label of another"):
        align(xr.DataArray([1.0, 2], {"station": ["Linz", "7"]}), STATIONS, SIZES, "The value")
    by_label = align(xr.DataArray([1.0, 2], {"station": ["10", "7"]}), STATIONS, SIZES, "The value")
    np.testing.assert_array_equal(by_label, [2, np.nan, np.nan, 1, np.nan])


def test_a_blank_text_does_not_find_the_station_without_a_name():
    stations = xr.Dataset(coords={"station": [1, 2], "station_name": ("station", ["Linz", ""])})
    with pytest.raises(InputError, match="no site"):
        site_index([" "], stations.variables, stations.sizes)


@pytest.mark.parametrize("allow_extra", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_long_number_does_not_stand_in_for_its_neighbours(dtype, allow_extra):
    ids = np.array([12345677, 12345678, 12345679], dtype)
    stations = xr.Dataset(coords={"station": ids})
    one = xr.DataArray([5.0], {"station": ids[1:2]})
    found = align(one, stations.variables, stations.sizes, "The value", allow_extra=allow_extra)
    np.testing.assert_array_equal(found, [np.nan, 5, np.nan])


def test_metres_match_their_rounding_to_single_precision():
    metres = np.array([20_000_001.0, 20_001_001.0, 5_000_000.2])
    assert positions(metres.astype(np.float32), metres).tolist() == [0, 1, 2]
