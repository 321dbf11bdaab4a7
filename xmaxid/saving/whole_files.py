"""Write a file whole or not at all, through a hidden scratch folder beside it."""

import ctypes
import os
import re
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xmaxid.errors import InputError

_PREFIX = ".xmaxid-scratch-"
_OWNER = re.compile(re.escape(_PREFIX) + r"(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-\w{8}")
_ASIDE = ".earlier"
_ABANDONED = 7 * 86_400  # Seconds. Another machine's process cannot be seen, but few batch jobs last a week.
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # From Linux's fcntl.h and fs.h.
_ZARR_MARKERS = (".zgroup", "zarr.json")


class WriteError(InputError, OSError):
    """A file cannot be written where it was asked for."""


def local_path(path: object, what: str = "The path") -> Path:
    """A path on disk, with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not (text := os.fsdecode(path)) or "\0" in text:
        raise InputError(f"{what} must be the path of a file, such as 'fit.nc', not this {type(path).__name__}.")
    if "://" in text:
        raise InputError(f"{text} is an address, and only files on disk are written. Write it there, and then copy it.")
    return Path(os.path.expanduser(text))


def _machine() -> str:
    """Containers may share a host's name, and yet not see each other's processes."""
    where = socket.gethostname() + os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    return f"{zlib.crc32(where.encode()):08x}"


def _clear_leftovers(folder: Path) -> None:
    """Remove the scratch folders of runs that were killed. Each is named after its machine and its process."""
    for scratch in folder.glob(f"{_PREFIX}*"):
        if (owner := _OWNER.fullmatch(scratch.name)) is None:
            continue
        import psutil

        with suppress(OSError):
            is_old = time.time() - scratch.stat().st_mtime >= _ABANDONED
            has_ended = not psutil.pid_exists(int(owner["process"])) if owner["machine"] == _machine() else is_old
            if has_ended:
                for aside in scratch.glob(f"*{_ASIDE}"):  # It was killed between the two moves of `_swap`.
                    if not os.path.lexists(folder / aside.stem):
                        os.replace(aside, folder / aside.stem)
                shutil.rmtree(scratch)


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """A hidden folder in the folder `beside`, which goes at the end of the block or, after a kill, in the next run."""
    _clear_leftovers(beside)
    prefix = f"{_PREFIX}{_machine()}-{os.getpid()}-"
    with tempfile.TemporaryDirectory(dir=beside, prefix=prefix, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into one sentence on `path`."""
    try:
        yield
    except WriteError:
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "HDF error" not in str(error):
            raise
        # The netCDF library does not pass the system's reason on.
        cause = getattr(error, "strerror", None) or "the disk is probably full"
        remedy = "Check that the folder exists, that you may write in it, and that its disk and your quota have room."
        raise WriteError(f"{path} cannot be written: {cause[:1].lower()}{cause[1:]}. {remedy}") from None


def check_replaceable(target: Path, by_folder: bool = False) -> None:
    """Only a file gives way to a file. A Zarr store also replaces a store, or an empty folder."""
    if target.exists() and not os.access(target, os.W_OK):
        raise WriteError(f"{target} cannot be written: it is protected from writing. Choose another name.")
    if target.is_dir() and by_folder:
        if not any(target.iterdir()) or any((target / marker).exists() for marker in _ZARR_MARKERS):
            return
    elif target.is_file() or not target.exists():
        return
    kind = "a folder with other contents" if by_folder else "a folder" if target.is_dir() else "no ordinary file"
    raise WriteError(f"{target} cannot be written: it is {kind}. Choose another name.")


def put_in_place(complete: Path, path: Path) -> None:
    """Move a complete file or store to `path`. What it replaces passes on its mode and its group."""
    target = Path(os.path.realpath(path))
    check_replaceable(target, complete.is_dir())
    if complete.stat().st_dev != target.parent.stat().st_dev:  # A link to another disk.
        with scratch_folder(target.parent) as folder:
            return put_in_place(Path(shutil.move(complete, folder)), target)
    if not target.exists():
        return os.replace(complete, target)
    if target.is_dir() == complete.is_dir():
        with suppress(OSError, AttributeError):  # Not every system has groups, and not every group may be given.
            os.chown(complete, -1, target.stat().st_gid)
        with suppress(OSError):
            shutil.copymode(target, complete)
    if complete.is_file():
        return os.replace(complete, target)
    _swap(complete, target)


def _swap(complete: Path, target: Path) -> None:
    """Put a folder in the place of another. Only Linux can do that in one step, and not on every disk."""
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if exchange and exchange(_AT_FDCWD, bytes(complete), _AT_FDCWD, bytes(target), _RENAME_EXCHANGE) == 0:
        return
    aside = complete.with_name(target.name + _ASIDE)
    os.replace(target, aside)
    try:
        os.replace(complete, target)
    except BaseException:
        os.replace(aside, target)
        raise


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `path` only if the block succeeds."""
    named = local_path(path)
    target = Path(os.path.realpath(named))
    with writing(named), scratch_folder(target.parent) as folder:
        yield folder / target.name
        put_in_place(folder / target.name, target)
