import numpy as np
import pytest

import xmaxid
from tests.cases import grid, quietly
from tests.studies.cases import series
from xmaxid.arrays import Estimate
from xmaxid.studies.evaluation import judge


def fit(data, **options):
    return data.maxid.fit(trend="gmst", log_scale="1", **options)


def test_the_envelope_and_the_worst_label():
    observed = [{"spread": Estimate(*own), "shape": Estimate(0, -1, 1)} for own in ([2, 1, 3], [5, 4, 6])]
    spreads = {"between": [3.5, 3.4, 3.6], "touching": [7, 5.9, 8], "above": [7, 6.1, 8], "below": [0.5, 0.2, 0.9]}
    table = judge(
        {name: {"spread": Estimate(*own), "shape": Estimate(0, 0, 0)} for name, own in spreads.items()}, observed
    )
    assert table["label"].tolist() == ["good", "reasonable", "bad", "bad"] and set(table["shape_label"]) == {"good"}


def test_series_with_known_faults():
    same = series(2, 1726)
    models = {
        "same": same,
        "fahrenheit": (same * 1.8 + 32).assign_attrs(units="degF"),
        "wide": series(3, 1726, scale=3),
        "heavy": series(4, 1726, shape=0.35),
    }
    with quietly():
        fits = {name: fit(data) for name, data in models.items()}
    table = xmaxid.evaluate(fits, against={"observed": fit(series(1))})
    assert table["label"].tolist() == ["good", "good", "bad", "bad"] and "theta" not in table
    assert table.loc["fahrenheit", "spread"] == pytest.approx(table.loc["same", "spread"], rel=1e-4)
    expected = fits["same"].maxid.summary().loc["shape", ["estimate", "lower", "upper"]].tolist()
    assert table.loc["same", ["shape", "shape_lower", "shape_upper"]].tolist() == pytest.approx(expected, abs=2e-3)
    with pytest.raises(xmaxid.InputError, match="form='shift'"):
        xmaxid.evaluate({"scaled": same.maxid.fit(trend="gmst", form="scale")}, against=fits)


def test_extremes_that_reach_too_far_are_bad():
    def fitted(seed, lon, km):
        data = grid(lon, [46.0, 48.0, 50.0], seed=seed, model="gaussian", log_range=np.log(km))
        return data.maxid.fit(model="gaussian", margins="local", trend=None)

    with quietly():
        models = {"right": fitted(2, [0.0, 3.0, 6.0], 200), "wide": fitted(3, [0.0, 3.0, 6.0], 5000)}
        table = xmaxid.evaluate(models, against={"observed": fitted(1, [0.0, 2.0, 4.0, 6.0], 200)})
    assert table.loc["right", "label"] != "bad" and table.loc["wide", "theta_label"] == "bad"
    assert 200 < table.attrs["distance"] < 300
