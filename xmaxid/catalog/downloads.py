"""Download a file into the cache, whole or not at all."""

import errno
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from xmaxid.errors import InputError
from xmaxid.progress import is_watched
from xmaxid.saving.whole_files import scratch_folder

TIMEOUT = 20
"""A server may stay silent for this many seconds, so that a machine without a network fails soon."""


def cache_folder() -> Path:
    import pooch

    return Path(os.environ.get("XMAXID_CACHE") or pooch.os_cache("xmaxid")).expanduser()


def download(url: str, file: str, sha256: str | None, read: Callable[[Path], object], progress: bool | None) -> Path:
    """The `file` in the cache. One that has no checksum is kept only if it can be `read`."""
    folder = cache_folder()
    if (path := folder.resolve() / file).is_file() and has_checksum(path, sha256):
        return path
    remedy = f"Fetch it yourself and put it in {folder}, or in a folder that the variable XMAXID_DATA names."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            _fetch_whole(url, new := scratch / file, is_watched() if progress is None else progress)
            if not has_checksum(new, sha256):
                raise ValueError(sha256)
            if sha256 is None:  # Keep what cannot be read, such as a login page, out of the cache.
                read(new)
            os.replace(new, path)
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"status {status}" if status else error.strerror or "no connection, or a lost one"
        raise InputError(f"{file} could not be downloaded from {url} ({cause}). {remedy}") from error
    except ValueError as error:
        fault = "has the wrong checksum" if sha256 else "cannot be read"
        raise InputError(f"{file} as downloaded from {url} {fault}, and was discarded. {remedy}") from error
    return path


def has_checksum(path: Path, sha256: str | None) -> bool:
    return sha256 is None or hashlib.sha256(path.read_bytes()).hexdigest() == sha256


def _fetch_whole(url: str, path: Path, progress: bool) -> None:
    """A reply that states no length ends alike whether it is whole or cut.

    So it is asked for twice, the longer is kept, and a table must end with a whole line.
    """
    import pooch

    if os.environ.get("XMAXID_OFFLINE"):
        raise OSError(errno.ENETDOWN, "XMAXID_OFFLINE is set")
    replies = []

    def note(reply: Any, **_: Any) -> None:
        reply.raw.enforce_content_length = True  # Only urllib3 2 does so unasked.
        replies.append(reply)

    get = pooch.HTTPDownloader(progressbar=progress, timeout=TIMEOUT, hooks={"response": note})
    get(url, str(path), None)
    if replies[-1].raw.chunked or "Content-Length" in replies[-1].headers:
        return
    first = path.read_bytes()
    get(url, str(path), None)
    path.write_bytes(content := max(first, path.read_bytes(), key=len))
    if path.suffix == ".csv" and not content.endswith(b"\n"):
        raise OSError(errno.EIO, "the reply was cut short")
