import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from xmaxid import FitWarning, InputError


def shares(region, weights="thiessen", **position):
    """Each gauge is 1 in a year of its own and else 0, so that the yearly maxima of the area's mean are the weights."""
    count = len(next(iter(position.values())))
    time = pd.date_range("2001-01-01", f"{2000 + count}-12-31")
    values = time.year.values[:, None] == 2001 + np.arange(count)
    coords = {"time": time} | {name: ("station", np.array(own, float)) for name, own in position.items()}
    daily = xr.DataArray(values.astype(float), coords, ("time", "station"))
    return daily.maxid.block_maxima(region=region, weights=weights).transpose(..., "year")


def test_the_bisectors_divide_a_plane_polygon_also_for_gauges_outside_it():
    # The bisector x + y = 1 cuts a triangle of 1/2 from a square of 4, and x = 1.75 a strip of 1/2.
    found = shares(shapely.box(0, 0, 2, 2), x=[0, 1, 2.5, 9], y=[0, 1, 1, 9])
    np.testing.assert_allclose(found, [1 / 8, 6 / 8, 1 / 8, 0], atol=1e-3)


def test_areas_are_those_on_the_globe_across_the_date_line_and_a_region_needs_no_gauge():
    regions = {"lune": (170, -170, 0, 60), "empty": (176, 177, 28, 29)}
    found = shares(regions, lon=[165, -175, -175], lat=[30, 30, 30])
    np.testing.assert_allclose(found.sel(region="lune"), [1 / 4, 3 / 8, 3 / 8], atol=1e-3)
    np.testing.assert_allclose(found.sel(region="empty"), [0, 1 / 2, 1 / 2], atol=1e-3)
    south = np.sin(np.radians(30)) / np.sin(np.radians(60))
    np.testing.assert_allclose(shares((-0.5, 0.5, 0, 60), lon=[0, 0], lat=[20, 40]), [south, 1 - south], atol=2e-3)


def test_what_has_no_area_is_refused_and_a_far_outline_is_doubted():
    position = {"lon": [10, 11], "lat": [46, 46]}
    for region in (None, "all", {"a": xr.DataArray([True, False], dims="station")}):
        with pytest.raises(InputError, match="polygon or a box"):
            shares(region, **position)
    with pytest.raises(InputError, match="unknown"):
        shares((10, 11, 45, 47), "voronoi", **position)
    with pytest.warns(FitWarning, match="far from every gauge"):
        shares((45, 47, 10, 11), **position)
