"""Files as the readers see them: loose, gzipped or inside a zip, and within the limits on size."""

import atexit
import glob
import gzip
import io
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import xarray as xr

from xmaxid.archives.text.workbooks import sheets_as_text
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled.encodings import decode_text
from xmaxid.limits import LINE_BYTES, TEXT_BYTES, UNPACKED_BYTES, check_limit

HEAD_SIZE = 2**16  # A header must lie within this many bytes, which leaves room for a preamble of 1,000 stations.
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
ZARR_MARKERS = (".zgroup", ".zmetadata", "zarr.json")
FOREIGN = {
    rb"(?s).{0,80}GRIB...[\x01\x02]|GRIB.{0,4}\0": "a GRIB file. Open it with cfgrib, as in "
    "xarray.open_dataset(path, engine='cfgrib'), and use that array or save it as netCDF.",
    rb"\x0e\x03\x13\x01": "an HDF4 file, a format that is not read. Convert it to netCDF, as gdal_translate does.",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel or Office file. Save the table as .xlsx or CSV.",
    rb"PK\x03\x04|\x1f\x8b": "an archive or workbook within an archive, past the limit of nesting. Unpack the outer.",
    rb"(?s).{257}ustar[ \0]|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!": "a tar, bzip2, xz, 7z or RAR archive. Unpack it first.",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON, a format that is not read. Ask for the data as CSV.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": "XML or a web page, which is not read. Ask for the data as CSV.",
}
"""How files begin that users often have and that are not read, and what to do with them."""
DAMAGE = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error)
check_size = partial(check_limit, unit="bytes or more, unpacked", remedy="Open it in parts.")

PathName = str | os.PathLike[str]
Paths = PathName | Iterable[PathName]


@dataclass
class Source:
    """One file, or one Zarr store."""

    path: Path
    """Where it lies; for a member of a zip or a sheet of a workbook, the file's path followed by its name."""
    opener: Callable[[], IO[bytes]] | None
    size: int = 0
    """The unpacked size, as far as it is declared."""
    is_packed: bool = False
    is_sheet: bool = False
    """Whether it is one of several sheets of a workbook."""
    encoding: str | None = None
    """That of its text, if it is known."""
    encodings_taken: set[str] = field(default_factory=set)
    stored_numbers: set[str] = field(default_factory=set)
    """The cells that a workbook stores as numbers, so that their mark cannot be one of thousands."""

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".gz")

    @property
    def stem(self) -> str:
        """The name without its extension, which is all that some files say of their station."""
        return self.name if self.is_sheet else Path(self.name).stem

    @property
    def is_store(self) -> bool:
        return self.opener is None

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a format is recognised."""
        if self.is_store:
            return b""
        with self._stream() as stream:
            return stream.read(HEAD_SIZE)

    @cached_property
    def head_text(self) -> str:
        """The first bytes as text; nothing if they are those of a binary file."""
        # A character must not be cut in two. In any encoding, one ends at an even length with a byte below "0".
        ends = range(HEAD_SIZE, 0, -2) if len(self.head) == HEAD_SIZE else ()
        end = next((end for end in ends if self.head[end - 1] < ord("0")), HEAD_SIZE)
        with suppress(InputError) if b"\0" in self.head else nullcontext():
            return replace(self, encodings_taken=set()).decode(self.head[:end])
        return ""

    def decode(self, content: bytes) -> str:
        """Some of the file's bytes as text, with plain line feeds."""
        try:
            text, encoding = decode_text(content, self.encoding)
        except UnicodeError as error:
            example = Argument("encoding", "cp1250")
            raise InputError(f"{self}: {error}. Name the encoding that it has, as in ", example, ".") from None
        self.encodings_taken.add(encoding)
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def text(self) -> str:
        """The whole text."""
        blocks: list[bytes] = []
        line_length = 0
        for block in self._blocks(TEXT_BYTES):
            lines = block.replace(b"\r", b"\n")
            first, last = lines.find(b"\n"), lines.rfind(b"\n")
            if line_length + (len(block) if first < 0 else first) > LINE_BYTES:
                number = sum(earlier.count(b"\n") for earlier in blocks) + 1
                raise InputError(f"{self}, line {number}: longer than the limit of 1 MiB. Is it a table of text?")
            line_length = len(block) - last - 1 + (line_length if last < 0 else 0)
            blocks.append(block)
        text = self.decode(b"".join(blocks))
        if "\0" in text:
            raise InputError(f"{self} holds zero bytes, so it is not in a format of text that can be read.")
        return text.rstrip("\x1a")

    def on_disk(self) -> Path:
        """A path for libraries that need one. What is packed is unpacked to a folder that lasts until exit."""
        if not self.is_packed:
            return self.path.absolute()
        with tempfile.NamedTemporaryFile(dir=_scratch_folder(), delete=False) as copy:
            for block in self._blocks(UNPACKED_BYTES):
                copy.write(block)
        return Path(copy.name)

    def _blocks(self, limit: int) -> Iterator[bytes]:
        check_size(self.size, limit, str(self))
        total = 0
        with self._stream() as stream:
            while block := stream.read(LINE_BYTES):
                total += len(block)
                check_size(total, limit, str(self))
                yield block

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        assert self.opener is not None
        with reading(self), self.opener() as stream:
            is_gzip = stream.read(2) == GZIP
            stream.seek(0)
            yield gzip.GzipFile(fileobj=stream) if is_gzip else stream


