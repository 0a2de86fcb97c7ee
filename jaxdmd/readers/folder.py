"""One file a run, with parameters from a `runs.csv` or from the names of the files."""

import dataclasses
import glob
import os
import re
from pathlib import Path

import numpy as np

from .meshes.formats import is_run, steps_matching
from .meshes.openfoam import MARKER
from .options import Options, is_time, listing, pick_all, without_units
from .raw import kept
from .tables.index import index_table, parameter_columns
from .tables.run_labels import run_labels
from .tables.table import Table
from .tables.text import read_lines

INDEX = "runs.csv"
PLACEHOLDER = re.compile(r"\{([^{}/\\]+)\}")
_VALUE = r"[-+]?(?:\d+(?:[.,p]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
FILE_COLUMN = re.compile(r"\b(file([ _]?name)?|path)\b", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Files:
    paths: list[Path]
    params: np.ndarray
    param_names: list[str]
    notes: list[str]
    # Of each file, where it is one snapshot.
    times: np.ndarray | None = None


def find_index(folder: Path) -> Path:
    names = sorted(entry.name for entry in folder.iterdir())
    for name in names:
        if name.casefold() == INDEX:
            return folder / name
    raise ValueError(
        f"{folder} has no {INDEX} to give the parameters. Write one, with a column 'file' and a "
        "column a parameter, or give a pattern of file names such as "
        f"'{folder / 'run_{rate}.csv'}'. The folder holds {listing(names) or 'nothing'}."
    )


def listed_paths(index: Path, options: Options) -> list[Path]:
    return _index(index, options)[2]


def _index(index: Path, options: Options) -> tuple[Table, int, list[Path]]:
    """The table, its column of files, and their paths."""
    lines, guess = read_lines(index, options.encoding)
    table = index_table(lines, str(index), FILE_COLUMN, options, guess)
    column = next((k for k, name in enumerate(table.names) if FILE_COLUMN.fullmatch(name)), None)
    if column is None:
        raise ValueError(f"{index} has the columns {listing(table.names)}. Call one 'file'.")
    cells = table.cells[:, column]
    return table, column, [index.parent / without_marker(x.replace("\\", "/")) for x in cells]


def listed_files(index: Path, options: Options) -> Files:
    table, column, paths = _index(index, options)
    # For runs in time, such a column has always been a parameter.
    columns = parameter_columns(table, column, options, run_labels(table) if options.steady else ())
    rows: dict[Path, int] = {}
    for row, path in enumerate(paths):
        if not (path.exists() or steps_matching(path)):
            raise FileNotFoundError(
                f"{index}, line {table.lines[row]}: there is no file {path}. Correct the name, "
                "which is relative to the folder."
            )
        if rows.setdefault(path, row) < row:
            table.refuse(row, column, "is listed twice. Give each run its own file")
    params = table.parameters(columns)
    return Files(paths, params, without_units([table.names[k] for k in columns]), table.notes)


def without_marker(name: str) -> str:
    """`case.foam` is an empty file that stands for its folder, so a case need not have it."""
    folder, file = os.path.split(name)
    return folder if folder and file.endswith(MARKER) and not PLACEHOLDER.search(file) else name


def matching_files(pattern: str, options: Options) -> Files:
    pattern = os.path.normpath(without_marker(pattern))
    slots = PLACEHOLDER.findall(pattern)
    if re.search(r"[*}]\{|\}\*", pattern):
        raise ValueError(
            f"In {pattern} it is not clear where a number starts or ends. Put the text that "
            "separates them between a {parameter} and the next * or {parameter}."
        )
    candidates, exact = _candidates(pattern)
    # Among cases, a folder that is none is a run that failed, and must not go unnoticed.
    if not any(os.path.isdir(name) and is_run(Path(name)) for name in candidates):
        candidates = [name for name in candidates if os.path.isfile(name)]
    names = list(dict.fromkeys(slots))
    found, skipped = [], []
    for name in candidates:
        match = re.fullmatch(exact, name)
        values = [float(re.sub("[,p]", ".", text)) for text in match.groups()] if match else []
        point = dict(zip(slots, values, strict=False))
        # A parameter that comes twice in the pattern must have one value.
        if match and [point[slot] for slot in slots] == values:
            found.append((list(point.values()), Path(name)))
        else:
            skipped.append(name)
    if not found:
        near = f" It nearly matches {listing(skipped[:3])}." if skipped else ""
        raise FileNotFoundError(
            f"No file matches {pattern}.{near} A {{parameter}} stands for a number, and * for "
            "any other text."
        )
    found.sort()
    chosen = pick_all(options.params, names, pattern, "parameter")
    if options.params is not None:
        chosen += [k for k, name in enumerate(names) if is_snapshot_time(name) and k not in chosen]
    notes = [f"Left out, as they do not fit the pattern: {listing(skipped)}."] if skipped else []
    if empty := _folders_without_run(pattern, candidates):
        notes.append(f"Left out, as they hold nothing that fits the pattern: {listing(empty)}.")
    params = np.array([point for point, _ in found])[:, chosen]
    return Files([path for _, path in found], params, [names[k] for k in chosen], notes)


def is_snapshot_time(placeholder: str) -> bool:
    """`{t}` is a thickness or a temperature as often."""
    return is_time(placeholder) and placeholder != "t"


def _candidates(pattern: str) -> tuple[list[str], str]:
    """The names that fit with any text for a parameter, and the expression that wants numbers."""
    pieces = [text.split("*") for text in PLACEHOLDER.split(pattern)[::2]]
    names = sorted(glob.glob("*".join("*".join(map(glob.escape, p)) for p in pieces)))
    return names, f"({_VALUE})".join(".*?".join(map(re.escape, piece)) for piece in pieces)


def fitting_paths(pattern: str) -> list[Path]:
    names, exact = _candidates(os.path.normpath(without_marker(pattern)))
    return [Path(name) for name in names if re.fullmatch(exact, name)]


def _folders_without_run(pattern: str, files: list[str]) -> list[str]:
    """Those named after parameters, in which the solver failed before it wrote anything."""
    holders = {parent for name in files for parent in (Path(name), *Path(name).parents)}
    for folder in Path(pattern).parents:
        if PLACEHOLDER.search(folder.name):
            fitting = filter(Path.is_dir, fitting_paths(str(folder)))
            return [str(path) for path in fitting if path not in holders]
    return []


def wanted(files: Files, where: str, options: Options) -> Files:
    """Files that are not wanted are never opened, so they may be broken."""
    chosen = np.flatnonzero(kept(files.params, files.param_names, options.keep, where))
    paths = [files.paths[index] for index in chosen]
    times = None if files.times is None else files.times[chosen]
    return dataclasses.replace(files, paths=paths, params=files.params[chosen], times=times)
