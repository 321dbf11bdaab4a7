import numpy as np

import xmaxid
from tests.cases import quietly
from tests.studies.test_study import EVENT, warming_grid


def test_regions_of_grids_that_differ():
    observed, model = warming_grid(1, [0.0, 2.0, 4.0, 6.0]), warming_grid(2, [0.5, 2.5, 5.0])
    regions = {"west": (-1, 3, 45, 49), "east": (3, 7, 45, 49)}
    with quietly():
        result = xmaxid.study(
            {"a": observed}, {"b": model}, **EVENT, region=regions, model="gaussian", n=4000, keep="all"
        )
    assert result["included"].all() and result["theta"].sel(source=["a", "b"]).notnull().all()
    means = [observed.sel(year=2025, lon=lon).mean() for lon in ([0, 2], [4, 6])]
    np.testing.assert_allclose(result["event"].sel(source="a", region=["west", "east"]), means, atol=0.15)
    both = result.sel(source="synthesis")
    assert ((both["intensity_change_lower"] < 1.8) & (both["intensity_change_upper"] > 1.8)).all()
    assert result.finding.startswith("In west") and "regional mean" in result.finding
