"""The length that a classic netCDF file should have.

The netCDF library notices a cut netCDF-4 file, but reads the lost part of a classic one as zeros.
"""

import math
from pathlib import Path
from typing import IO

TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # Bytes, by netCDF's nc_type.


class _Header:
    """A cursor in the header of a CDF-1, CDF-2 or CDF-5 file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_size = 8 if version == 5 else 4
        self.offset_size = 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        content = self.file.read(size)
        if len(content) < size:
            raise EOFError("the header is incomplete")
        return int.from_bytes(content, "big")

    def count(self) -> int:
        return self.integer(self.count_size)

    def skip(self, size: int) -> None:
        self.file.seek(_padded(size), 1)

    def list_length(self) -> int:
        self.integer(4)
        return self.count()

    def dimension(self) -> int:
        self.skip(self.count())
        return self.count()

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip(self.count())
            self.skip(TYPE_SIZES[self.integer(4)] * self.count())

    def variable(self, dimensions: list[int]) -> tuple[int, int, bool]:
        """Where a variable begins, its size (for one record, if it has records), and whether it has records."""
        self.skip(self.count())
        shape = [dimensions[self.count()] for _ in range(self.count())]
        self.skip_attributes()
        size = TYPE_SIZES[self.integer(4)] * math.prod(length for length in shape if length)
        self.count()
        return self.integer(self.offset_size), size, 0 in shape


def declared_size(path: Path) -> int:
    """The position at which the header says that the last value ends."""
    with path.open("rb") as file:
        header = _Header(file)
        records = header.count()
        dimensions = [header.dimension() for _ in range(header.list_length())]
        header.skip_attributes()
        variables = [header.variable(dimensions) for _ in range(header.list_length())]
    sizes = [size for _, size, has_records in variables if has_records]
    record_size = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    is_streamed = records == 256**header.count_size - 1
    earlier_records = 0 if is_streamed else (records - 1) * record_size
    return max((begin + size + has_records * earlier_records for begin, size, has_records in variables), default=0)


def _padded(size: int) -> int:
    return size + -size % 4
