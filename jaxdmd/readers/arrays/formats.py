"""Files of arrays, each known by its first bytes."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from ...storage import snapshots_file
from ...storage.hdf5 import SIGNATURE as HDF5
from ...utils.memory import require_memory_to_read
from ..options import OR_STEADY, Options, is_time
from ..raw import Raw, size_of
from ..saved import read_saved
from ..time_scales import TimeScale
from .hdf5 import hdf5_tree, text_attribute
from .matlab import is_v4, v4_tree, v73_tree
from .matlab5 import v5_tree
from .numpy_files import EMPTY_ZIP, NPY, ZIP, npy_neighbours, npy_tree, npz_tree
from .runs import read_arrays
from .steady import note_time, read_steady_arrays
from .stored import Stored, Variable, checked, damage_reported
from .variables import USUAL, contents, defects, find, flattened, look_up

_FOREIGN = {
    b"CDF\x01": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"CDF\x02": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x80\x04\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
    b"\x80\x05\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
}
# HDF5 starts after a user block, whose size is nothing or a power of two from this on.
_LEAST_USER_BLOCK = 512
# MATLAB's header ends in its version and a mark of the byte order.
_MATLAB_HEADER = 128
_MATLAB_VERSIONS = {b"\0\2IM": "v73", b"\0\1IM": "v5", b"\1\0MI": "v5"}


def read_array_file(path: Path, options: Options, single: bool) -> Raw | None:
    """The runs of a file, or None if it may be text."""
    if (kind := array_format(path)) is None:
        return None
    with contextlib.ExitStack() as closing:
        file, saved = _opened(path, kind, closing)
        if saved:
            raw = read_saved(file, str(path), options)
        else:
            variables = _variables(path, kind, file, closing)
            if kind == "npy":
                variables = npy_neighbours(path, options, single) | variables
                _require_companions(variables, path, options, single)
            if options.steady:
                raw = read_steady_arrays(variables, str(path), options)
            else:
                raw = read_arrays(variables, str(path), options, single)
        if not isinstance(raw.runs[0].states, np.ndarray):
            # The file closes when the last run that reads from it is collected.
            closing.pop_all()
        return raw


def snapshot_arrays(
    path: Path, options: Options, notes: list[str] | None = None
) -> dict[str, Shaped[np.ndarray, " channel"]] | None:
    """The fields of a file that holds one snapshot, or None if it may be text."""
    if (kind := array_format(path)) is None:
        return None
    where, notes = str(path), [] if notes is None else notes
    with contextlib.ExitStack() as closing:
        file, saved = _opened(path, kind, closing)
        if saved:
            raise ValueError(f"{path} holds whole runs, not one snapshot. Read it by itself.")
        variables = _variables(path, kind, file, closing)
        fields: dict[str, np.ndarray] = {}
        used = []
        for key in options.states or [_evident_field(variables, where)]:
            name, variable = find(variables, [key], "states", where, notes)
            label = f"{where}: {name!r}"
            if isinstance(variable, list):
                raise ValueError(f"{label} is {len(variable)} arrays. Name each in states=.")
            require_memory_to_read(2 * size_of(checked(variable, label)), label)
            notes += [f"{name!r} {variable.note}"] * bool(variable.note)
            used.append(variable)
            short = name.rpartition("/")[2]
            with damage_reported(label):
                values = variable.load()
            fields[name if short in fields else short] = values.ravel(variable.order)  # type: ignore[arg-type]
        if options.steady:
            beside = npy_neighbours(path, options, single=True) if kind == "npy" else {}
            note_time(beside | variables, used, [each.shape for each in used], options, notes)
        return fields


def snapshot_time(path: Path) -> tuple[float, TimeScale] | None:
    """The one time in a file, if it comes with a unit as CF writes it."""
    if array_format(path) != "hdf5":
        return None
    with contextlib.ExitStack() as closing:
        variables = _variables(path, "hdf5", _opened(path, "hdf5", closing)[0], closing)
        found = [
            (each.load, each.scale)
            for name, each in variables.items()
            if isinstance(each, Stored) and math.prod(each.shape) == 1
            if each.scale and each.scale.is_known
            if is_time(name.rpartition("/")[2]) and each.dtype.kind in "fiu"
        ]
        if len(found) != 1:
            return None
        [(load, scale)] = found
        with damage_reported(str(path)):
            return float(load().item()), scale


def _evident_field(variables: dict[str, Variable], where: str) -> str:
    if (usual := look_up(variables, USUAL["states"], "states", where)) is not None:
        return usual
    arrays = [
        path
        for path, each in variables.items()
        if isinstance(each, Stored)
        and (each.hides or (each.is_numeric and math.prod(each.shape) > 1))
    ]
    if len(arrays) != 1:
        raise ValueError(
            f"It is not clear which variable of {where} is the snapshot. {contents(variables)} "
            f"Name it with states=.{defects(variables)}"
        )
    return arrays[0]


def array_format(path: Path) -> str | None:
    """None for a file that may be text."""
    with open(path, "rb") as stream:
        start = stream.read(_MATLAB_HEADER)
        # A user block may hold anything, so HDF5 is looked for first.
        offset, size = 0, path.stat().st_size
        while offset < size:
            stream.seek(offset)
            if stream.read(len(HDF5)) == HDF5 and not start.startswith((NPY, ZIP)):
                return "v73" if start.startswith(b"MATLAB") else "hdf5"
            offset = max(2 * offset, _LEAST_USER_BLOCK)
    for signature, description in _FOREIGN.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {description}.")
    if start.startswith(NPY):
        return "npy"
    if start.startswith((ZIP, EMPTY_ZIP)):
        return "npz"
    if version := _MATLAB_VERSIONS.get(start[_MATLAB_HEADER - 4 :]):
        return version
    return "v4" if is_v4(start) else None


def _opened(path: Path, kind: str, closing: contextlib.ExitStack) -> tuple[Any, bool]:
    """The HDF5 file if it is one, and whether `Snapshots.save` wrote it."""
    if kind not in ("hdf5", "v73"):
        return None, False
    import h5py

    with damage_reported(str(path)):
        file = closing.enter_context(h5py.File(path, "r"))
        written_as = text_attribute(file, "format")
    if written_as.startswith("jaxdmd") and written_as != snapshots_file.FORMAT:
        raise ValueError(f"{path} holds a model, not runs. Open it with jaxdmd.load.")
    return file, written_as == snapshots_file.FORMAT


def _variables(
    path: Path, kind: str, file: Any, closing: contextlib.ExitStack
) -> dict[str, Variable]:
    trees = {
        "npy": lambda: npy_tree(path),
        "npz": lambda: npz_tree(path, closing),
        "hdf5": lambda: hdf5_tree(file),
        "v4": lambda: v4_tree(path),
        "v5": lambda: v5_tree(path),
        "v73": lambda: v73_tree(file),
    }
    with damage_reported(str(path)):
        tree = trees[kind]()
    return flattened(tree, str(path))


def _require_companions(
    variables: dict[str, Variable], path: Path, options: Options, single: bool
) -> None:
    """The usual advice, to name another variable, is of no use for a file of one array."""
    if "states" not in variables:
        return
    checked(variables["states"], str(path))

    def lacks(option: str) -> bool:
        return look_up(variables, USUAL[option], option, str(path)) is None

    if not (single or options.driven or options.params) and lacks("params"):
        raise ValueError(
            f"{path} is one NumPy array, without params. Save them beside it as params.npy, or "
            "give a pattern such as 'run_{rate}.npy'."
        )
    if not options.steady and (options.time_step, options.times) == (None, None) and lacks("times"):
        raise ValueError(
            f"{path} is one NumPy array, without times. Give time_step=, or save them beside it "
            f"as times.npy. {OR_STEADY}"
        )
