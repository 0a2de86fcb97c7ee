"""The arrays of a model file, compressed by the two filters that are part of HDF5 itself."""

import math

import h5py

from .tree import Stored

_FILTERS = {h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE}
# Smaller arrays gain less than the index of their chunks takes.
_LEAST_BYTES = 2**13
_CHUNK_BYTES = 2**15, 2**24
# Deflate can do no better.
_BEST_RATIO = 1032


def write_array(file: h5py.File, name: str, array: Stored) -> None:
    # A matrix of real numbers, such as the decoder, needs all its digits and may be gigabytes.
    if array.nbytes < _LEAST_BYTES or (array.ndim < 3 and array.dtype.kind in "fc"):
        file[name] = array
    else:
        file.create_dataset(name, data=array, chunks=_chunks(array), shuffle=True, compression=6)


def is_plain(dataset: h5py.Dataset) -> bool:
    """Whether it holds numbers that can be read without a plugin, and that its file can hold."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(index)[0] for index in range(settings.get_nfilters())}
    largest = max(dataset.nbytes, math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize)
    return (
        dataset.dtype.kind in "biufc"
        and not (dataset.external or dataset.is_virtual)
        and filters <= _FILTERS
        and largest <= dataset.file.id.get_filesize() * (_BEST_RATIO if filters else 1)
    )


def _chunks(array: Stored) -> tuple[int, ...]:
    """Few columns each: a value is more like the next in time than like the next column's."""
    least, most = _CHUNK_BYTES
    if array.ndim == 1:
        return (min(len(array), most // array.itemsize),)
    chunks = [*array.shape[:-1], min(math.ceil(least / array[..., 0].nbytes), array.shape[-1])]
    for axis in range(array.ndim - 1):
        chunks[axis] = math.ceil(
            chunks[axis] / math.ceil(math.prod(chunks) * array.itemsize / most)
        )
    return tuple(chunks)
