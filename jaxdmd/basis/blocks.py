"""Reading the runs in blocks of bounded size."""

import mmap
from collections.abc import Iterator

import numpy as np
from jaxtyping import Inexact

from ..data.snapshots import Snapshots
from ..utils.backend import EPS

_BLOCK_BYTES = 2**27
_LEAST_ROWS = 8


def blocks(data: Snapshots) -> Iterator[tuple[int, Inexact[np.ndarray, "time channel"]]]:
    """Each run's index with consecutive blocks of its snapshots, checked and in 64 bits."""
    dtype = np.dtype(complex if data.is_complex else float)
    most = max(_BLOCK_BYTES // (dtype.itemsize * data.channels), _LEAST_ROWS)
    for run in range(len(data)):
        holder, length = data._holder(run), len(data.run_times(run))
        rows = _rows_per_block(holder, length, most)
        for first in range(0, length, rows):
            block = np.asarray(data.run_states(run, slice(first, first + rows)), dtype)
            if not data._in_memory(run):
                data._require_finite(run, block, first)
            yield run, block
            _release_pages(holder)


def _rows_per_block(holder: object, length: int, most: int) -> int:
    # Whole chunks of the file where they fit, so that none is decompressed twice.
    chunks = getattr(holder, "chunksize", None) or getattr(holder, "chunks", None)
    if chunks and chunks[-2] <= 4 * most:
        return max(most // chunks[-2], 1) * chunks[-2]
    return -(-length // -(-length // most))


def _release_pages(holder: object) -> None:
    """Mapped pages count as the process's memory until they are handed back."""
    # A copy-on-write map would lose the user's changes.
    if isinstance(holder, np.memmap) and holder.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping = getattr(holder, "_mmap", None)
        if mapping is not None:
            mapping.madvise(mmap.MADV_DONTNEED)


def storage_precision(data: Snapshots) -> float:
    """The relative rounding error of the states as they are stored."""
    dtypes = {np.dtype(data._holder(run).dtype) for run in range(len(data))}
    return max([EPS, *(float(np.finfo(dtype).eps) for dtype in dtypes if dtype.kind in "fc")])
