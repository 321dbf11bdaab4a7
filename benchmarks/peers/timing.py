"""How one side of a comparison is timed, in Python or in R: warm, in processor time, and without reading its data."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

ENOUGH_SECONDS = 0.3  # After a call that warms up, each side is called until so much time has passed.

R_PROGRAM = """
suppressMessages(library({package}))
{reading}
job <- function() {{ {code} }}
used <- function() sum(proc.time()[c("user.self", "sys.self")])
set.seed(1)
answer <- job()
start <- used()
calls <- 0
while (used() - start < {enough}) {{ job(); calls <- calls + 1 }}
seconds <- (used() - start) / calls
writeLines(format(c(seconds, answer), digits = 15), "answer.txt")
"""


class Timed(NamedTuple):
    seconds: float
    answer: np.ndarray

    def scaled(self, factor):
        """From the time of a sample to that of the whole."""
        return self._replace(seconds=self.seconds * factor)


def in_python(job, answer=np.asarray):
    """`answer` takes the numbers to compare from the job's result, after the clock has stopped."""
    result = job()
    start, calls = time.process_time(), 0
    while (seconds := time.process_time() - start) < ENOUGH_SECONDS:
        job()
        calls += 1
    return Timed(seconds / calls, np.ravel(answer(result)))


def in_r(package, code, **tables):
    """The `code` ends in its numbers. It has each of the `tables` as a data frame, or an array as a matrix."""
    with tempfile.TemporaryDirectory() as folder:
        reading = []
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(Path(folder, f"{name}.csv"), index=False, na_rep="NA")
            convert = "as.matrix" if isinstance(table, np.ndarray) else "identity"
            reading.append(f'{name} <- {convert}(read.csv("{name}.csv"))')
        program = R_PROGRAM.format(package=package, reading="\n".join(reading), code=code, enough=ENOUGH_SECONDS)
        Path(folder, "job.R").write_text(program)
        done = subprocess.run(["Rscript", "job.R"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"{package} failed:\n{done.stderr}")
        seconds, *answer = np.genfromtxt(Path(folder, "answer.txt"))
    return Timed(seconds, np.array(answer))
