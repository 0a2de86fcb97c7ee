"""The arrays, cells and structs in a MATLAB file, with the shapes that MATLAB shows."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...utils.memory import require_memory_to_read
from .hdf5 import text_attribute
from .stored import Stored, in_memory, unreadable

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = {"double": "f8", "single": "f4", "logical": "u1", **{name: name for name in _INTEGERS}}
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_DEEPEST = 8
_GRID = "is a cell array with several rows and columns. Save it as a vector, with c(:)."


def v5_tree(path: Path) -> dict[str, Any]:
    """Files of versions 5 to 7."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        return loadmat(str(path), appendmat=False, variable_names=[name])[name]

    def load_as(name: str, dtype: np.dtype) -> np.ndarray:
        # MATLAB stores whole numbers in the smallest type that holds them.
        return load(name).astype(dtype, copy=False)

    tree: dict[str, Any] = {}
    listed = whosmat(str(path), appendmat=False)
    for (name, shape, kind), (size, is_complex) in zip(listed, _elements(path), strict=False):
        if kind in _CLASSES:
            dtype = np.result_type(_CLASSES[kind], np.complex64 if is_complex else bool)
            tree[name] = Stored(shape, dtype, partial(load_as, name, dtype), "F")
        elif kind in ("cell", "struct"):
            # SciPy reads these whole.
            require_memory_to_read(2 * size, f"{name!r} of {path}")
            tree[name] = _v5_node(load(name))
        elif not name.startswith("__"):
            tree[name] = _other(kind)
    return tree


def _elements(path: Path) -> Iterator[tuple[int, bool]]:
    """Each variable's size once unpacked, and whether it is complex. SciPy tells neither."""
    with open(path, "rb") as stream:
        order = "<" if stream.read(128)[126:] == b"IM" else ">"
        while len(tag := stream.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = stream.tell() + length
            start = stream.read(min(length, 1024))
            start = (
                zlib.decompressobj().decompress(start, 20) if kind == _COMPRESSED else tag + start
            )
            _, size, _, _, flags = struct.unpack(f"{order}5I", start[:20])
            yield size, bool(flags & _COMPLEX_FLAG)
            stream.seek(end)


def _v5_node(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return _other("sparse" if hasattr(value, "toarray") else "object")
    if value.dtype.names:
        items = [
            {name: _v5_node(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return items[0] if len(items) == 1 else items
    if value.dtype.hasobject:
        return _cells([_v5_node(item) for item in value.ravel("F")], value.shape)
    return _other("char") if value.dtype.kind in "US" else in_memory(value, "F")


def v73_tree(group: Any, depth: int = 0) -> dict[str, Any]:
    """Files of version 7.3, which are HDF5 with every array's axes reversed."""
    return {name: _v73_node(group[name], depth) for name in group if not name.startswith("#")}


def _v73_node(node: Any, depth: int) -> Any:
    kind = text_attribute(node, "MATLAB_class")
    if "MATLAB_sparse" in node.attrs:
        return _other("sparse")
    if "MATLAB_empty" in node.attrs:
        return in_memory(np.empty((0, 0)))
    if depth > _DEEPEST:
        return _other("deeply nested value")
    if not hasattr(node, "dtype"):
        return v73_tree(node, depth + 1) if kind == "struct" else _other(kind)
    if node.dtype.hasobject:
        # A field of a struct array is like a cell array, but has no class.
        items = [_v73_node(node.file[reference], depth + 1) for reference in node[()].ravel()]
        return _cells(items, node.shape) if kind else items
    if kind not in _CLASSES:
        return _other(kind)
    if node.dtype.names:
        dtype = np.result_type(node.dtype["real"], np.complex64)
        return Stored(node.shape[::-1], dtype, partial(_complex, node), "F")
    return Stored(node.shape[::-1], node.dtype, lambda: node[()].T, "F", node)


def _complex(dataset: Any) -> np.ndarray:
    pairs = dataset[()].T
    return pairs["real"] + 1j * pairs["imag"]


def _cells(items: list[Any], shape: tuple[int, ...]) -> Any:
    # Which run of a grid belongs to which row of the parameters would be a guess.
    return unreadable(_GRID) if sum(length > 1 for length in shape) > 1 else items


def _other(kind: str) -> Stored:
    remedy = "Save full(x) instead" if kind == "sparse" else "Save it as an array of numbers"
    return unreadable(f"is a MATLAB {kind or 'object'}, which cannot be read. {remedy}.")
