from datetime import timedelta

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xmaxid import InputError
from xmaxid.maxima import stretches
from xmaxid.maxima.block_maxima import block_maxima


def series(freq="D", end="2002-12-31 23:00"):
    times = pd.date_range("2000-01-01", end, freq=freq)
    values = np.random.default_rng(0).gamma(0.5, 4, (2, len(times)))
    values[values < 1e-4] = np.nan
    return xr.DataArray(values, {"time": times}, ("site", "time"), "pr", {"units": "mm"})


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from([None, "DJF", "JJA", "ONDJFM", "7"]), min_size=1, max_size=3, unique=True),
    st.lists(st.sampled_from([1, 2, 9, "6h", "30h"]), min_size=1, max_size=3, unique=True),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 1501]),
)
def test_each_season_and_window_is_that_of_its_own_call(seasons, windows, across, minima, chunk):
    data, options = series("6h"), {"reduce": "sum", "across": across, "minima": minima}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "STRETCH_SIZE", 700)
        together = block_maxima(data.chunk(time=chunk) if chunk else data, seasons, window=windows, **options).compute()
    assert together.dims == ("season", "window", "site", "year")
    for row, months in enumerate(seasons):
        for column, window in enumerate(windows):
            alone = block_maxima(data, months, window=window, **options)
            ours = together[row, column].drop_vars(["season", "window", "window_hours"])
            xr.testing.assert_equal(ours.sel(year=alone.year), alone)
            assert ours.drop_sel(year=alone.year).isnull().all()


def test_every_chunk_is_read_once():
    data, reads = series(), []

    def read(block):
        reads.append(block.size)
        return block

    lazy = data.copy(data=dask.array.from_array(data.values, (2, 200)).map_blocks(read, meta=np.empty((0, 0))))
    maxima = block_maxima(lazy, [None, "DJF", "JJA"], window=[1, 2, 5])
    assert not reads
    maxima.compute()
    assert sum(reads) == data.size


def test_labels():
    days = block_maxima(series(), [[12, 1, 2], "JJA", None, [7]], window=np.array([1, 5]), reduce="sum")
    assert days.season.values.tolist() == ["DJF", "JJA", "annual", "Jul"]
    assert days.window.values.tolist() == [1, 5] and days.window_hours.values.tolist() == [24, 120]
    assert days.long_name == "seasonal maximum of running sum of pr"
    mixed = block_maxima(series("6h"), {"wet": "JJAS"}, window=[1, "12h", timedelta(days=1)])
    assert mixed.season.values.tolist() == ["wet"] and mixed.window.values.tolist() == ["1", "12h", "24h"]
    assert "season" not in block_maxima(series(), [6, 7, 8]).dims


def test_the_names_of_the_data_give_way():
    maxima = block_maxima(series().rename(site="window").assign_coords(season="wet"), ["JJA"], window=[1, 2])
    assert maxima.dims == ("season", "window", "data_window", "year") and maxima.data_season == "wet"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": []}, "must list"),
        ({"window": [1, None]}, "must list"),
        ({"window": [2, 2]}, "twice"),
        ({"months": ["JJA", [6, 7, 8]]}, "twice"),
        ({"months": [None, "7"], "window": [1, 40]}, "40-day window does not fit"),
    ],
)
def test_lists_that_cannot_be_used(options, message):
    with pytest.raises(InputError, match=message):
        block_maxima(series(), **options)
