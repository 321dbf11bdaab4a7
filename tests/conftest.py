import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values. Without it a test is skipped, but in CI it fails."""
    if not SHARED.is_dir():
        reason = "needs the real data and reference values in ../shared, which are not part of the repository"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return SHARED
