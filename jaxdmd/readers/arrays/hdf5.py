"""The arrays in an HDF5 file."""

from functools import partial
from typing import Any

import numpy as np

from ...data.masking import Decoded, decoded
from ..time_scales import time_scale
from .hdf5_checks import RESTORE, dataset_defect, missing_filter, unchecked
from .hdf5_gaps import Gapped, with_gaps
from .limits import Walk
from .stored import PACKED, Stored, in_memory, is_packed, unreadable

# NetCDF-4 stores a dimension without coordinates as an array that it never writes.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_AT_REST = (
    "starts with parts that were never written, which were taken as zeros. If they are missing, "
    "give faults='drop'."
)


def text_attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    # NetCDF's strings are arrays of one.
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def hdf5_tree(file: Any) -> Any:
    return _group(file, Walk(file.filename))


def _group(group: Any, walk: Walk) -> Any:
    def members() -> dict[str, Any]:
        # The parameters of a run are often attributes of its group.
        numbers = {k: x for k, x in group.attrs.items() if np.asarray(x).dtype.kind in "fiu"}
        nodes = {name: _member(group, name, walk) for name in group}
        tree = {name: in_memory(value) for name, value in numbers.items()}
        return tree | {name: node for name, node in nodes.items() if node is not None}

    return walk.inside(group.id, len(group), members)


def _member(group: Any, name: str, walk: Walk) -> Any:
    import h5py

    try:
        node = group[name]
    except (KeyError, OSError, RuntimeError) as error:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            return unreadable(f"is damaged ({error}). Save it again.", hides=True)
        target = repr(link.path) + f" of {getattr(link, 'filename', 'the same file')}"
        defect = f"links to {target}, which is missing or cannot be opened. {RESTORE}"
        return unreadable(defect, hides=True)
    if isinstance(node, h5py.Group):
        return _group(node, walk)
    if isinstance(node, h5py.Dataset) and _BARE_DIMENSION not in text_attribute(node, "NAME"):
        return _stored(node)
    return None


def _stored(dataset: Any) -> Stored:
    if dataset.shape is None or dataset.dtype.kind not in "fciub":
        return Stored(
            (0,) if dataset.shape is None else dataset.shape, dataset.dtype, lambda: dataset[()]
        )
    return _numbers(dataset, with_gaps(dataset))


def _numbers(dataset: Any, gapped: Gapped | None, *assumed: str) -> Stored:
    def from_rest(axes: tuple[int, ...]) -> Stored | None:
        return _numbers(dataset, None, _AT_REST) if gapped and gapped.is_at_rest(axes) else None

    notes = list(assumed)
    try:
        values = decoded(gapped or dataset, notes)
    except ValueError as error:
        return unreadable(f"cannot be decoded. {error}")
    except OSError as error:
        return unreadable(missing_filter(dataset) or f"is damaged ({error}). Save it again.")
    if values is gapped:
        values = Decoded(gapped)
    remarks = {
        **dict.fromkeys(notes, True),
        PACKED: is_packed(dataset),
        "has parts that were never written, which count as missing.": gapped,
        "names its sources by a pattern. They were not checked for gaps.": unchecked(dataset),
    }
    return Stored(
        dataset.shape,
        values.dtype,
        lambda: np.asarray(values[()]),
        dataset=values,
        inspect=partial(dataset_defect, dataset),
        note=" It ".join(remark for remark, applies in remarks.items() if applies),
        scale=time_scale(text_attribute(dataset, "units"), text_attribute(dataset, "calendar")),
        from_rest=from_rest,
    )
