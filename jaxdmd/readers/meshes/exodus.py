"""Exodus II files. The element blocks are read, and displacements stay an array."""

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from .datasets import output_of, step_of, time_values
from .series import BrokenStep, Series, Step
from .vtk_files import HDF5

_CLASSIC = (b"CDF\x01", b"CDF\x02")


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(b"CDF"):
        return b"num_el_blk" in head
    if head.startswith(HDF5):
        import h5py

        with contextlib.suppress(OSError), h5py.File(path, "r") as file:
            return "num_el_blk" in file
    return False


def series(path: Path) -> Series:
    return Series(str(path), _times(path), partial(_open, path))


def _times(path: Path) -> Float[np.ndarray, " time"]:
    """Not from VTK, which reads zeros past the end of a file, and counts times that step back."""
    import h5py
    from scipy.io import netcdf_file

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return np.array(file.get("time_whole", ()), float)
    with open(path, "rb") as stream:
        if stream.read(4) not in _CLASSIC:
            raise ValueError(f"{path} is in NetCDF's CDF-5 format. Convert it with nccopy -k nc4.")
        stream.seek(0)
        with warnings.catch_warnings():
            # A file that fails to open warns that it cannot be closed.
            warnings.simplefilter("ignore", RuntimeWarning)
            with contextlib.suppress(ValueError, IndexError, KeyError, TypeError):
                return np.array(netcdf_file(stream, mmap=True).variables["time_whole"][:], float)
    raise BrokenStep("it is cut short or damaged")


def _open(path: Path) -> Callable[[int], Step]:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader: Any = vtkExodusIIReader()
    reader.SetFileName(str(path))
    # VTK would add them to the nodes in single precision, which drowns small ones.
    reader.ApplyDisplacementsOff()
    time_values(reader, path)
    for kind in (reader.NODAL, reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)

    def read(index: int) -> Step:
        reader.SetTimeStep(index)
        return step_of([output_of(reader, path).GetBlock(0)])

    return read
