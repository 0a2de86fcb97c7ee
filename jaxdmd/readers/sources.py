"""Choosing the reader for a path. A file is known by its content, not its suffix."""

import collections
import contextlib
import dataclasses
import os
from functools import partial
from pathlib import Path

import numpy as np

from ..data.mesh import import_pyvista
from . import folder
from .arrays.formats import array_format, read_array_file
from .joining import gather
from .meshes.datasets import PURPOSE
from .meshes.formats import is_mesh, is_run, steps_matching
from .meshes.sweep import read_sweep
from .options import OR_DRIVEN, Options, is_time
from .raw import Raw
from .snapshot_files import has_coordinates, has_own_times, read_snapshot_files, with_times_apart
from .steady import read_steady_files, read_steady_table
from .tables import columns, comsol
from .tables.design import design_file, has_run_axis, read_with_design
from .tables.sheets import only_table, read_workbook
from .tables.table import UPRIGHT, parse_table
from .tables.text import read_lines
from .tables.time_column import counts_time
from .tables.workbook import is_workbook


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
        return _read_pattern(str(path), options)
    raise FileNotFoundError(
        f"There is no file or folder {path}. Check the path; a pattern of file names needs a "
        "{parameter}, as in 'run_{rate}.csv'." + f" {OR_DRIVEN}" * ("*" in str(path))
    )


def _read_pattern(pattern: str, options: Options) -> Raw:
    """`{time}` is the time of a snapshot, or else a parameter of a run, such as an exposure."""
    files = folder.matching_files(pattern, options)
    if options.steady or not _named_like_snapshots(files, options):
        return _read_runs(files, pattern, options)
    first, second = _first_wanted(files, pattern, options)
    if is_run(first) if is_mesh(first) else has_own_times(first, options, second):
        return _read_runs(files, pattern, options, surely_runs=True)
    try:
        return _read_runs(with_times_apart(files), pattern, options)
    except ValueError:
        in_space = is_mesh(first) or has_coordinates(first, options)
        if in_space or (raw := _runs_of_unequal_length(files, pattern, options)) is None:
            raise
        return raw


def _runs_of_unequal_length(files: folder.Files, pattern: str, options: Options) -> Raw | None:
    """Snapshots are all of one size, unless one was cut short."""
    try:
        raw = _read_runs(files, pattern, options, surely_runs=True)
    except ValueError:
        return None
    lengths = collections.Counter(len(run.times) for run in raw.runs)
    if len(raw.runs) - max(lengths.values()) < 2:
        return None
    raw.notes.append("The files differ in length, so each was taken as a run, and no snapshot.")
    return raw


def _named_like_snapshots(files: folder.Files, options: Options) -> bool:
    if not (any(map(folder.is_snapshot_time, files.param_names)) and files.paths[0].is_file()):
        return False
    if len(files.param_names) == 1 and not options.driven:
        # The snapshots would make one run, which is too few.
        return False
    runs = set(map(tuple, with_times_apart(files).params.tolist()))
    # Some run must have a second snapshot.
    return len(runs) < len(files.paths)


def _first_wanted(files: folder.Files, pattern: str, options: Options) -> tuple[Path, Path]:
    """A file and another, of its run if there is one. Those that `keep` leaves out may be broken,
    and must not be opened."""
    apart, paths = with_times_apart(files), files.paths
    # `keep` may suit only one of the two meanings of `{time}`. If neither, reading will say so.
    for meaning in (apart, files):
        with contextlib.suppress(ValueError):
            paths = folder.wanted(meaning, pattern, options).paths
            break
    run, (first, *others) = dict(zip(apart.paths, apart.params.tolist(), strict=True)), paths
    return first, min(others, key=lambda path: run[path] != run[first], default=first)


def _read_runs(files: folder.Files, where: str, options: Options, surely_runs: bool = False) -> Raw:
    """Unless `surely_runs`, a parameter that is called like a time casts doubt on the files."""
    files = folder.wanted(files, where, options)
    options.end_guess_if(any(map(counts_time, set(files.param_names) - {"t"})))
    if any(is_mesh(each) for path in files.paths for each in steps_matching(path)):
        return read_sweep(files, where, options)
    for path in files.paths:
        if not path.is_file():
            raise FileNotFoundError(
                f"{where} lists {path}, which is no file, OpenFOAM case or series of VTK files. "
                "Give the file of each run."
            )
    if options.steady:
        return read_steady_files(files, where, options)
    if files.times is not None:
        return read_snapshot_files(files, where, options)
    timed = [name for name in files.param_names if is_time(name)]
    hint = "If each file is one snapshot, give a pattern such as 'run_{rate}/w_{time}.csv'."
    try:
        raw = gather(files, where, options, partial(_read_file, single=True))
    except ValueError as error:
        raise (ValueError(f"{error} {hint}") if timed else error) from None
    if timed and not surely_runs:
        # The runs have been read, so a file that cannot be read as a snapshot is no error.
        with contextlib.suppress(ValueError):
            if not has_own_times(files.paths[0], options):
                raw.notes.append(f"{timed[0]!r} was taken as a parameter. {hint}")
    return raw


def _lists_files(path: Path, options: Options) -> bool:
    """A long table may be called runs.csv too."""
    lines = read_lines(path, options.encoding)[0] if path.is_file() else []
    return any(folder.FILE_COLUMN.search(text) for _, text in lines[:10])


def _read_file(path: Path, options: Options, single: bool) -> Raw:
    if options.steady and (is_workbook(path) or not array_format(path)):
        return _read_steady(path, options)
    designed = not single and (has_run_axis(options) or design_file(path, options))
    if designed and (is_workbook(path) or not array_format(path)):
        return read_with_design(path, options)
    if is_workbook(path):
        return read_workbook(path, options, single)
    return read_array_file(path, options, single) or _read_text(path, options, single)


def _read_steady(path: Path, options: Options) -> Raw:
    options.refuse("a table of steady runs", "axes")
    if design_file(path, options):
        raise ValueError(
            f"Steady runs take no design file. Copy the parameters into {path}, with a row a run, "
            "and name their columns with params=."
        )
    if not is_workbook(path) and comsol.comsol_header(read_lines(path, options.encoding)[0]):
        return _read_text(path, options, single=False)
    notes: list[str] = []
    table = only_table(path, dataclasses.replace(options, steady=False, axes=UPRIGHT), notes)
    table.notes[:0] = notes
    return read_steady_table(table, options)


def _read_text(path: Path, options: Options, single: bool) -> Raw:
    options.refuse("a text file", "sheets")
    lines, guess = read_lines(path, options.encoding)
    if header := comsol.comsol_header(lines):
        return comsol.read_comsol(lines, header, str(path), options)
    table = parse_table(lines, str(path), options, guess)
    return columns.single_run(table, options) if single else columns.long_table(table, options)
