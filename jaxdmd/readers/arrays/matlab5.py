"""MATLAB files of versions 5 to 7.

SciPy cannot list a file that holds a `string` or a `table`, and it follows nested cells and
declared sizes without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...utils.memory import require_memory_to_read
from .limits import Walk
from .matlab import cells, unreadable_object
from .stored import Stored, in_memory

_FILE_HEADER_BYTES = 128
# Enough for a variable's flags, shape, name and class, also when they are compressed.
_HEAD_BYTES = 4096
_BLOCK_BYTES = 2**20
# Deflate shrinks nothing by more than this.
_BEST_COMPRESSION = 1032
# The types of elements, and the classes of arrays, by their codes.
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _OBJECT, _OPAQUE = 1, 2, 3, 17
_NUMBERS = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_OTHERS = {4: "char", 5: "sparse", 16: "function"}
_COMPLEX_FLAG = 0x800

Elements = Iterator[tuple[int, memoryview]]


class _Array(NamedTuple):
    name: str
    code: int
    shape: tuple[int, ...]
    # None unless it holds numbers.
    dtype: np.dtype | None
    # What follows the name.
    rest: Elements


class _Place(NamedTuple):
    """Where a variable is in its file."""

    path: Path
    order: str
    offset: int
    length: int
    compressed: bool

    def read(self, size: int) -> memoryview:
        """The first bytes, unpacked. No more are ever unpacked, whatever the stream holds."""
        with open(self.path, "rb") as stream:
            stream.seek(self.offset)
            if not self.compressed:
                return np.fromfile(stream, np.uint8, min(size, self.length)).data
            unpacker, data, left = zlib.decompressobj(), bytearray(), self.length
            # The byte beyond makes zlib go on to the checksum.
            while len(data) <= size and (block := stream.read(min(left, size, _BLOCK_BYTES))):
                left -= len(block)
                data += unpacker.decompress(block, size + 1 - len(data))
            return memoryview(data)[:size]

    def array(self, size: int) -> _Array:
        return _array(self.read(8 + size)[8:], self.order)


def v5_tree(path: Path) -> dict[str, Any]:
    tree, walk = {}, Walk(str(path))
    for place in _places(path):
        walk.expect(1)
        head = place.read(_HEAD_BYTES)
        kind, size = struct.unpack_from(f"{place.order}II", head)
        if kind != _MATRIX or size > _BEST_COMPRESSION * place.length:
            raise ValueError("a variable has a wrong header")
        array = _array(head[8 : 8 + size], place.order)
        # The contents of all objects are in one array without a name.
        if not array.name:
            continue
        if array.dtype is not None:
            tree[array.name] = Stored(array.shape, array.dtype, partial(_load, place, size), "F")
            continue
        if array.code in (_CELL, _STRUCT):
            require_memory_to_read(2 * size, f"{array.name!r} of {path}")
            array = place.array(size)
        tree[array.name] = _node(array, place.order, walk)
    return tree


def _places(path: Path) -> Iterator[_Place]:
    size = path.stat().st_size
    with open(path, "rb") as stream:
        header = stream.read(_FILE_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := stream.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            if (end := stream.tell() + length) > size:
                raise ValueError("a variable goes on past the end of the file")
            offset = stream.tell() - 8 * (kind != _COMPRESSED)
            yield _Place(path, order, offset, end - offset, kind == _COMPRESSED)
            stream.seek(end)


def _elements(data: memoryview, order: str) -> Elements:
    """The type and the bytes of each. To ask for one too many is an error."""
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        # Up to 4 bytes share 8 with their tag.
        small = kind >> 16
        yield kind & 0xFFFF, data[at + 4 :][:small] if small else data[at + 8 :][:length]
        at += 8 if small else 8 + length + -length % 8
    raise ValueError("a variable has fewer parts than it declares")


def _array(data: memoryview, order: str) -> _Array:
    parts = _elements(data, order)
    if not data:
        return _Array("", 0, (0, 0), np.dtype(float), parts)
    [flags] = struct.unpack_from(f"{order}I", next(parts)[1])
    code, dtype = flags & 0xFF, None
    shape = () if code == _OPAQUE else tuple(np.frombuffer(next(parts)[1], f"{order}u4").tolist())
    if code in _NUMBERS:
        dtype = np.result_type(_NUMBERS[code], np.complex64 if flags & _COMPLEX_FLAG else bool)
    return _Array(_text(next(parts)[1]), code, shape, dtype, parts)


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")


def _load(place: _Place, size: int) -> np.ndarray:
    require_memory_to_read(size, str(place.path))
    return _values(place.array(size), place.order)


def _values(array: _Array, order: str) -> np.ndarray:
    def part() -> np.ndarray:
        # MATLAB stores whole numbers in the smallest type that holds them.
        kind, data = next(array.rest)
        return np.frombuffer(data, order + _TYPES[kind]).reshape(array.shape, order="F")

    if 0 in array.shape:
        return np.empty(array.shape, array.dtype)
    values = part().astype(array.dtype, copy=False)
    if values.dtype.kind == "c":
        values.imag = part()
    return values


def _node(array: _Array, order: str, walk: Walk) -> Any:
    def item() -> Any:
        return _node(_array(next(array.rest)[1], order), order, walk)

    def records() -> Any:
        items = [{name: item() for name in names} for _ in range(count if names else 1)]
        return items[0] if len(items) == 1 else items

    count = math.prod(array.shape)
    if array.dtype is not None:
        return in_memory(_values(array, order), "F")
    if array.code == _CELL:
        return walk.inside(
            object(), count, lambda: cells([item() for _ in range(count)], array.shape)
        )
    if array.code == _STRUCT:
        [width] = struct.unpack(f"{order}I", next(array.rest)[1])
        text = next(array.rest)[1]
        starts = range(0, len(text), max(width, 1))
        walk.expect(len(starts))
        names = _distinct([_text(text[start : start + width]) for start in starts])
        return walk.inside(object(), count * len(names), records)
    if array.code == _OPAQUE:
        # The name of the type system comes before that of the class.
        next(array.rest)
    named = array.code in (_OBJECT, _OPAQUE)
    return unreadable_object(_text(next(array.rest)[1]) if named else _OTHERS.get(array.code, ""))


def _distinct(names: list[str]) -> list[str]:
    """Old versions cut names short, so that two fields may have the same."""
    first = {name: index for index, name in reversed(list(enumerate(names)))}
    return [name if first[name] == k else f"_{k}_{name}" for k, name in enumerate(names)]
