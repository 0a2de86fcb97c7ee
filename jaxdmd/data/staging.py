"""Arrays whose chunks span several runs, copied once into the order in which runs are read."""

import bisect
import dataclasses
import itertools
import math
import mmap
import shutil
import tempfile
from typing import Any

import numpy as np

from ..utils.warnings import DataWarning, warn
from .masking import as_numpy

# The most that is read at once, unless one chunk is larger. A larger copy goes to a file.
_BYTES = 2**27


class Staged:
    """A (run, time, channel) array. The runs that share chunks are copied when one is asked for."""

    ndim = 3

    def __init__(self, source: Any, edges: list[list[int]]) -> None:
        self.shape, self.dtype = tuple(source.shape), np.dtype(source.dtype)
        self._source, self._copied = source, set[int]()
        self._run_edges, self._time_edges, self._channel_edges = edges
        self._copy: Any = None

    def __getitem__(self, index: Any) -> np.ndarray:
        for run in np.ravel(np.arange(self.shape[0])[np.index_exp[index][0]]).tolist():
            if (group := bisect.bisect_right(self._run_edges, run)) not in self._copied:
                self._fetch(slice(*self._run_edges[group - 1 : group + 1]))
                self._copied.add(group)
        block = np.array(self._copy[index])
        release_pages(self._copy)
        return block

    def _fetch(self, runs: slice) -> None:
        room = _BYTES // (self.dtype.itemsize * (runs.stop - runs.start))
        for channels in _joined(self._channel_edges, room // np.diff(self._time_edges).max()):
            for times in _joined(self._time_edges, room // (channels.stop - channels.start)):
                tile = as_numpy(self._source[runs, times, channels])
                # A source that unpacks or masks its values gives another type than it declares.
                if self._copy is None:
                    self._copy = _blank(self.shape, tile.dtype)
                for run, values in enumerate(tile, runs.start):
                    self._copy[run, times, channels] = values
                    release_pages(self._copy)


def staged(states: Any) -> Any:
    """`states` with a `Staged` for each array in it whose chunks span runs. That may also lie
    inside the readers' views of one run, which are dataclasses."""
    done: dict[int, Any] = {}

    def replaced(array: Any) -> Any:
        if id(array) not in done:
            done[id(array)] = array if isinstance(array, np.ndarray) else made_from(array)
        return done[id(array)]

    def made_from(array: Any) -> Any:
        if len(array.shape) == 3 and (edges := chunk_edges(array)):
            spans = len(edges[0]) - 1 < array.shape[0]
            return Staged(array, edges) if spans and _has_room(array) else array
        if not dataclasses.is_dataclass(array) or isinstance(array, type):
            return array
        parts = {field.name: getattr(array, field.name) for field in dataclasses.fields(array)}
        arrays = {name: x for name, x in parts.items() if getattr(x, "ndim", 0) > 1}
        new = {name: replaced(x) for name, x in arrays.items() if replaced(x) is not x}
        return dataclasses.replace(array, **new) if new else array

    return replaced(states) if hasattr(states, "shape") else list(map(replaced, states))


def chunk_edges(array: Any) -> list[list[int]] | None:
    """Along each axis that the array's chunks have, where they start and where the last ends."""
    # Without Dask, xarray only remembers the chunks of its file.
    preferred = getattr(array, "encoding", {}).get("preferred_chunks")
    chunks = getattr(array, "chunks", None)
    if not chunks and preferred:
        chunks = [preferred.get(name, 1) for name in array.dims]
    if not chunks:
        return None
    # A view of one run may give the chunks of all.
    return [
        [0, *itertools.accumulate(size)] if np.iterable(size) else [*range(0, length, size), length]
        for size, length in zip(chunks[-len(array.shape) :], array.shape, strict=True)
    ]


def release_pages(array: object) -> None:
    """Mapped pages count as the process's memory until they are handed back."""
    # A copy-on-write map would lose the user's changes.
    if isinstance(array, np.memmap) and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        mapping = getattr(array, "_mmap", None)
        if mapping is not None:
            mapping.madvise(mmap.MADV_DONTNEED)


def _blank(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if math.prod(shape) * dtype.itemsize <= _BYTES:
        return np.empty(shape, dtype)
    # The file has no name, and goes when its map does.
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def _joined(edges: list[int], most: int) -> list[slice]:
    """Whole chunks, as many at a time as are at most so long."""
    count = max(most // max(np.diff(edges).tolist()), 1)
    return [slice(*pair) for pair in itertools.pairwise([*edges[:-1:count], edges[-1]])]


def _has_room(array: Any) -> bool:
    size = math.prod(array.shape) * np.dtype(array.dtype).itemsize
    if size <= _BYTES or size < shutil.disk_usage(tempfile.gettempdir()).free / 2:
        return True
    warn(
        "The chunks of the states span several runs, and are read again for each, as "
        f"{tempfile.gettempdir()} has too little room for a copy of {size / 1e9:.3g} GB. Set "
        "TMPDIR to a larger disk, or store one run a chunk.",
        DataWarning,
    )
    return False
