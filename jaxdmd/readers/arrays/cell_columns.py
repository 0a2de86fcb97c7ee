"""MATLAB cell arrays with a row a run, such as {t1, X1; t2, X2}, or with a column a run."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...utils.memory import require_memory_to_read
from ..options import Options
from ..raw import size_of
from .stored import Stored, Variable, damage_reported, in_memory
from .variables import USUAL, look_up

_PART = re.compile(r"(.+)\{\s*(?::\s*,\s*(?P<column>\d+)|(?P<row>\d+)\s*,\s*:)\s*\}")

# The columns or the rows of a cell array, by the names that MATLAB has for them.
Lines = dict[str, list[Any]]


class _Roles(NamedTuple):
    states: str
    times: str | None
    params: list[str]


def with_cell_columns(
    variables: dict[str, Variable], where: str, options: Options, single: bool, notes: list[str]
) -> dict[str, Variable]:
    """Adds the columns that the options name, and takes a cell array given as states apart."""
    variables = dict(variables)
    for option in ("params", "times", "states", "controls"):
        keys = getattr(options, option)
        for key in map(str, [keys] if option == "times" else keys or ()):
            if (part := _PART.fullmatch(key)) and (
                path := look_up(variables, [part[1]], option, where)
            ):
                columns, rows = _lines(variables[path], "", single)
                line = (columns | rows).get(re.sub(r"\s", "", key[len(part[1]) :]))
                if line and all(isinstance(item, Stored) for item in line):
                    variables[key] = line
    if len(options.states or ()) > 1:
        return variables
    path = look_up(variables, list(options.states or USUAL["states"]), "states", where)
    if path is None:
        return variables
    with damage_reported(f"{where}: {path!r}"):
        readings = [
            (lines, roles)
            for lines in _lines(variables[path], path, single)
            for roles in _possible_roles(lines, where)
        ]
    # Anything else is left to the user, whom the defect of the variable tells how to choose.
    if len(readings) == 1:
        [(lines, roles)] = readings
        used = {roles.states: "states"}
        variables[path] = lines[roles.states]
        if roles.times and (options.times, options.time_step) == (None, None):
            variables["times"], used[roles.times] = lines[roles.times], "times"
        given = single or options.params is not None
        if roles.params and not (given or look_up(variables, USUAL["params"], "params", where)):
            runs = zip(*(lines[name] for name in roles.params), strict=True)
            variables["params"] = [in_memory(np.hstack([_flat(x) for x in run])) for run in runs]
            used |= dict.fromkeys(roles.params, "params")
        told = ", ".join(f"{name} gave the {role}" for name, role in used.items())
        notes.append(f"Of the {len(lines)} parts of the cell array, {told}.")
    return variables


def _lines(variable: Variable, name: str, single: bool) -> tuple[Lines, Lines]:
    # In a file of one run, a vector of cells cannot be one cell a run.
    rows = [variable] * single if isinstance(variable, list) else variable.rows or []
    columns = zip(*rows, strict=True)
    return (
        {f"{name}{{:,{k}}}": list(line) for k, line in enumerate(columns, 1)},
        {f"{name}{{{k},:}}": line for k, line in enumerate(rows, 1)},
    )


def _possible_roles(lines: Lines, where: str) -> list[_Roles]:
    """One line is the states and at most one the times; the rest are parameters or labels."""
    numeric = {
        name: line
        for name, line in lines.items()
        if any(not isinstance(item, Stored) or item.is_numeric for item in line)
    }
    items = [item for line in numeric.values() for item in line]
    if len(lines) < 2 or not all(isinstance(x, Stored) and x.is_numeric for x in items):
        return []
    arrays = [name for name, line in numeric.items() if any(_size(x) > 1 for x in line)]
    if len(arrays) == 1:
        return [_Roles(arrays[0], None, [name for name in numeric if name not in arrays])]
    found = []
    for times in (name for name in arrays if all(map(_is_vector, numeric[name]))):
        lengths = [_size(item) for item in numeric[times]]
        others = [name for name in arrays if name != times]
        series = [
            name
            for name in others
            if all(n in x.shape for n, x in zip(lengths, numeric[name], strict=True))
        ]
        params = [name for name in numeric if name not in (times, *series)]
        vectors = all(_is_vector(item) for name in params for item in numeric[name])
        if len(series) == 1 and vectors and all(_rises(x, where) for x in numeric[times]):
            found.append(_Roles(series[0], times, params))
    return found


def _size(array: Stored) -> int:
    return int(np.prod(array.shape))


def _is_vector(array: Stored) -> bool:
    return array.dtype.kind != "c" and _size(array) == max(array.shape, default=1)


def _flat(array: Stored) -> np.ndarray:
    return array.load().ravel().astype(float)


def _rises(array: Stored, where: str) -> bool:
    """Solvers repeat a time at an event."""
    require_memory_to_read(3 * size_of([array]), where)
    values = _flat(array)
    return bool(values[-1] > values[0] and (np.diff(values) >= 0).all())
