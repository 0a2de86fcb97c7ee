"""The arrays in .npy and .npz files. Nothing is ever unpickled."""

import contextlib
import dataclasses
import io
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..options import Options
from .limits import require_few
from .stored import Refusal, Stored, damage_reported, unreadable
from .variables import USUAL

NPY = b"\x93NUMPY"
ZIP, EMPTY_ZIP = b"PK\x03\x04", b"PK\x05\x06"
# NumPy refuses a header of more than 10,000 bytes, but only once it has unpacked all of it.
_HEADER_BYTES = 2**14
_PICKLED = (
    "holds pickled objects, which are never loaded since they can run code. Save runs of unequal "
    "length with numpy.savez, as states_0, states_1, ... and times_0, times_1, ..."
)


def npz_tree(path: Path, closing: contextlib.ExitStack) -> dict[str, Any]:
    archive = closing.enter_context(zipfile.ZipFile(path))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise Refusal(f"{path} is a zip archive without NumPy arrays. Unpack it.")
    require_few(len(members), str(path))
    return {name.removesuffix(".npy"): _node(partial(archive.open, name)) for name in members}


def npy_tree(path: Path) -> dict[str, Any]:
    """The one array is the states, unless it is made of named fields."""
    node = _npy_node(path)
    return node if isinstance(node, dict) else {"states": node}


def npy_neighbours(path: Path, options: Options, single: bool) -> dict[str, Any]:
    """A .npy file holds one array, so the other variables are the files of their names by it."""
    names = list(options.controls or ())
    if options.time_step is None:
        names += USUAL["times"] if options.times is None else [options.times]
    names += options.params or ([] if single else USUAL["params"])
    tree = {}
    for name in map(str, names):
        other = path.parent / f"{name.removesuffix('.npy')}.npy"
        if other != path and other.is_file():
            with damage_reported(str(other)):
                node = _npy_node(other)
            if isinstance(node, Stored):
                note = f"was read from {other.name}, beside the states."
                tree[name] = dataclasses.replace(node, note=note)
    return tree


def _npy_node(path: Path) -> Any:
    mapped = partial(np.load, path, mmap_mode="r", allow_pickle=False)
    return _node(lambda: path.open("rb"), mapped)


def _node(opened: Callable[[], IO[bytes]], mapped: Callable[[], np.ndarray] | None = None) -> Any:
    formats = np.lib.format

    def load() -> np.ndarray:
        with opened() as stream:
            return formats.read_array(stream, allow_pickle=False)

    def field(name: str) -> Stored:
        def view() -> np.ndarray:
            return (mapped or load)()[name]

        kind = dtype[name]
        return Stored(shape + kind.shape, kind.base, lambda: np.array(view()), mapped=view)

    with opened() as stream:
        head = io.BytesIO(stream.read(_HEADER_BYTES))
    first = formats.read_magic(head) == (1, 0)
    header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
    shape, _, dtype = header(head)
    if dtype.hasobject:
        return unreadable(_PICKLED)
    if dtype.names and mapped:
        return {name: field(name) for name in dtype.names}
    return Stored(shape, dtype, load, mapped=mapped)
