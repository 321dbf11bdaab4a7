"""The output folder: tables, figures, and the finished work from which a stopped run goes on."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from tqdm import tqdm

import xmaxid


class Folder:
    """Results go in `path`, and what was slow to compute in `path/work`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / "work"
        self.work.mkdir(parents=True, exist_ok=True)

    def table(self, name: str, table: pd.DataFrame, *, show: bool = True) -> None:
        table.to_csv(self.path / f"{name}.csv", float_format="%.8g")
        if show:
            print(f"\n{name}\n{table.to_string(float_format='{:.6g}'.format)}")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.path / f"{name}.png", dpi=130)

    def dataset(self, name: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """The result of `compute`, which runs only if no earlier run has left it. `name` must hold every count."""
        path = self.work / f"{name}.nc"
        if not path.exists():
            xmaxid.save(compute(), path)
        return xr.load_dataset(path)

    def rows(self, name: str, count: int, compute: Callable[[int], dict[str, Any]]) -> pd.DataFrame:
        """`compute(0)` to `compute(count - 1)` as a table. Each row is saved as it ends, for later runs."""
        path = self.work / f"{name}.jsonl"
        with path.open("a+b") as file:
            file.seek(0)
            whole = file.read().rpartition(b"\n")  # A run that was killed may have left half a line.
            file.truncate(len(whole[0] + whole[1]))
            rows = [json.loads(line) for line in whole[0].splitlines()]
            for index in tqdm(range(len(rows), count), name, leave=False, disable=None):
                rows.append(compute(index))
                file.write(json.dumps(rows[-1]).encode() + b"\n")
                file.flush()
        return pd.DataFrame(rows[:count])
