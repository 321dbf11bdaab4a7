import numpy as np
import pytest

from xmaxid.geometry.areas import cell_areas
from xmaxid.geometry.sites import Sites


@pytest.mark.parametrize(
    "longitudes",
    [[0, 5, 355], [0, 350, 355], [0, 5, 350, 355], [0, 5, 10, 355], [0, 5, 10, 350, 355], [0, 120, 240]],
)
def test_a_regular_grid_goes_as_cos_latitude_however_narrow_its_cut_across_the_meridian(longitudes):
    lon, lat = np.meshgrid(np.array(longitudes, float), [40.0, 45.0, 50.0])
    areas = cell_areas(Sites(lon.ravel(), lat.ravel(), True), lon.shape)
    expected = np.cos(np.radians(lat.ravel()))
    np.testing.assert_allclose(areas / areas.sum(), expected / expected.sum(), rtol=0.015)
