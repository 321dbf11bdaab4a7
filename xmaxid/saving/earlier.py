"""Tell an earlier result, which may be replaced, from the user's own files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from xmaxid.labelled.encodings import read_json
from xmaxid.saving.netcdf_lock import NETCDF_LOCK
from xmaxid.saving.whole_files import WriteError

_STAMP = re.compile(r"^\d{4}-\d\d-\d\dT[\d:]{8}Z xmaxid \S+: ", re.MULTILINE)
"""A line of `cf.history`. The bare word would also be found in a path, and in maxima that the user wrote."""


def is_stamped(attrs: Mapping[Any, Any]) -> bool:
    """Whether global attributes are those of a result. A variable's do not count: it may lie among the user's own."""
    return bool(_STAMP.search(str(attrs.get("history"))))


def is_result(file: Path) -> bool:
    """Whether a file is a result in netCDF, or is empty, as one is that only reserves its name."""
    import netCDF4

    if not file.stat().st_size:
        return True
    # By its name, the netCDF library can crash if it opens and closes a file that the user has open.
    content: Any = np.memmap(file, mode="r")
    try:
        with NETCDF_LOCK, netCDF4.Dataset("earlier", memory=content) as opened:
            return is_stamped(vars(opened)) and not _has_foreign_group(opened)
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError):  # It is no netCDF that the library reads.
        return False


def _has_foreign_group(parent: Any) -> bool:
    """Whether the user has added a group to a result's netCDF file."""
    groups = parent.groups.values()
    return any((group.variables and not is_stamped(vars(group))) or _has_foreign_group(group) for group in groups)


def _metadata(file: Path) -> dict[str, Any]:
    """What one of Zarr's JSON files holds; nothing if it is absent or is something else."""
    try:
        content = read_json(file.read_text("utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _is_array(folder: Path) -> bool:
    """A result's own `to_zarr` writes Zarr's format 3, which has one file for all that describes a node."""
    return (folder / ".zarray").exists() or _metadata(folder / "zarr.json").get("node_type") == "array"


def _foreign_part(group: Path) -> Path | None:
    """The first thing in a Zarr group that is no part of a result."""
    described = _metadata(group / "zarr.json")
    attrs = described.get("attributes") or _metadata(group / ".zattrs")
    is_ours = isinstance(attrs, dict) and is_stamped(attrs)
    for part in sorted(group.iterdir()):
        if not part.is_dir():
            is_metadata = part.name.startswith(".") or (part.name == "zarr.json" and "node_type" in described)
            if not is_metadata:
                return part
        elif _is_array(part):
            if not is_ours:
                return group
        elif foreign := _foreign_part(part):
            return foreign
    return None


def refuse_foreign(target: Path) -> None:
    """Refuse a file or a store that holds anything but an earlier result."""
    if not target.exists() or (target.is_file() and is_result(target)):
        return
    if foreign := _foreign_part(target) if target.is_dir() else target:
        what = "it, or not all of it" if foreign == target else foreign
        raise WriteError(
            f"{target} is not replaced, since xmaxid did not write {what}. Choose another name, or delete it first."
        )
