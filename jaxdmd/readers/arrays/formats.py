"""Files of arrays, each known by its first bytes."""

import contextlib
from pathlib import Path

import numpy as np

from ...storage import snapshots_file
from ..meshes.vtk_files import HDF5
from ..options import Options
from ..raw import Raw
from ..saved import read_saved
from . import matlab
from .hdf5 import hdf5_tree, text_attribute
from .runs import read_arrays
from .variables import damage_reported, flattened, npz_tree

_FOREIGN = {
    b"\x93NUMPY": "one NumPy array. Save params, times and states together with numpy.savez",
    b"CDF\x01": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"CDF\x02": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x80\x04\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
    b"\x80\x05\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
}


def read_array_file(path: Path, options: Options, single: bool) -> Raw | None:
    """The runs of a file, or None if it may be text."""
    with open(path, "rb") as stream:
        start = stream.read(520)
    for signature, description in _FOREIGN.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {description}.")
    if HDF5 in (start[:8], start[512:]):
        return _read_hdf5(path, options, single, start.startswith(b"MATLAB"))
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not is_zip and start[124:128] not in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return None
    with contextlib.ExitStack() as closing:
        with damage_reported(str(path)):
            tree = npz_tree(path, closing) if is_zip else matlab.v5_tree(path)
        if is_zip and not tree:
            raise ValueError(f"{path} is a zip archive without NumPy arrays. Unpack it.")
        return read_arrays(flattened(tree), str(path), options, single)


def _read_hdf5(path: Path, options: Options, single: bool, from_matlab: bool) -> Raw:
    import h5py

    where = str(path)
    with contextlib.ExitStack() as closing:
        with damage_reported(where):
            file = closing.enter_context(h5py.File(path, "r"))
            kind = text_attribute(file, "format")
        if kind == snapshots_file.FORMAT:
            raw = read_saved(file, where, options)
        elif kind.startswith("jaxdmd"):
            raise ValueError(f"{path} holds a model, not runs. Open it with jaxdmd.load.")
        else:
            with damage_reported(where):
                tree = matlab.v73_tree(file) if from_matlab else hdf5_tree(file)
            raw = read_arrays(flattened(tree), where, options, single)
        if not isinstance(raw.runs[0].states, np.ndarray):
            # The file closes when the last run that reads from it is collected.
            closing.pop_all()
        return raw
