"""From the variables of a .npz, HDF5 or MATLAB file to runs."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from ...utils.memory import require_memory_to_read
from ..options import Options
from ..raw import Raw, array_runs, fields_of, size_of
from .axes import stacked_axes, time_axis
from .hdf5 import RunOnDisk
from .variables import Stored, Variable, checked, damage_reported, find

# HDF5 states of more bytes than this stay on disk if they can.
LARGE = 2**28
_USUAL = {
    "params": ["params", "parameters"],
    "times": ["times", "time", "t"],
    "states": ["states", "snapshots"],
}


def read_arrays(variables: dict[str, Variable], where: str, options: Options, single: bool) -> Raw:
    """`single` says that the file is one run, whose parameters come from elsewhere."""
    options.refuse("a file of arrays", "names", "delimiter", "decimal", "encoding")

    def named(option: str, keys: Any) -> list[tuple[str, Variable]]:
        choices = [[key] for key in keys] if keys else [_USUAL[option]]
        paths = [find(variables, names, option, where) for names in choices]
        return [(path, variables[path]) for path in paths]

    states = named("states", options.states)
    params = [] if single else named("params", options.params)
    tables = {1: np.empty((1, 0))} if single else _parameter_tables(params, where)
    times: Any = None
    if options.time_step is None:
        [(path, variable)] = named("times", None if options.times is None else [options.times])
        times = _times(variable, f"{where}: {path!r}")

    arrays = [array for path, each in states for array in checked(each, f"{where}: {path!r}")]
    size = size_of(arrays)
    layouts, notes = [], list[str]()
    for path, variable in states:
        variable = [variable] if single and isinstance(variable, Stored) else variable
        label = f"{where}: {path!r} has shape"
        runs, layout = _layout(variable, list(tables), times, options, label)
        tables = {runs: tables[runs]}
        layouts.append((variable, layout))

    on_disk = _on_disk(*layouts[0]) if size > LARGE and len(states) == 1 else None
    if on_disk is None:
        copied = len(states) > 1 or any(len(x.shape) > 3 or x.dtype.kind == "c" for x in arrays)
        require_memory_to_read((2.25 if copied else 1.25) * size, where)
    with damage_reported(where):
        fields = [on_disk] if on_disk else [_loaded(*each) for each in layouts]
    _require_equal_shapes(fields, where)
    blocks = [np.hstack(run) if len(run) > 1 else run[0] for run in zip(*fields, strict=True)]
    vectors = _per_run(times, runs, notes) or [
        (options.time_step or 1) * np.arange(run.shape[0]) for run in blocks
    ]
    raw = Raw(array_runs(tables[runs], vectors, blocks, where), notes=notes)
    if options.states:
        names = [path.rpartition("/")[2] for path, _ in states]
        raw.fields = fields_of(names, [field[0].shape[1] for field in fields])
    if options.params and len(params) == tables[runs].shape[1]:
        raw.param_names = [path.rpartition("/")[2] for path, _ in params]
    return raw


def _reals(variable: Variable, label: str) -> list[np.ndarray]:
    arrays = checked(variable, label)
    if any(array.dtype.kind == "c" for array in arrays):
        raise ValueError(f"{label} is complex, but times and parameters are real. Choose another.")
    require_memory_to_read(2 * size_of(arrays), label)
    with damage_reported(label):
        values = [np.atleast_1d(array.load().astype(float).squeeze()) for array in arrays]
    if max(value.ndim for value in values) > (1 if isinstance(variable, list) else 2):
        raise ValueError(
            f"{label} has shape {arrays[0].shape}. Give one vector a run, or a matrix."
        )
    return values


def _parameter_tables(
    params: list[tuple[str, Variable]], where: str
) -> dict[int, Float[np.ndarray, "run param"]]:
    """The parameters for each number of runs that their shapes allow."""
    choices = []
    for path, variable in params:
        values = _reals(variable, f"{where}: {path!r}")
        if len({value.shape for value in values}) > 1:
            raise ValueError(f"{where}: {path!r} differs in length. Give all runs the same ones.")
        table = np.array(values) if isinstance(variable, list) else values[0]
        table = table.reshape(len(table), -1)
        if not np.isfinite(table).all():
            raise ValueError(f"{where}: {path!r} holds NaN or infinity. Give finite parameters.")
        either = table.shape[1] > 1 and not isinstance(variable, list)
        choices.append({len(each): each for each in ([table.T, table] if either else [table])})
    counts = set.intersection(*map(set, choices))
    if not counts:
        raise ValueError(
            f"{where}: the variables in params= have {[max(each) for each in choices]} values. "
            "Each needs one value a run."
        )
    return {count: np.hstack([each[count] for each in choices]) for count in sorted(counts)}


def _times(variable: Variable, label: str) -> np.ndarray | list[np.ndarray]:
    values = _reals(variable, label)
    return values if isinstance(variable, list) else values[0]


def _per_run(times: Any, runs: int, notes: list[str]) -> list[np.ndarray]:
    """One vector of times a run, or none if the times do not fit this many runs."""
    if times is None or isinstance(times, list):
        return times if times and len(times) == runs else []
    if times.ndim == 1:
        return [times] * runs
    fitting = [table for table in (times, times.T) if len(table) == runs]
    rising = [table for table in fitting if not (np.diff(table) <= 0).any()]
    if len(rising) == 2:
        notes.append("The matrix of times is square; each row was taken as a run.")
    return list((rising or fitting or [[]])[0])


def _layout(
    variable: Variable, counts: list[int], times: Any, options: Options, label: str
) -> tuple[int, tuple[int, ...]]:
    """The number of runs, and the run and time axes (only the latter for one array a run)."""
    vectors = {count: _per_run(times, count, []) for count in counts}
    vectors = {count: each for count, each in vectors.items() if each or times is None}
    if not vectors or (isinstance(variable, list) and len(variable) not in vectors):
        shape = f"{len(variable)} arrays" if isinstance(variable, list) else variable.shape
        raise ValueError(
            f"{label} {shape}, and the parameters are for {counts[-1]} runs. The states, and the "
            "times unless they are one vector, need as many."
        )
    if isinstance(variable, list):
        runs, shapes = len(variable), [array.shape for array in variable]
        lengths: list[int | None] = [len(t) for t in vectors[runs]] or [None] * runs
        return runs, (time_axis(shapes, lengths, options.axes, label),)
    sizes = {count: {len(t) for t in each} for count, each in vectors.items()}
    if any(len(each) > 1 for each in sizes.values()):
        raise ValueError(f"{label} {variable.shape}, but the times differ in length. Match them.")
    common = {count: min(each, default=None) for count, each in sizes.items()}
    axes = stacked_axes(variable.shape, common, options.axes, label)
    return variable.shape[axes[0]], axes


def _on_disk(variable: Variable, axes: tuple[int, ...]) -> list[Any] | None:
    """The runs as views of the file, if it holds them as (run,) time, channel."""
    arrays = variable if isinstance(variable, list) else [variable]
    for array in arrays:
        stored = tuple(len(axes) - axis for axis in axes) if array.order == "F" else axes
        in_order = len(array.shape) == len(axes) + 1 and stored == tuple(range(len(axes)))
        if array.dataset is None or not in_order:
            return None
    if isinstance(variable, list):
        return [array.dataset for array in variable]
    return [RunOnDisk(variable.dataset, run) for run in range(len(variable.dataset))]


def _loaded(variable: Variable, axes: tuple[int, ...]) -> list[np.ndarray]:
    def arranged(array: Stored) -> np.ndarray:
        rest = [axis for axis in range(len(array.shape)) if axis not in axes]
        values = array.load().transpose(*axes, *(rest[::-1] if array.order == "F" else rest))
        return values.reshape(*values.shape[: len(axes)], math.prod(values.shape[len(axes) :]))

    return list(map(arranged, variable) if isinstance(variable, list) else arranged(variable))


def _require_equal_shapes(fields: list[list[Any]], where: str) -> None:
    for field in fields:
        for run, states in enumerate(field):
            expected = (fields[0][run].shape[0], field[0].shape[1])
            if states.shape != expected:
                raise ValueError(
                    f"{where}, run {run} has {states.shape} times and channels, not {expected}. "
                    "All runs need the same channels, and all fields the same times."
                )
