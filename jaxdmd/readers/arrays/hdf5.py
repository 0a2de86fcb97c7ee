"""The arrays in an HDF5 file, and runs that stay in it."""

import dataclasses
from typing import Any

import numpy as np

from .stored import Stored, in_memory, unreadable

# Groups may link back to their parents.
_DEEPEST = 8


@dataclasses.dataclass(frozen=True)
class RunOnDisk:
    """One run of a (run, time, channel) dataset, read a block at a time."""

    dataset: Any
    run: int
    ndim = 2

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.dataset.dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return self.dataset.chunks

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.dataset[(self.run, *np.index_exp[index])]


def text_attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def hdf5_tree(group: Any, depth: int = 0) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    # The parameters of a run are often attributes of its group.
    for name, value in group.attrs.items():
        if np.asarray(value).dtype.kind in "fiu":
            tree[name] = in_memory(value)
    for name, node in group.items():
        if hasattr(node, "dtype"):
            tree[name] = _stored(node)
        elif node is not None and depth < _DEEPEST:
            tree[name] = hdf5_tree(node, depth + 1)
    return tree


def _stored(dataset: Any) -> Stored:
    fill = np.asarray(dataset.attrs.get("_FillValue", np.nan))
    masked = fill.dtype.kind in "fiu" and not np.isnan(fill).all()
    if masked or {"scale_factor", "add_offset", "missing_value"} & set(dataset.attrs):
        return unreadable(
            "is packed or masked in the NetCDF way. Pass xarray.open_dataset(path) to jaxdmd.read."
        )
    shape = (0,) if dataset.shape is None else dataset.shape
    return Stored(shape, dataset.dtype, lambda: np.asarray(dataset[()]), dataset=dataset)
