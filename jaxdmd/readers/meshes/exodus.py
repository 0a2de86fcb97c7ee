"""Exodus II files. The element blocks are read, and displacements stay an array.

VTK builds the cells. The values are read here, as VTK joins the components of a tensor in the
order of the file, and reads zeros past the end of one that is cut short.
"""

import contextlib
import dataclasses
import glob
import itertools
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ...storage import hdf5
from .components import grouped
from .datasets import output_of, step_of, time_values
from .series import ArrayKey, Arrays, BrokenStep, Series, Step

_CLASSIC = (b"CDF\x01", b"CDF\x02")
# VTK's names for the places, from 1, that the nodes and elements have in the file.
_PLACES = {False: ArrayKey("ImplicitNodeId", False), True: ArrayKey("ImplicitElementId", True)}


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(b"CDF"):
        return b"num_el_blk" in head
    if head.startswith(hdf5.SIGNATURE):
        import h5py

        with contextlib.suppress(OSError), h5py.File(path, "r") as file:
            return "num_el_blk" in file
    return False


def series(path: Path) -> Series:
    times = _File(path).values("time_whole", slice(None)).astype(float)
    # MOOSE and SEACAS start such a file whenever the cells change.
    sequels = sorted(path.parent.glob(f"{glob.escape(path.name)}-s[0-9]*"))
    notes = [f"The run {path} goes on in {x.name}, which was not read." for x in sequels[:1]]
    return Series(str(path), times, partial(_open, path), notes=notes)


class _File:
    """The variables of NetCDF, classic or in HDF5. It closes when it is collected."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._file = h5py.File(path, "r") if h5py.is_hdf5(path) else _classic(path)
        self.variables: Mapping[str, Any] = getattr(self._file, "variables", self._file)

    def values(self, name: str, index: Any) -> np.ndarray:
        try:
            values = np.array(self.variables[name][index])
        except (KeyError, IndexError, OSError):
            raise BrokenStep(f"its variable {name} is missing, cut short or damaged") from None
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def names(self, variable: str) -> list[str]:
        rows = self.values(variable, slice(None)) if variable in self.variables else ()
        return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]

    def on_nodes(self, number: int, step: int) -> Float[np.ndarray, " node"]:
        # The older layout has one variable for all.
        if "vals_nod_var" in self.variables:
            return self.values("vals_nod_var", (step, number))
        return self.values(f"vals_nod_var{number + 1}", step)

    def on_cells(self, number: int, step: int) -> Float[np.ndarray, " cell"]:
        """NaN on the blocks that lack the array."""
        return np.concatenate(
            [
                self.values(name, step) if name in self.variables else self._missing(block)
                for block, name in self.blockwise(number).items()
            ]
        )

    def _missing(self, block: int) -> Float[np.ndarray, " cell"]:
        # Polygons and polyhedra have one count each, and other elements one row of nodes.
        name = f"ebepecnt{block}" if f"ebepecnt{block}" in self.variables else f"connect{block}"
        return np.full(self.variables[name].shape[0], np.nan, np.float32)

    def blockwise(self, number: int) -> dict[int, str]:
        """The variable that holds an array on the elements of each block. An empty one has none."""
        blocks = range(1, self.variables["eb_prop1"].shape[0] + 1)
        filled = [k for k in blocks if {f"connect{k}", f"facconn{k}"} & self.variables.keys()]
        return {block: f"vals_elem_var{number + 1}eb{block}" for block in filled}

    def __del__(self) -> None:
        # SciPy warns if its map of the file is closed while a variable still refers to it.
        self.variables = {}


def _classic(path: Path) -> Any:
    from scipy.io import netcdf_file

    with open(path, "rb") as stream:
        if stream.read(4) not in _CLASSIC:
            raise ValueError(f"{path} is in NetCDF's CDF-5 format. Convert it with nccopy -k nc4.")
    with warnings.catch_warnings():
        # A file that fails to open warns that it cannot be closed.
        warnings.simplefilter("ignore", RuntimeWarning)
        with contextlib.suppress(ValueError, IndexError, KeyError, TypeError):
            return netcdf_file(path, mmap=True)
    raise BrokenStep("it is cut short or damaged")


def _open(path: Path) -> Callable[[int], Step]:
    file, mesh = _File(path), _mesh(path)
    places = {on_cells: mesh.arrays.pop(key)()[:, 0] - 1 for on_cells, key in _PLACES.items()}
    components, partly = {}, set()
    for on_cells, names in ((False, "name_nod_var"), (True, "name_elem_var")):
        for name, numbers in grouped(file.names(names)).items():
            components[key := ArrayKey(name, on_cells)] = numbers
            needed = (file.blockwise(k).values() for k in numbers if on_cells and k is not None)
            if not all(each in file.variables for each in itertools.chain(*needed)):
                partly.add(key)

    def values(key: ArrayKey, index: int) -> Float[np.ndarray, "site component"]:
        column = file.on_cells if key.on_cells else file.on_nodes
        columns = [column(k, index) for k in components[key] if k is not None]
        padding = [np.zeros_like(columns[0])] * components[key].count(None)
        return np.column_stack(columns + padding)[places[key.on_cells]]

    def read(index: int) -> Step:
        arrays: Arrays = {key: partial(values, key, index) for key in components}
        some = {key: arrays.pop(key) for key in components if key in partly}
        return dataclasses.replace(mesh, arrays=arrays | mesh.arrays, partial=some)

    return read


def _mesh(path: Path) -> Step:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader: Any = vtkExodusIIReader()
    reader.SetFileName(str(path))
    # VTK would add them to the nodes in single precision, which drowns small ones.
    reader.ApplyDisplacementsOff()
    reader.GenerateImplicitNodeIdArrayOn()
    reader.GenerateImplicitElementIdArrayOn()
    time_values(reader, path)
    return step_of([output_of(reader, path).GetBlock(0)])
