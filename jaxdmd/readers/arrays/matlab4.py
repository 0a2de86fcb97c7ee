"""MATLAB files of version 4, which Dymola, OpenModelica and many instruments still write."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .limits import Walk
from .matlab import other
from .stored import Stored

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_KINDS = ("numbers", "char", "sparse")
# MATLAB allows 63 letters, and other writers a few more.
_LONGEST_NAME = 4096


class _Header(NamedTuple):
    kind: str
    dtype: np.dtype
    # Rows, columns, and 2 parts if it is complex.
    shape: tuple[int, int, int]
    name_bytes: int


def is_v4(start: bytes) -> bool:
    """The format has no signature, but no text starts with such a header."""
    return _header(start[:_HEADER_BYTES]) is not None


def v4_tree(path: Path) -> dict[str, Any]:
    tree, walk, size = {}, Walk(str(path)), path.stat().st_size
    with open(path, "rb") as stream:
        while start := stream.read(_HEADER_BYTES):
            if (header := _header(start)) is None:
                raise ValueError("a variable has no header")
            walk.expect(1)
            name = stream.read(header.name_bytes).partition(b"\0")[0].decode("latin-1")
            offset = stream.tell()
            if (end := offset + math.prod(header.shape) * header.dtype.itemsize) > size:
                raise ValueError(f"{name!r} goes on past the end of the file")
            stream.seek(end)
            # All numbers are doubles, though they may be stored in less.
            dtype = np.dtype(complex if header.shape[2] == 2 else float)
            load = partial(_values, path, offset, header)
            numbers = header.kind == "numbers"
            tree[name] = (
                Stored(header.shape[:2], dtype, load, "F") if numbers else other(header.kind)
            )
    return tree


def _header(start: bytes) -> _Header | None:
    for machine, order in enumerate("<>" if len(start) == _HEADER_BYTES else ""):
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", start)
        precision, kind = divmod(code - 1000 * machine, 10)
        known = 0 <= precision < len(_TYPES) and kind < len(_KINDS)
        if known and imaginary < 2 and 1 < name_bytes <= _LONGEST_NAME:
            dtype = np.dtype(order + _TYPES[precision])
            return _Header(_KINDS[kind], dtype, (rows, columns, 1 + imaginary), name_bytes)
    return None


def _values(path: Path, offset: int, header: _Header) -> np.ndarray:
    flat = np.fromfile(path, header.dtype, math.prod(header.shape), offset=offset)
    parts = flat.astype(float, copy=False).reshape(header.shape, order="F")
    return parts[..., 0] + 1j * parts[..., 1] if header.shape[2] == 2 else parts[..., 0]
