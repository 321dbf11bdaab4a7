"""The length that a netCDF file should have. The library reads the lost part of a classic one as zeros."""

import math
from collections.abc import Iterator
from typing import IO

TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # Bytes, by netCDF's nc_type.


def declared_size(file: IO[bytes]) -> int:
    """The position at which the header of a CDF-1, CDF-2, CDF-5 or HDF5 file says that the last value ends."""
    head = file.read(64)
    if head.startswith(b"\x89HDF"):  # The third address of its superblock, whose layout follows from its version.
        start, width = {0: (24, head[13]), 1: (28, head[13])}.get(head[8], (12, head[9]))
        return max(int.from_bytes(head[start + 2 * width : start + 3 * width], "little"), start + 3 * width)
    version = head[3]
    file.seek(4)
    count_size = 8 if version == 5 else 4

    def integer(size: int = count_size) -> int:
        if len(content := file.read(size)) < size:
            raise EOFError("the header is incomplete")
        return int.from_bytes(content, "big")

    def entries() -> Iterator[None]:
        """Step through a list of dimensions, attributes or variables, and stop after the name of each."""
        integer(4)  # The kind of list.
        for _ in range(integer()):
            file.seek(_padded(integer()), 1)
            yield

    def skip_attributes() -> None:
        for _ in entries():
            file.seek(_padded(TYPE_SIZES[integer(4)] * integer()), 1)

    records = integer()
    dimensions = [integer() for _ in entries()]  # That of the records has the length 0.
    skip_attributes()
    variables = []
    for _ in entries():
        shape = [dimensions[integer()] for _ in range(integer())]
        skip_attributes()
        size = TYPE_SIZES[integer(4)] * math.prod(length for length in shape if length)
        integer()  # The size as stored, which may have overflowed.
        variables.append((integer(4 if version == 1 else 8), size, 0 in shape))
    sizes = [size for _, size, has_records in variables if has_records]
    record_size = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    is_streamed = records == 256**count_size - 1
    earlier_records = 0 if is_streamed else (records - 1) * record_size
    return max((begin + size + has_records * earlier_records for begin, size, has_records in variables), default=0)


def _padded(size: int) -> int:
    return size + -size % 4
