"""From the variables of a NumPy, HDF5 or MATLAB file to runs."""

import dataclasses
import itertools
import math
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from ...utils.memory import require_memory_to_read
from ..options import TABLE_FORMAT, Options
from ..origins import from_like_dates, in_one_unit
from ..raw import Raw, array_runs, fields_of, numbered_names, size_of
from .axes import stacked_axes, time_axis
from .cell_columns import with_cell_columns
from .on_disk import Field, FlatRun, RunOnDisk
from .stored import Stored, Variable, as_list, checked, damage_reported
from .variables import USUAL, find_all, hidden, look_up

# States of more bytes than this stay on disk if they can.
LARGE = 2**28
# The memory that loading takes beside the states and any copy of them, as a share of their size.
_HEADROOM = 0.25


def read_arrays(variables: dict[str, Variable], where: str, options: Options, single: bool) -> Raw:
    """`single` says that the file is one run, whose parameters come from elsewhere."""
    options.refuse("a file of arrays", "names", *TABLE_FORMAT)
    notes = [f"{where}: {note}" for note in hidden(variables)]
    variables = with_cell_columns(variables, where, options, single, notes)

    named = partial(find_all, variables, where, notes)
    states = named("states", options.states)
    arrays = [array for path, each in states for array in checked(each, f"{where}: {path!r}")]
    controls = named("controls", options.controls) if options.controls else []
    params = (
        named("params", options.params) if _has_params(variables, where, options, single) else []
    )
    series = [variable for _, variable in states + controls]
    # The parameters for each number of runs that is still possible. Each layout narrows them.
    tables = parameter_tables(params, where) if params else _without_parameters(series)
    times: Any = None
    clock: list[Stored] = []
    used = list(params)
    if options.time_step is None:
        [(path, variable)] = named("times", None if options.times is None else [options.times])
        times, clock = _times(variable, f"{where}: {path!r}"), as_list(variable)
        used.append((path, variable))

    size = size_of(arrays)
    _check_controls(controls, states, where)
    layouts = []
    if single or (options.driven and 1 in tables and not _has_run_axis(series, times, options)):
        if not (single or params or options.axes) and _may_be_runs(series):
            notes.append(f"{where} was taken as one run. If it holds several, give axes=.")
        single, tables = True, {1: tables[1]}
    for path, variable in states + controls:
        variable = [variable] if single and isinstance(variable, Stored) else variable
        label = f"{where}: {path!r} has shape"
        runs, layout = _layout(variable, list(tables), times, options, label)
        tables = {runs: tables[runs]}
        if options.faults != "drop":
            with damage_reported(where):
                variable = _from_rest(variable, layout)
        layouts.append((variable, layout))
        used.append((path, variable))
    notes += [f"{path!r} {x.note}" for path, each in used for x in as_list(each) if x.note]
    if runs > 1 and not params and options.params is None:
        notes.append(f"{where} was read without parameters. Name any with params=.")

    with damage_reported(where):
        on_disk = _on_disk(*layouts[0]) if size > LARGE and len(states) == 1 else None
    if on_disk is None:
        copied = len(states) > 1 or any(len(x.shape) > 3 or x.dtype.kind == "c" for x in arrays)
        require_memory_to_read(((2 if copied else 1) + _HEADROOM) * size, where)
    with damage_reported(where):
        fields = [on_disk] if on_disk else [loaded_runs(*each) for each in layouts[: len(states)]]
        signals = [loaded_runs(*each) for each in layouts[len(states) :]]
    require_equal_shapes(fields + signals, where)
    blocks = [np.hstack(run) if len(run) > 1 else run[0] for run in zip(*fields, strict=True)]
    vectors = _per_run(times, runs, notes) or [
        (options.time_step or 1) * np.arange(run.shape[0]) for run in blocks
    ]
    joined = [np.hstack(run).astype(float) for run in zip(*signals, strict=True)]
    raw = Raw(array_runs(tables[runs], vectors, blocks, where, joined), notes=notes)
    if clock:
        pairs = zip(raw.runs, itertools.cycle(clock))
        scaled = [dataclasses.replace(run, scale=array.scale) for run, array in pairs]
        raw.runs = from_like_dates(in_one_unit(scaled, notes), options.time_origin, notes)
    if options.states:
        raw.fields = fields_of(short_names(states), [field[0].shape[1] for field in fields])
    if controls:
        raw.control_names = numbered_names(short_names(controls), [u[0].shape[1] for u in signals])
    if options.params and len(params) == tables[runs].shape[1]:
        raw.param_names = short_names(params)
    return raw


def short_names(named: list[tuple[str, Variable]]) -> list[str]:
    return [path.rpartition("/")[2] for path, _ in named]


