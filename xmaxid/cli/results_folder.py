"""Where a command runs, and the folder that it writes: whole, or not at all."""

import glob
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from xmaxid.cli.spelling import say
from xmaxid.errors import InputError, listing, warn
from xmaxid.saving.earlier import is_result
from xmaxid.saving.whole_files import WriteError, check_replaceable, local_path, put_in_place, scratch_folder, writing


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address} ({error}). Check its address.") from None
    with client:
        yield


def _refuse_inputs_among_results(names: Iterable[str | None], out: Path, results: Sequence[str]) -> None:
    """An input may have the name of a result, or be linked to one."""
    inputs: list[Path] = []
    for name in map(os.path.expanduser, filter(None, names)):
        for match in map(Path, [name] if os.path.exists(name) else glob.glob(name, recursive=True)):
            inputs += match.iterdir() if match.is_dir() else [match]
    for result in (out / name for name in results):
        if result.exists() and any(path.exists() and result.samefile(path) for path in inputs):
            raise InputError(f"{result} is an input, and a result of that name would replace it. Choose another --out.")


def _refuse_foreign_files(earlier: Sequence[Path]) -> None:
    """A report, a table or a picture is known as an earlier result by the netCDF file that is beside it."""
    telling = [path for path in earlier if path.suffix == ".nc"] or earlier
    if foreign := [path for path in telling if not is_result(path)]:
        raise InputError(f"{foreign[0]} has the name of a result, but is none. Move it, or choose another --out.")


@contextmanager
def results_folder(arguments: Namespace, results: Sequence[str], inputs: Iterable[str | None]) -> Iterator[Path]:
    """A scratch folder, whose files move into the folder of results only once all are written."""
    out = local_path(arguments.out)
    with ExitStack() as stack:
        try:
            out.mkdir(parents=True, exist_ok=True)
            folder = stack.enter_context(scratch_folder(out))
        except OSError as error:
            raise InputError(f"Results cannot be written in {out} ({error.strerror}). Choose another --out.") from None
        _refuse_inputs_among_results(inputs, out, results)
        for name in results:
            check_replaceable(out / name)
        _refuse_foreign_files([out / name for name in results if (out / name).exists()])
        stack.enter_context(_cluster(arguments.scheduler))
        try:
            yield folder
        except WriteError as error:  # The name of the scratch folder means nothing to the user.
            raise WriteError(str(error).replace(str(folder), str(out))) from None
        names = sorted(os.listdir(folder))
        for name in names:
            with writing(out / name):
                put_in_place(folder / name, out / name)
    say(f"\nWrote {', '.join(names)} in {out}")
    if stale := [name for name in results if name not in names and (out / name).exists()]:
        warn(f"{listing(stale)} in {out} are from an earlier fit: this model gives no such result.")
