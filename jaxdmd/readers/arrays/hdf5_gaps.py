"""The parts of an HDF5 dataset that were never written, which HDF5 reads as zeros."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ...data.conventions import declared_fills, is_netcdf
from ...data.fill_values import is_among, is_whole, sample
from ...utils.caching import cached_property


def with_gaps(dataset: Any) -> "Gapped | None":
    """None if all of the dataset was written."""
    return None if dataset.is_virtual or not dataset.size or is_whole(dataset) else Gapped(dataset)


@dataclasses.dataclass(frozen=True, eq=False)
class Gapped:
    """A dataset whose blocks are masked where it was never written."""

    dataset: Any

    def __getattr__(self, name: str) -> Any:
        if name not in ("shape", "ndim", "chunks", "attrs", "fillvalue", "dtype", "file"):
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

    def is_at_rest(self, axes: tuple[int, ...]) -> bool:
        """Whether the gaps are zeros that a writer skipped until something arrived there. A writer
        that fails leaves gaps after values instead. `axes` are any of runs, and that of time."""
        if self.chunks is None or self.fillvalue != 0 or self.dtype.kind == "c":
            return False
        if is_netcdf(self) or declared_fills(self.attrs) or not len(self._written):
            return False
        *runs, time = axes
        grid = -(-np.array(self.shape) // self.chunks)
        if any(len(np.unique(self._written[:, axis])) < grid[axis] for axis in runs):
            return False
        places = np.delete(self._written, time, axis=1)
        _, place, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
        lasting = (self._written[:, time] >= grid[time] - counts[place.ravel()]).all()
        return bool(lasting and counts.min() < grid[time] and is_among(0, sample(self)))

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
