"""The package, installed outside the checkout, runs its demo with no network and no real data."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NO_NETWORK = "import socket\nsocket.socket.connect = socket.socket.connect_ex = socket.getaddrinfo = None\n"


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the checkout as it stands, without what git ignores."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv*", "__pycache__"), dirs_exist_ok=True)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "All"], ["clean", "-xdf"]):
        run(*git, *arguments)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from(source, repository, tmp_path):
    # The new environment borrows the dependencies. A plain path does not bring the editable install with it.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    target = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository)
        (target,) = tmp_path.glob("*.whl")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *options, target, cwd=tmp_path)

    (packages / "sitecustomize.py").write_text("import ssl\n" + NO_NETWORK)
    clean = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    run(tmp_path / "env" / "bin" / "xmaxid", "demo", "--out", "out", cwd=tmp_path, env=clean)
    imported = run(python, "-c", "import xmaxid; print(xmaxid.__file__)", cwd=tmp_path, env=clean)
    assert Path(imported.strip()).parent == packages / "xmaxid" and (packages / "xmaxid" / "py.typed").exists()
    for name in ("return_levels.png", "dependence_range.png", "report.html", "fit.nc"):
        assert (tmp_path / "out" / name).stat().st_size > 20_000
