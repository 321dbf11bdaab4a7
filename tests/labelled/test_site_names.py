import numpy as np
import pytest
import xarray as xr

from xmaxid import InputError
from xmaxid.labelled.alignment import align, site_index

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
