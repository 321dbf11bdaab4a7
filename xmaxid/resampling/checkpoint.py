"""A file of finished replicates, from which a killed run goes on."""

import os
import time
import zipfile
from pathlib import Path

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.saving.whole_files import local_path, whole_file, writing
from xmaxid.scene.arguments import check_seed


class Checkpoint:
    """Rows of numbers by replicate, for one model and one seed. Without a path, nothing is written."""

    def __init__(self, path: str | os.PathLike[str] | None, model_digest: str, seed: int | None) -> None:
        self.path = None if path is None else local_path(path, "checkpoint=")
        if self.path is not None and self.path.is_dir():
            self.path /= "bootstrap.npz"
        self.model_digest = model_digest
        self.seed = check_seed(seed)
        self.rows: dict[int, Floats] = {}
        self._due = 0.0
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._load(self.path, any_seed=seed is None)
        self.save()

    def _load(self, path: Path, any_seed: bool) -> None:
        try:
            with np.load(path, allow_pickle=False) as saved:
                digest, seed = str(saved["model"]), int(str(saved["seed"]))
                self.rows = dict(zip(saved["replicate"].tolist(), saved["rows"], strict=True))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{path} is not a bootstrap checkpoint, and is left as it is. Choose another path."
            ) from None
        if digest != self.model_digest or not (any_seed or seed == self.seed):
            other = "another model" if digest != self.model_digest else f"another seed ({seed})"
            raise InputError(f"The checkpoint {path} belongs to {other}. Choose another path, or delete it.")
        self.seed = seed

    def add(self, replicate: int, row: Floats) -> None:
        self.rows[replicate] = row
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.path is None:
            return
        start = time.monotonic()
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(self.path) as scratch, scratch.open("wb") as file:
            rows = np.array(list(self.rows.values()))
            np.savez(
                file, model=self.model_digest, seed=str(self.seed), replicate=np.array(list(self.rows), int), rows=rows
            )
        self._due = start + 20 * (time.monotonic() - start)  # Writing takes at most a twentieth of the run.
