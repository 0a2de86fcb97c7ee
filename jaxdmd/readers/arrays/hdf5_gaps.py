"""The parts of an HDF5 dataset that were never written, which HDF5 reads as zeros."""

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Int


def with_gaps(dataset: Any) -> "Gapped | None":
    """None if all of the dataset was written."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return None
    if dataset.chunks is None:
        return None if dataset.id.get_storage_size() else Gapped(dataset)
    grid = (-(-length // size) for length, size in zip(dataset.shape, dataset.chunks, strict=True))
    return None if dataset.id.get_num_chunks() >= math.prod(grid) else Gapped(dataset)


@dataclasses.dataclass(frozen=True, eq=False)
class Gapped:
    """A dataset whose blocks are masked where it was never written."""

    dataset: Any

    def __getattr__(self, name: str) -> Any:
        if name not in ("shape", "ndim", "chunks", "attrs", "fillvalue", "dtype"):
            raise AttributeError(name)
        return getattr(self.dataset, name)

    def __getitem__(self, index: Any) -> np.ndarray:
        keys = [*np.index_exp[index], *[slice(None)] * self.ndim][: self.ndim]
        places = [
            np.arange(*key.indices(length)) if isinstance(key, slice) else np.ravel(key) % length
            for key, length in zip(keys, self.shape, strict=True)
        ]
        values = np.asarray(self.dataset[index])
        return np.ma.masked_array(values, ~self._written_at(places).reshape(values.shape))

    def is_written(self, first: Sequence[int], last: Sequence[int]) -> bool:
        """Whether all of the box between two corners is."""
        if self.chunks is None:
            return False
        low, high = np.array([first, last]) // self.chunks
        inside = ((low <= self._written) & (self._written <= high)).all(axis=1)
        return bool(inside.sum() == math.prod((high - low + 1).tolist()))

    def _written_at(self, places: list[Int[np.ndarray, " _"]]) -> Bool[np.ndarray, "..."]:
        """For each combination of places along the axes."""
        if self.chunks is None or not all(map(len, places)):
            return np.zeros(list(map(len, places)), bool)
        chunks = [along // size for along, size in zip(places, self.chunks, strict=True)]
        low, high = np.array([(along.min(), along.max()) for along in chunks]).T
        inside = ((low <= self._written) & (self._written <= high)).all(axis=1)
        grid = np.zeros(high - low + 1, bool)
        grid[tuple((self._written[inside] - low).T)] = True
        return grid[np.ix_(*(along - start for along, start in zip(chunks, low, strict=True)))]

    @cached_property
    def _written(self) -> Int[np.ndarray, "chunk axis"]:
        found, storage = [], self.dataset.id
        if hasattr(storage, "chunk_iter"):
            storage.chunk_iter(lambda chunk: found.append(chunk.chunk_offset))
        else:
            found = [
                storage.get_chunk_info(k).chunk_offset for k in range(storage.get_num_chunks())
            ]
        return np.array(found, int).reshape(-1, self.ndim) // self.chunks
