from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xmaxid import InputError
from xmaxid.maxima import stretches
from xmaxid.maxima.block_maxima import block_maxima


def rain(freq, **attrs):
    times = pd.date_range("2000-01-01", "2001-12-31 23:00", freq=freq)
    return xr.DataArray(np.random.default_rng(0).gamma(0.5, 2, len(times)), {"time": times}, "time", "pr", attrs)


@given(
    steps=st.integers(1, 70),
    slides=st.booleans(),
    across=st.booleans(),
    reduce=st.sampled_from(["sum", "mean"]),
    month=st.sampled_from([1, 7]),
    chunk=st.sampled_from([None, 211]),
    stretch=st.sampled_from([50, 10**6]),
)
def test_equals_pandas(steps, slides, across, reduce, month, chunk, stretch):
    data = rain("6h")
    data.loc[f"2001-{month:02d}-01"] += 30  # The wettest windows then reach back into the month before.
    data = data.drop_sel(time=[pd.Timestamp(2001, month, 25, 6)])
    length = steps if slides else steps % 20 + 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "STRETCH_SIZE", stretch)
        window, chunked = f"{6 * length}h" if slides else length, data.chunk(time=chunk) if chunk else data
        ours = block_maxima(chunked, month, window=window, reduce=reduce, across=across).sel(year=2001).compute()
    terms = data.to_series().asfreq("6h")
    terms = terms if slides else terms.resample("D").sum(min_count=4) / (4 if reduce == "mean" else 1)
    block = f"2001-{month:02d}"
    expected = (terms if across else terms[block]).rolling(length).agg(reduce)[block]
    assert ours.item() == pytest.approx(expected.max())
    assert pd.Timestamp(ours.date_of_extreme.item()).floor("6h" if slides else "D") == expected.idxmax()
    assert 0.8 < ours.coverage.item() < 1


def test_no_window_is_single_steps_and_one_is_a_day():
    data = rain("h")
    np.testing.assert_array_equal(block_maxima(data), data.groupby("time.year").max())
    means = data.resample(time="D").mean().groupby("time.year").max()
    np.testing.assert_allclose(block_maxima(data, window=1), means)
    np.testing.assert_allclose(block_maxima(data, reduce="sum"), 24 * means)


@pytest.mark.parametrize("window", ["24 hours", "1D", "1440min", timedelta(days=1), np.timedelta64(24, "h")])
def test_spellings_of_a_duration(window):
    xr.testing.assert_identical(block_maxima(rain("3h"), window=window), block_maxima(rain("3h"), window="24h"))


@pytest.mark.parametrize(
    ("freq", "units", "summed"), [("D", "mm/day", "mm"), ("D", "kg m-2 s-1", "kg m-2 s-1 d"), ("h", "mm h-1", "mm")]
)
def test_sums_of_any_length_have_one_unit(freq, units, summed):
    windows = [None, 1, 5, "24h", "48h", *["1h"] * (freq == "h")]
    assert {block_maxima(rain(freq, units=units), window=window, reduce="sum").units for window in windows} == {summed}


@pytest.mark.parametrize(
    "arguments",
    [{"window": window} for window in ("4h", "1h", "5", "1m", "-24h", "soon", True, 10**30, np.timedelta64(1, "M"))]
    + [{name: "False"} for name in ("across", "minima", "running_totals", "stamps")]
    + [{"reduce": np.array(["sum", "mean"])}, {"months": np.array(1.5)}, {"window": 400, "across": True}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        block_maxima(rain("3h"), **arguments)


def test_pint_s_units_are_kept():
    pytest.importorskip("pint_xarray")
    data = rain("D", units="mm/day")
    xr.testing.assert_identical(block_maxima(data.pint.quantify(), reduce="sum"), block_maxima(data, reduce="sum"))
