import os
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings

import xmaxid

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """No test downloads, or reads the user's own copies of the catalog's data."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XMAXID_OFFLINE", "1")
        patch.setenv("XMAXID_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("XMAXID_DATA", raising=False)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values. Without it a test is skipped, but in CI it fails."""
    if not SHARED.is_dir():
        reason = "needs the real data and reference values in ../shared, which are not part of the repository"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return SHARED


@pytest.fixture(scope="session")
def txx(shared):
    """The paper's 44 stations."""
    return xr.load_dataarray(shared / "data" / "ecad_txx_44.nc")


@pytest.fixture(scope="session")
def network():
    """Sixteen stations of the synthetic sample, 1971 to 2020."""
    return xmaxid.catalog.load("sample").isel(station=slice(0, None, 3)).sel(year=slice(1971, None))


@pytest.fixture(scope="session")
def fitted(network):
    """A quick model of `network`, with a range that changes by site and by year."""
    return network.maxid.fit(model="extremal-t", trend="year", log_range="alt + year")


@pytest.fixture
def rough_bounds(monkeypatch):
    """Few draws behind the bounds of regional answers, for tests of the estimates, which do not depend on them."""
    monkeypatch.setattr("xmaxid.products.events.few_fields.wanted", lambda *_: 64)
    monkeypatch.setattr("xmaxid.products.events.sampling.FEWEST_GROUPS", 8)
