"""Tell an earlier result, which may be replaced, from the user's own files."""

import json
from pathlib import Path

from xmaxid.saving.whole_files import WriteError

MARK = "xmaxid"
"""The attribute `history` of every result holds this word."""
_HEAD = 2**22  # Bytes. A file's global attributes come before its values.
_NETCDF = (b"CDF", b"\x89HDF")


def _head(file: Path) -> bytes:
    """Plain bytes: the netCDF library can crash if it opens and closes a file that the user has open."""
    with file.open("rb") as opened:
        return opened.read(_HEAD)


def is_result(file: Path) -> bool:
    """A file that is named as netCDF and is none holds no data, and counts as a result that failed."""
    head = _head(file)
    return MARK.encode() in head if head.startswith(_NETCDF) else not head or file.suffix == ".nc"


def _is_array(folder: Path) -> bool:
    described = folder / "zarr.json"  # That of Zarr's format 3, which a result's own `to_zarr` writes.
    if described.exists():
        return bool(json.loads(described.read_bytes()).get("node_type") == "array")
    return (folder / ".zarray").exists()


def _foreign_part(group: Path) -> Path | None:
    """The first thing in a Zarr group that is no part of a result."""
    described = [file for name in (".zattrs", "zarr.json") if (file := group / name).exists()]
    is_marked = any(MARK.encode() in _head(file) for file in described)
    for part in sorted(group.iterdir()):
        if not part.is_dir():
            if not part.name.startswith(".") and part not in described:
                return part
        elif _is_array(part):
            if not is_marked:
                return group
        elif foreign := _foreign_part(part):
            return foreign
    return None


def refuse_foreign(target: Path) -> None:
    """Refuse a file or a store that holds anything but an earlier result."""
    if not target.exists() or (target.is_file() and is_result(target)):
        return
    if foreign := _foreign_part(target) if target.is_dir() else target:
        what = "it" if foreign == target else foreign
        raise WriteError(
            f"{target} is not replaced, since xmaxid did not write {what}. Choose another name, or delete it first."
        )
