"""What all versions of MATLAB files share, and versions 4 and 7.3. Shapes are MATLAB's."""

import math
import mmap
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...utils.memory import require_memory_to_read
from .hdf5 import text_attribute
from .hdf5_checks import missing_filter
from .limits import Walk
from .stored import Stored, in_memory, unreadable

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = {"double", "single", "logical", *_INTEGERS}
# The digits of a type of version 4 are its precision, and whether it is full, text or sparse.
_V4_TYPES = {10 * precision + kind for precision in range(6) for kind in range(3)}
# MATLAB allows 63 letters, and other writers a few more.
_LONGEST_NAME = 4096
_GRID = (
    "is a cell array with several rows and columns. Name a column of it, as in 'c{:,2}', or a "
    "row, as in 'c{2,:}'. If each cell is a run, save it as a vector, with c(:)."
)
# The line of MATLAB that makes plain arrays of an object x.
_CONVERSIONS = {
    "sparse": "x = full(x)",
    "string": "x = double(x)",
    "table": "x = table2struct(x, 'ToScalar', true)",
    "timetable": "t = seconds(x.Properties.RowTimes - x.Properties.RowTimes(1)); x = x.Variables",
    "datetime": "x = seconds(x - x(1))",
    "duration": "x = seconds(x)",
    "timeseries": "t = x.Time; x = x.Data",
    "categorical": "x = double(x)",
}


def unreadable_object(kind: str) -> Stored:
    """Only MATLAB knows how its objects are stored."""
    line = _CONVERSIONS.get(kind)
    remedy = f"Convert it in MATLAB with {line}; and save again" if line else "Save its numbers"
    return unreadable(
        f"is a MATLAB {kind or 'object'}, which cannot be read. {remedy}.", remarkable=bool(line)
    )


def cells(items: list[Any], shape: tuple[int, ...]) -> Any:
    """`items` are in MATLAB's order. A vector of cells is one item a run."""
    lengths = [length for length in shape if length > 1]
    if len(lengths) > 1 and items:
        # Which run of a grid belongs to which row of the parameters would be a guess.
        rows = [items[row :: lengths[0]] for row in range(lengths[0])]
        return unreadable(_GRID, rows=rows if len(lengths) == 2 else None)
    widths = {len(item) if isinstance(item, list) else 0 for item in items}
    if len(widths) == 1 and min(widths) > 1 and all(isinstance(x, Stored) for x in items[0]):
        return unreadable(_GRID, rows=items)
    return items


def is_v4(start: bytes) -> bool:
    """The format has no signature, but no text starts with such a header."""
    for machine, order in enumerate("<>" if len(start) >= struct.calcsize("5I") else ""):
        code, _, _, imaginary, name_bytes = struct.unpack_from(f"{order}5I", start)
        if code - 1000 * machine in _V4_TYPES and imaginary < 2 and 1 < name_bytes <= _LONGEST_NAME:
            return True
    return False


def v4_tree(path: Path) -> dict[str, Any]:
    """Files of version 4, which Dymola, OpenModelica and many instruments still write."""
    from scipy.io import loadmat

    require_memory_to_read(2 * path.stat().st_size, str(path))
    with (
        open(path, "rb") as stream,
        # A file would allocate as much as a damaged header declares. A map gives what is there.
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content,
        # SciPy only warns of numbers in a format that it misreads.
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        found = loadmat(content, chars_as_strings=False, spmatrix=False)
    return {name.partition("\0")[0]: _v4_node(values) for name, values in found.items()}


def _v4_node(values: Any) -> Stored:
    if not isinstance(values, np.ndarray) or values.dtype.kind == "U":
        return unreadable_object("char" if isinstance(values, np.ndarray) else "sparse")
    # All numbers are doubles, though they may be stored in less.
    dtype = np.result_type(values.dtype, float)
    return Stored(values.shape, dtype, lambda: values.astype(dtype, copy=False), "F")


def v73_tree(file: Any) -> Any:
    """Files of version 7.3, which are HDF5 with every array's axes reversed."""
    return _struct(file, Walk(file.filename))


def _struct(group: Any, walk: Walk) -> Any:
    def fields() -> dict[str, Any]:
        return {name: _node(group[name], walk) for name in group if not name.startswith("#")}

    return walk.inside(group.id, len(group), fields)


def _node(node: Any, walk: Walk) -> Any:
    def referenced() -> Any:
        items = [_node(file[reference], walk) for reference in node[()].ravel()]
        # A field of a struct array is like a cell array, but has no class.
        return cells(items, node.shape[::-1]) if kind else items

    kind = text_attribute(node, "MATLAB_class")
    if "MATLAB_sparse" in node.attrs:
        return unreadable_object("sparse")
    if "MATLAB_empty" in node.attrs:
        return in_memory(np.empty((0, 0)))
    if not hasattr(node, "dtype"):
        return _struct(node, walk) if kind == "struct" else unreadable_object(kind)
    if node.dtype.hasobject:
        file = node.file
        return walk.inside(node.id, math.prod(node.shape), referenced)
    if kind not in _CLASSES:
        return unreadable_object(kind)
    shape, inspect = node.shape[::-1], partial(missing_filter, node)
    if node.dtype.names:
        dtype = np.result_type(node.dtype["real"], np.complex64)
        return Stored(shape, dtype, partial(_complex, node), "F", inspect=inspect)
    return Stored(shape, node.dtype, lambda: node[()].T, "F", node, inspect=inspect)


def _complex(dataset: Any) -> np.ndarray:
    pairs = dataset[()].T
    return pairs["real"] + 1j * pairs["imag"]