def _has_params(variables: dict[str, Variable], where: str, options: Options, single: bool) -> bool:
    if single or options.params is not None:
        return bool(options.params)
    return not options.driven or look_up(variables, USUAL["params"], "params", where) is not None


def _check_controls(
    controls: list[tuple[str, Variable]], states: list[tuple[str, Variable]], where: str
) -> None:
    taken = [path for path, _ in states]
    for path, variable in controls:
        label = f"{where}: {path!r}"
        if path in taken:
            raise ValueError(f"{label} is named twice. Check states= and controls=.")
        arrays = checked(variable, label)
        if any(array.dtype.kind == "c" for array in arrays):
            raise ValueError(f"{label} is complex, but controls are real. Save its two parts.")
        require_memory_to_read(3 * size_of(arrays), label)
        taken.append(path)


def _without_parameters(series: list[Variable]) -> dict[int, Float[np.ndarray, "run 0"]]:
    """Like `parameter_tables`, where only the states and controls tell the number of runs."""
    counts = [{len(each)} if isinstance(each, list) else set(each.shape) for each in series]
    # One run needs no axis. `_has_run_axis` decides on that.
    return {count: np.empty((count, 0)) for count in sorted({1, *set.intersection(*counts)})}


def _has_run_axis(series: list[Variable], times: Any, options: Options) -> bool:
    if isinstance(times, list) or any(isinstance(each, list) for each in series):
        return True
    if options.axes is not None:
        return "run" in options.axes
    return np.ndim(times) > 1 or any(len(shape) > 2 for shape in _shapes(series))


def _may_be_runs(series: list[Variable]) -> bool:
    """Matrices of one shape are (time, channel), but could as well be (run, time)."""
    shapes = {tuple(sorted(shape)) for shape in _shapes(series)}
    return len(shapes) == 1 and sum(length > 1 for length in min(shapes)) == 2


def _shapes(series: list[Variable]) -> list[tuple[int, ...]]:
    return [each.shape for each in series if isinstance(each, Stored)]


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


def parameter_tables(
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
            f"{label} {shape}, and the other variables are for {counts[-1]} runs. The states, any "
            "controls, and the times unless they are one vector, need as many."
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


def _from_rest(variable: Variable, axes: tuple[int, ...]) -> Variable:
    arrays = [(x.from_rest and x.from_rest(axes)) or x for x in as_list(variable)]
    return arrays if isinstance(variable, list) else arrays[0]


def _on_disk(variable: Variable, axes: tuple[int, ...]) -> list[Any] | None:
    """The runs as views of the file, if it can be mapped or holds (run,) time, channel."""
    arrays = as_list(variable)
    if all(array.mapped for array in arrays):
        return [run for array in arrays for run in _mapped(array, axes)]
    for array in arrays:
        # MATLAB's axes lie in the file in reverse.
        stored = tuple(len(axes) - axis for axis in axes) if array.order == "F" else axes
        in_order = len(array.shape) == len(axes) + 1 and stored == tuple(range(len(axes)))
        if array.dataset is None or not in_order:
            return None
    if isinstance(variable, list):
        return [array.dataset for array in variable]
    return [RunOnDisk(variable.dataset, run) for run in range(variable.dataset.shape[0])]


def _mapped(array: Stored, axes: tuple[int, ...]) -> list[FlatRun]:
    def arranged() -> np.ndarray:
        # Mapped anew for each block, since pages that stay mapped count as the process's memory.
        return np.moveaxis((array.mapped or array.load)(), axes, range(len(axes)))

    def read(run: tuple[int, ...], index: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(arranged()[run][index])

    shape, split = arranged().shape, len(axes) - 1
    runs = np.ndindex(shape[:split])
    return [FlatRun([Field(shape[split:], array.dtype, partial(read, run))]) for run in runs]


def loaded_runs(variable: Variable, axes: tuple[int, ...]) -> list[np.ndarray]:
    def arranged(array: Stored) -> np.ndarray:
        rest = [axis for axis in range(len(array.shape)) if axis not in axes]
        values = array.load().transpose(*axes, *(rest[::-1] if array.order == "F" else rest))
        return values.reshape(*values.shape[: len(axes)], math.prod(values.shape[len(axes) :]))

    return list(map(arranged, variable) if isinstance(variable, list) else arranged(variable))


def require_equal_shapes(fields: list[list[Any]], where: str) -> None:
    for field in fields:
        for run, states in enumerate(field):
            expected = (fields[0][run].shape[0], field[0].shape[1])
            if states.shape != expected:
                raise ValueError(
                    f"{where}, run {run} has {states.shape} times and channels, not {expected}. "
                    "All runs need the same channels, and all variables the same times."
                )
