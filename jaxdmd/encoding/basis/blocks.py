"""Reading the runs in blocks of bounded size."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Inexact

from ...data.screening import Screen
from ...data.snapshots import Snapshots
from ...data.staging import chunk_edges, release_pages
from ...numerics.backend import EPS, Array

_BLOCK_BYTES = 2**27
_LEAST_ROWS = 8

Stream = Iterator[tuple[int, Inexact[Array, "time present"]]]


def blocks(data: Snapshots, screen: Screen) -> Stream:
    """Each run's index with consecutive blocks of its snapshots: checked, in 64 bits, and without
    the missing channels."""
    dtype = np.dtype(complex if data.is_complex else float)
    most = max(_BLOCK_BYTES // (dtype.itemsize * data.channels), _LEAST_ROWS)
    for run in range(len(data)):
        holder, length = data._holder(run), len(data.run_times(run))
        rows = _rows_per_block(holder, length, most)
        for first in range(0, length, rows):
            block = data._block(run, slice(first, first + rows))
            block = screen.present(run, first, block.astype(dtype, copy=False))
            yield run, block
            release_pages(holder)


def _rows_per_block(holder: object, length: int, most: int) -> int:
    # Whole chunks of the file where they fit, so that none is decompressed twice.
    edges = chunk_edges(holder)
    if edges and (rows := int(np.diff(edges[-2]).max())) <= 4 * most:
        return max(most // rows, 1) * rows
    count = math.ceil(length / most)
    return math.ceil(length / count)


def storage_precision(data: Snapshots) -> float:
    """The relative rounding error of the states as they are stored."""
    dtypes = {np.dtype(data._holder(run).dtype) for run in range(len(data))}
    return max([EPS, *(float(np.finfo(dtype).eps) for dtype in dtypes if dtype.kind in "fc")])
