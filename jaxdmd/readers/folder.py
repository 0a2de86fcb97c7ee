"""One file a run, with parameters from a `runs.csv` or from the names of the files."""

import dataclasses
import glob
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..utils.memory import require_memory_to_read
from .meshes.formats import is_run, steps_matching
from .meshes.openfoam import MARKER
from .options import (
    OR_DRIVEN,
    Options,
    is_counter,
    listing,
    pick_all,
    plain,
    split_unit,
    without_units,
)
from .raw import Raw, Run, kept, size_of
from .tables.table import parse_table, table_of_text
from .tables.text import Line, read_lines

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


def listed_files(index: Path, options: Options) -> Files:
    lines, guess = read_lines(index, options.encoding)
    table = table_of_text(lines, str(index), FILE_COLUMN) or parse_table(
        lines, str(index), Options(decimal=_fallback_mark(lines, options)), guess
    )
    column = next((k for k, name in enumerate(table.names) if FILE_COLUMN.fullmatch(name)), None)
    if column is None:
        raise ValueError(f"{index} has the columns {listing(table.names)}. Call one 'file'.")
    columns = pick_all(options.params, table.names, str(index))
    if options.params is None:
        others = [k for k in columns if k != column]
        columns = [k for k in others if not (table.is_text(k) or is_counter(table.names[k]))]
        if unused := [table.names[k] for k in others if k not in columns]:
            table.notes.append(f"{index}: left out as labels: {listing(unused)}.")
    if not (columns or options.driven):
        raise ValueError(
            f"{index} has no parameter. Add a column of numbers, or give params=. {OR_DRIVEN}"
        )
    cells = table.cells[:, column]
    paths = [index.parent / without_marker(cell.replace("\\", "/")) for cell in cells]
    for row, path in enumerate(paths):
        if not (path.exists() or steps_matching(path)):
            raise FileNotFoundError(
                f"{index}, line {table.lines[row]}: there is no file {path}. Correct the name, "
                "which is relative to the folder."
            )
        if paths.index(path) < row:
            table.refuse(row, column, "is listed twice. Give each run its own file")
    params = table.parameters(columns)
    return Files(paths, params, without_units([table.names[k] for k in columns]), table.notes)


def without_marker(name: str) -> str:
    """`case.foam` is an empty file that stands for its folder, so a case need not have it."""
    folder, file = os.path.split(name)
    return folder if folder and file.endswith(MARKER) and not PLACEHOLDER.search(file) else name


def _fallback_mark(lines: list[Line], options: Options) -> str | None:
    """The index is typed by hand, so it may not share the decimal mark of the instrument."""
    try:
        parse_table(lines, INDEX, Options())
    except ValueError:
        return options.decimal
    return None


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
    notes = [f"Left out, as they do not fit the pattern: {listing(skipped)}."] if skipped else []
    if empty := _folders_without_run(pattern, candidates):
        notes.append(f"Left out, as they hold nothing that fits the pattern: {listing(empty)}.")
    params = np.array([point for point, _ in found])[:, chosen]
    return Files([path for _, path in found], params, [names[k] for k in chosen], notes)


def _candidates(pattern: str) -> tuple[list[str], str]:
    """The names that fit with any text for a parameter, and the expression that wants numbers."""
    pieces = [text.split("*") for text in PLACEHOLDER.split(pattern)[::2]]
    names = sorted(glob.glob("*".join("*".join(map(glob.escape, p)) for p in pieces)))
    return names, f"({_VALUE})".join(".*?".join(map(re.escape, piece)) for piece in pieces)


def _folders_without_run(pattern: str, files: list[str]) -> list[str]:
    """Those named after parameters, in which the solver failed before it wrote anything."""
    holders = {parent for name in files for parent in (Path(name), *Path(name).parents)}
    for folder in Path(pattern).parents:
        if PLACEHOLDER.search(folder.name):
            names, exact = _candidates(str(folder))
            fitting = (name for name in names if re.fullmatch(exact, name) and os.path.isdir(name))
            return [name for name in fitting if Path(name) not in holders]
    return []


def wanted(files: Files, where: str, options: Options) -> Files:
    """Files that are not wanted are never opened, so they may be broken."""
    chosen = np.flatnonzero(kept(files.params, files.param_names, options.keep, where))
    paths = [files.paths[index] for index in chosen]
    return dataclasses.replace(files, paths=paths, params=files.params[chosen])


def gather(
    files: Files, where: str, options: Options, read_run: Callable[[Path, Options], Raw]
) -> Raw:
    paths, options = files.paths, dataclasses.replace(options, params=None)
    first = read_run(paths[0], options)
    if isinstance(first.runs[0].states, np.ndarray):
        growth = sum(path.stat().st_size for path in paths) / paths[0].stat().st_size
        require_memory_to_read(growth * size_of([first.runs[0].states]), where)
    runs: list[Run] = []
    notes = list(files.notes)
    for path, params in zip(paths, files.params, strict=True):
        raw = read_run(path, options) if runs else first
        if len(raw.runs) != 1:
            raise ValueError(f"{path} holds {len(raw.runs)} runs. Read it by itself.")
        runs.append(dataclasses.replace(_aligned(raw, first, path, paths[0]), params=params))
        notes += raw.notes
    return dataclasses.replace(first, runs=runs, param_names=files.param_names, notes=notes)


def _aligned(raw: Raw, first: Raw, path: Path, first_path: Path) -> Run:
    """A file's run, with the channels and the controls in the order of the first run."""
    run, files = raw.runs[0], (path, first_path)
    if (run.controls is None, raw.vary_initial) != (
        first.runs[0].controls is None,
        first.vary_initial,
    ):
        raise ValueError(
            f"Only one of {path} and {first_path} has controls or varied initial states. Save all "
            "runs alike."
        )
    channels = _order(raw.channel_names, first.channel_names, "channels", "states", *files)
    controls = _order(raw.control_names, first.control_names, "controls", "controls", *files)
    if raw.channel_names != first.channel_names:
        run = dataclasses.replace(run, states=run.states[:, channels])
    if controls and run.controls is not None:
        run = dataclasses.replace(run, controls=run.controls[:, controls])
    if raw.units and first.units:
        order = [*channels, *(len(channels) + index for index in controls)]
        units = [raw.units[0], *(raw.units[1 + index] for index in order)]
        names = ["time", *(first.channel_names or ()), *(first.control_names or ())]
        for name, unit, expected in zip(names, units, first.units, strict=True):
            if unit and expected and unit != expected:
                raise ValueError(
                    f"{path} gives {name!r} in {unit}, but {first_path} in {expected}. Convert "
                    "one of them."
                )
    return run


def _order(
    names: Sequence[str] | None,
    first_names: Sequence[str] | None,
    kind: str,
    option: str,
    path: Path,
    first_path: Path,
) -> list[int]:
    """Where each of the first file's columns is in this one."""
    ours, theirs = list(names or ()), list(first_names or ())
    if ours == theirs:
        return list(range(len(ours)))
    for spelling in (lambda name: split_unit(name)[0], plain):
        have, want = ([spelling(name) for name in each] for each in (ours, theirs))
        if sorted(have) == sorted(want) and len(set(have)) == len(have):
            positions = {name: index for index, name in enumerate(have)}
            return [positions[name] for name in want]
    raise ValueError(
        f"{path} has the {kind} {listing(ours)}, but {first_path} has {listing(theirs)}. "
        f"Choose the shared ones with {option}=, or name all columns alike with names=."
    )
