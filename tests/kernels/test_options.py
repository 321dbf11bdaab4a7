"""The cache of compiled kernels, in a copy of the package that a test may edit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xmaxid

FILES = {
    "first/constant": "STEP = 1\n",
    "first/inner": "from xmaxid.kernels.first.constant import STEP\nSTRIDE = 10 * STEP\n",
    "second/outer": "from xmaxid.kernels import options\nfrom xmaxid.kernels.first import (\n    inner,\n)\n"
    "@options.kernel\ndef advance(x):\n    return x + inner.STRIDE\n",
}
SCRIPT = "from xmaxid.kernels.second.outer import advance; print(advance(0), len(advance.stats.cache_hits))"


@pytest.fixture
def kernels(tmp_path):
    folder, source = tmp_path / "xmaxid" / "kernels", Path(xmaxid.__file__).parent
    for name in ("first", "second"):
        (folder / name).mkdir(parents=True)
    for name in ("version.py", "kernels/options.py"):
        shutil.copy(source / name, folder.parent / name)
    for name, text in (FILES | {"__init__": "", "../__init__": ""}).items():
        (folder / f"{name}.py").write_text(text)
    return folder


def value_and_hits(kernels, **settings):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | settings
    output = subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=kernels.parents[1], env=environment)
    return tuple(map(int, output.split()))


def test_the_cache_is_used_until_an_imported_constant_changes(kernels):
    assert [value_and_hits(kernels) for _ in range(2)] == [(10, 0), (10, 1)]
    (kernels / "first" / "constant.py").write_text("STEP = 2\n")
    assert value_and_hits(kernels) == (20, 0)


def test_kernels_run_where_no_cache_can_be_written(kernels):
    blocked = kernels / "second" / "__pycache__"
    blocked.touch()  # A file in a folder's place stops every user, even root.
    settings = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert [value_and_hits(kernels, **settings) for _ in range(2)] == [(10, 0), (10, 0)]


def test_two_types_of_processor_share_no_file_of_the_cache(kernels, tmp_path):
    value_and_hits(kernels, NUMBA_CACHE_DIR=str(tmp_path / "own"))
    value_and_hits(kernels, NUMBA_CACHE_DIR=str(tmp_path / "other"), NUMBA_CPU_NAME="generic")
    own, other = ({path.name for path in (tmp_path / cache).rglob("*.nb?")} for cache in ("own", "other"))
    assert own and other and not own & other
