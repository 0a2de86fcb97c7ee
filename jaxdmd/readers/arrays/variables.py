"""The arrays in a file, by name, not yet read."""

import contextlib
import dataclasses
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..options import listing, plain


@dataclasses.dataclass(frozen=True)
class Stored:
    """An array whose shape is known before its values are read."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    # The order in which the axes of a mesh are flattened: MATLAB's own is "F".
    order: str = "C"
    # The HDF5 dataset, if blocks of it can be read as they are.
    dataset: Any = None
    # Why it cannot be read, with the remedy.
    defect: str = ""


# One array, or one array a run.
Variable = Stored | list[Stored]


def unreadable(defect: str) -> Stored:
    return Stored((), np.dtype(object), lambda: np.empty(()), defect=defect)


def in_memory(values: Any, order: str = "C") -> Stored:
    array = np.asarray(values)
    return Stored(array.shape, array.dtype, lambda: array, order)


@contextlib.contextmanager
def damage_reported(where: str) -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file, and none names it."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(
            f"{where} cannot be read ({error or type(error).__name__}). It is damaged, cut short "
            "or still being written: save it again."
        ) from error


def npz_tree(path: Path, closing: contextlib.ExitStack) -> dict[str, Stored]:
    archive = closing.enter_context(zipfile.ZipFile(path))

    def load(member: str) -> np.ndarray:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    tree = {}
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as stream:
            first = np.lib.format.read_magic(stream) == (1, 0)
            formats = np.lib.format
            header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
            shape, _, dtype = header(stream)
        tree[member.removesuffix(".npy")] = (
            unreadable(
                "holds pickled objects, which are never loaded since they can run code. Save runs "
                "of unequal length as states_0, states_1, ... and times_0, times_1, ..."
            )
            if dtype.hasobject
            else Stored(shape, dtype, partial(load, member))
        )
    return tree


def flattened(tree: dict[str, Any]) -> dict[str, Variable]:
    """Variables by path. Cells, struct arrays and numbered names give one array a run."""
    found: dict[str, Variable] = {}
    for name, node in {**_numbered(tree), **tree}.items():
        for rest, variable in _leaves(node).items():
            found[f"{name}/{rest}".strip("/")] = variable
    return found


def _leaves(node: Any) -> dict[str, Variable]:
    if isinstance(node, Stored):
        return {"": node}
    if isinstance(node, dict):
        return flattened(node)
    runs: list[dict[str, Any]] = [_leaves(item) for item in node]
    return {
        name: [run[name] for run in runs]
        if all(isinstance(run.get(name), Stored) for run in runs)
        else unreadable("has parts that differ in kind. Give it one array for every run.")
        for name in (runs[0] if runs else ())
    }


def _numbered(tree: dict[str, Any]) -> dict[str, list[Any]]:
    series: dict[str, list[tuple[int, str]]] = {}
    for name in tree:
        if match := re.fullmatch(r"(\D*?)[_ -]?(\d+)", name):
            series.setdefault(match[1], []).append((int(match[2]), name))
    return {
        stem: [tree[name] for _, name in sorted(members)]
        for stem, members in series.items()
        if len(members) > 1
    }


def look_up(
    variables: dict[str, Variable], names: list[Any], option: str, where: str
) -> str | None:
    """The path of the variable that has the first of these names, at any depth."""
    for name in map(str, names):
        for spelling in (str, plain) if len(name) > 1 else (str,):
            wanted = spelling(name.replace(".", "/").strip("/"))
            paths = {path: spelling(path.replace(".", "/")) for path in variables}
            found = [path for path, text in paths.items() if text == wanted]
            found = found or [path for path, text in paths.items() if text.endswith(f"/{wanted}")]
            # The members of a numbered series are in its list already.
            lists = [path for path in found if isinstance(variables[path], list)]
            members = [member for path in lists for member in _as_list(variables[path])]
            listed = {id(member) for member in members}
            found = [path for path in found if id(variables[path]) not in listed]
            if len(found) > 1:
                raise ValueError(f"{where} holds {listing(found)}. Choose one with {option}=.")
            if found:
                return found[0]
    return None


def find(variables: dict[str, Variable], names: list[Any], option: str, where: str) -> str:
    """Like `look_up`, for a variable that must be there."""
    if (found := look_up(variables, names, option, where)) is not None:
        return found
    held = [f"{path} {_described(variable)}" for path, variable in variables.items()]
    step = ", or give time_step=" if option == "times" else ""
    raise ValueError(
        f"{where} has no variable {names[0]!r}. It holds {listing(held) or 'no arrays'}. Name the "
        f"right one with {option}={step}."
    )


def checked(variable: Variable, label: str) -> list[Stored]:
    """The arrays of a variable, once it is known that they hold numbers."""
    for array in _as_list(variable):
        if array.defect or array.dtype.kind not in "fciub" or 0 in array.shape:
            held = "is empty" if 0 in array.shape else f"holds {array.dtype}, not numbers"
            raise ValueError(f"{label} {array.defect or f'{held}. Choose another variable.'}")
    return _as_list(variable)


def _as_list(variable: Variable) -> list[Stored]:
    return variable if isinstance(variable, list) else [variable]


def _described(variable: Variable) -> str:
    return f"({len(variable)} arrays)" if isinstance(variable, list) else str(variable.shape)
