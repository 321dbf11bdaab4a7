"""A model of an earlier format is a whole model of the present one. `test_format_*.py` check its answers."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly, reopened
from xmaxid.errors import InputError
from xmaxid.model.format import FORMAT, fingerprint
from xmaxid.model.model import Model

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", ["format_1/smooth", "format_2/stations"])
def test_it_can_be_bootstrapped_and_saved_as_the_same_fit(name, tmp_path):
    old = xr.load_dataset(FOLDER / f"{name}.nc")
    untouched = old.copy(deep=True)
    with quietly():
        new = reopened(old.maxid.bootstrap(2, seed=1), tmp_path, "new.nc")
        levels = (model.maxid.return_level(100, year=2020)["return_level"] for model in (old, new))
        np.testing.assert_allclose(*levels)
    assert new.xmaxid_format == FORMAT
    assert fingerprint(Model.read(new).settings) == fingerprint(Model.read(old).settings)
    xr.testing.assert_identical(old, untouched)


@pytest.mark.parametrize(
    ("name", "variable"), [("format_1/smooth", "margin_covariance"), ("format_2/grid", "margin_departures")]
)
def test_an_edit_of_what_is_migrated_is_refused(name, variable):
    old = xr.load_dataset(FOLDER / f"{name}.nc")
    with pytest.raises(InputError, match="was edited"):
        old.assign({variable: 2 * old[variable].variable}).maxid.summary()