def with_encodings(array: xr.DataArray, sources: Iterable[Source]) -> xr.DataArray:
    """The array, with a note of the encodings in which its files were read."""
    taken = sorted({encoding for source in sources for encoding in source.encodings_taken})
    return array.assign_attrs(text_encoding=", ".join(taken)) if taken else array


def refuse_foreign(source: Source) -> None:
    """Raise if a file is in a well-known format that needs another tool."""
    for start, advice in FOREIGN.items():
        if re.match(start, source.head):
            raise InputError(f"{source} is {advice}")


def find_sources(paths: Paths, stack: ExitStack, encoding: str | None = None) -> list[Source]:
    """The files that names, patterns, folders and zips stand for, each once. Zips stay open until `stack` closes."""
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes) and not hasattr(paths, "columns")
    names: list[Any] = list(paths) if is_many else [paths]  # type: ignore[arg-type]
    for name in names:
        if not isinstance(name, str | os.PathLike) or not str(name) or "\0" in str(name):
            given = repr(name) if isinstance(name, str) else f"a value of type {type(name).__name__}"
            raise InputError(f"Files are named by their paths, not by {given}. Give a path, or a list of them.")
    found = {path.resolve(): path for name in names for path in _expand(name)}
    sources = (source for path in found.values() for source in _sources_in(path, stack))
    return [replace(source, encoding=source.encoding or encoding) for source in sources]


def _expand(name: PathName) -> list[Path]:
    if "://" in str(name):
        raise InputError(f"{name} is an address, and only files on disk are read. Download it first.")
    path = Path(os.path.expanduser(name))
    if path.parent.suffix.lower() == ".xlsx" and os.path.isfile(path.parent):
        return [path]
    matches = [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not matches:
        raise InputError(f"There is no file {name}. Check the name and the folder.")
    paths = []
    for match in matches:
        with reading(match):
            inside = sorted(match.iterdir()) if match.is_dir() and not _is_store(match) else None
        shown = (item for item in inside or () if not item.name.startswith((".", "~$")))
        paths += [match] if inside is None else [item for item in shown if item.is_file() or _is_store(item)]
    return paths


def _is_store(path: Path) -> bool:
    return any((path / marker).exists() for marker in ZARR_MARKERS)


def _sources_in(path: Path, stack: ExitStack) -> list[Source]:
    if path.is_dir():
        return [Source(path, None)]
    if path.parent.is_file():
        return [_sheet(path, _sources_in(path.parent, stack))]
    with reading(path), path.open("rb") as file:
        magic, size = file.read(4), file.seek(0, os.SEEK_END)
        if magic.startswith(GZIP):
            file.seek(-4, os.SEEK_END)
            # A cut file ends in arbitrary bytes, but no gzip stream is more than 1032 times its packed size.
            declared = int.from_bytes(file.read(4), "little")
            return [Source(path, lambda: path.open("rb"), declared if declared <= 1032 * size else 0, is_packed=True)]
        if magic == ZIP:
            return _members(path, stack.enter_context(zipfile.ZipFile(path)))
    return [Source(path, lambda: path.open("rb"), size)]


def _members(path: Path, archive: zipfile.ZipFile) -> list[Source]:
    if "xl/workbook.xml" in archive.namelist():
        check_size(sum(member.file_size for member in archive.infolist()), TEXT_BYTES, str(path))
        return _sheets(path, archive)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise InputError(f"{path} is a spreadsheet or office document. Save the table as .xlsx or CSV.")
    files = (member for member in archive.infolist() if not member.is_dir())
    members = [member for member in files if not PurePosixPath(member.filename).name.startswith(".")]
    check_size(sum(member.file_size for member in members), UNPACKED_BYTES, str(path))
    return [
        Source(path / member.filename.lstrip("/"), partial(archive.open, member), member.file_size, is_packed=True)
        for member in members
    ]


def _sheets(path: Path, archive: zipfile.ZipFile) -> list[Source]:
    texts, numbers = sheets_as_text(path, archive)
    sheet = partial(Source, is_packed=True, is_sheet=len(texts) > 1, encoding="utf_8", stored_numbers=numbers)
    paths = [path / name for name in texts] if len(texts) > 1 else [path]
    return [sheet(own, partial(io.BytesIO, text), len(text)) for own, text in zip(paths, texts.values(), strict=True)]


def _sheet(path: Path, sheets: list[Source]) -> Source:
    """The sheet that a path such as book.xlsx/Rain names."""
    for sheet in sheets:
        if sheet.is_sheet and sheet.name.casefold() == path.name.casefold():
            return sheet
    remedy = f"Choose one of {listing((sheet.name for sheet in sheets), 20)}" if sheets[1:] else "Name the workbook"
    raise InputError(f"{path.parent} has no sheet '{path.name}' beside others with values. {remedy}.")


@contextmanager
def reading(where: object) -> Iterator[None]:
    """Turn whatever a library raises on a file into one message, which speaks of damage only where that is certain."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{where} cannot be opened ({error.strerror or error}). If it was moved, open it again; on a cluster, keep "
            "it on a disk that every worker can read under the same path."
        ) from error
    except Exception as error:
        reason = str(getattr(error, "strerror", None) or error).partition("\n")[0]
        # The netCDF library raises this on values that it cannot unpack, and an OSError on a file that it cannot open.
        if isinstance(error, DAMAGE) or (isinstance(error, RuntimeError) and "HDF error" in reason):
            raise InputError(f"{where} is truncated or damaged ({reason}). Fetch or write it again.") from error
        remedy = "If another program reads it, save it there as plain netCDF or CSV. If none does, fetch it again."
        raise InputError(f"{where} cannot be read ({reason}). {remedy}") from error


@cache
def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="xmaxid-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
