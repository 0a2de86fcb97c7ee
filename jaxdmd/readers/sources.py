"""Choosing the reader for a path. A file is known by its content, not its suffix."""

import contextlib
import os
from functools import partial
from pathlib import Path

import numpy as np

from ..data.mesh import import_pyvista
from ..storage import snapshots_file
from . import folder
from .arrays import matlab
from .arrays.hdf5 import hdf5_tree, text_attribute
from .arrays.runs import read_arrays
from .arrays.variables import damage_reported, flattened, npz_tree
from .meshes.datasets import PURPOSE
from .meshes.formats import is_mesh, steps_matching
from .meshes.sweep import read_sweep
from .meshes.vtk_files import HDF5
from .options import OR_DRIVEN, Options
from .raw import Raw
from .saved import read_saved
from .tables import columns, comsol
from .tables.table import parse_table
from .tables.text import read_lines

_FOREIGN = {
    b"\x93NUMPY": "one NumPy array. Save params, times and states together with numpy.savez",
    b"CDF\x01": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"CDF\x02": "classic NetCDF. Pass xarray.open_dataset(path) to jaxdmd.read",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x80\x04\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
    b"\x80\x05\x95": "a pickle, which is never loaded since it can run code. Use numpy.savez",
}


def read_path(source: str | os.PathLike[str], options: Options) -> Raw:
    path = Path(source).expanduser()
    if path.exists() and is_mesh(path) and not (path / folder.INDEX).is_file():
        import_pyvista(PURPOSE)
        if options.driven:
            options.refuse("one run on a mesh", "params")
            return _read_runs(folder.Files([path], np.empty((1, 0)), [], []), str(path), options)
        raise ValueError(
            f"{path} is one run on a mesh, without parameters. Give a pattern such as "
            f"'run_{{rate}}/{path.name}', or a folder whose {folder.INDEX} lists the runs."
        )
    if path.is_dir() or (path.name.casefold() == folder.INDEX and _lists_files(path, options)):
        index = folder.find_index(path) if path.is_dir() else path
        return _read_runs(folder.listed_files(index, options), str(index), options)
    if path.is_file():
        return _read_file(path, options, single=False)
    if path.exists():
        raise OSError(f"{path} is a device or a pipe. Save the data in an ordinary file.")
    if folder.PLACEHOLDER.search(str(path)) or (options.driven and "*" in str(path)):
        return _read_runs(folder.matching_files(str(path), options), str(path), options)
    raise FileNotFoundError(
        f"There is no file or folder {path}. Check the path; a pattern of file names needs a "
        "{parameter}, as in 'run_{rate}.csv'." + f" {OR_DRIVEN}" * ("*" in str(path))
    )


def _read_runs(files: folder.Files, where: str, options: Options) -> Raw:
    files = folder.wanted(files, where, options)
    if any(is_mesh(each) for path in files.paths for each in steps_matching(path)):
        return read_sweep(files, where, options)
    for path in files.paths:
        if not path.is_file():
            raise FileNotFoundError(
                f"{where} lists {path}, which is no file, OpenFOAM case or series of VTK files. "
                "Give the file of each run."
            )
    return folder.gather(files, where, options, partial(_read_file, single=True))


def _lists_files(path: Path, options: Options) -> bool:
    """A long table may be called runs.csv too."""
    lines = read_lines(path, options.encoding)[0] if path.is_file() else []
    return any(folder.FILE_COLUMN.search(text) for _, text in lines[:10])


def _read_file(path: Path, options: Options, single: bool) -> Raw:
    with open(path, "rb") as stream:
        start = stream.read(520)
    for signature, description in _FOREIGN.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {description}.")
    if HDF5 in (start[:8], start[512:]):
        return _read_hdf5(path, options, single, start.startswith(b"MATLAB"))
    is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not is_zip and start[124:128] not in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return _read_text(path, options, single)
    with contextlib.ExitStack() as closing:
        with damage_reported(str(path)):
            tree = npz_tree(path, closing) if is_zip else matlab.v5_tree(path)
        if is_zip and not tree:
            raise ValueError(
                f"{path} is a zip archive without NumPy arrays. Unpack it, or if it is a workbook, "
                "save the sheet as CSV."
            )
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


def _read_text(path: Path, options: Options, single: bool) -> Raw:
    options.refuse("a text file", "axes")
    lines, guess = read_lines(path, options.encoding)
    if header := comsol.comsol_header(lines):
        return comsol.read_comsol(lines, header, str(path), options)
    table = parse_table(lines, str(path), options, guess)
    return columns.single_run(table, options) if single else columns.long_table(table, options)
