"""From the variables of a file without times to steady runs."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...utils.memory import require_memory_to_read
from ..options import TABLE_FORMAT, Options, is_coordinate, is_counter, is_time, listing
from ..raw import Raw, fields_of, size_of, steady_run
from . import runs as array_files
from .on_disk import RunOnDisk
from .runs import loaded_runs, parameter_tables, require_equal_shapes, short_names
from .stored import Stored, Variable, as_list, checked, damage_reported
from .variables import find_all, hidden


def read_steady_arrays(variables: dict[str, Variable], where: str, options: Options) -> Raw:
    options.refuse("a file of arrays", "names", *TABLE_FORMAT)
    notes = [f"{where}: {note}" for note in hidden(variables)]
    named = partial(find_all, variables, where, notes)
    states, params = named("states", options.states), named("params", options.params)
    size = size_of([x for path, each in states for x in checked(each, f"{where}: {path!r}")])
    tables, layouts = parameter_tables(params, where), []
    for path, variable in states:
        runs, axes = _run_axis(variable, list(tables), options.axes, f"{where}: {path!r}")
        tables = {runs: tables[runs]}
        layouts.append((variable, axes))
    used = [x for _, variable in states + params for x in as_list(variable)]
    shapes = [np.delete(as_list(variable)[0].shape, list(axes)) for variable, axes in layouts]
    note_time(variables, used, shapes, options, notes)
    notes += [
        f"{path!r} {x.note}" for path, each in states + params for x in as_list(each) if x.note
    ]

    blocks = _on_disk(*layouts[0]) if size > array_files.LARGE and len(states) == 1 else None
    if blocks is None:
        require_memory_to_read(2 * size, where)
        with damage_reported(where):
            fields = [loaded_runs(*layout) for layout in layouts]
        require_equal_shapes([[run[None] for run in field] for field in fields], where)
        blocks = [np.hstack(run) for run in zip(*fields, strict=True)]
    pairs = enumerate(zip(tables[runs], blocks, strict=True))
    found = [steady_run(point, state, f"{where}, run {k}") for k, (point, state) in pairs]
    raw = Raw(found, steady=True, notes=notes)
    if options.states:
        raw.fields = fields_of(short_names(states), [int(math.prod(shape)) for shape in shapes])
    if options.params and len(params) == tables[runs].shape[1]:
        raw.param_names = short_names(params)
    return raw


def note_time(
    variables: dict[str, Variable],
    used: Sequence[Stored],
    shapes: Sequence[Any],
    options: Options,
    notes: list[str],
) -> None:
    """Says what could have been a time. `shapes` are those of one run's states."""
    lengths = [[length for length in shape if length > 1] for shape in shapes]
    taken, timed = set(map(id, used)), []
    for path, variable in variables.items():
        name, array = path.rpartition("/")[2], as_list(variable)[0]
        if id(array) in taken or math.prod(array.shape) < 2:
            options.end_guess_if(array.hides or (array.defect and is_time(name)))
        elif is_time(name):
            timed.append(path)
        elif not (is_coordinate(name) or is_counter(name)):
            # Whatever its name, a vector that is as long as a run may be its times.
            options.end_guess_if(any(set(each) & set(array.shape) for each in lengths))
    options.end_guess_if(timed or max(map(len, lengths)) > 1)
    if timed:
        notes.append(f"{listing(timed)} was left out: all the values of a run are its channels.")
    elif options.guessed and any(lengths):
        notes.append(
            "There are no times, so the runs were taken as steady. Confirm that with steady=True, "
            "or if each is a series in time, give time_step=."
        )


def _run_axis(
    variable: Variable, counts: list[int], axes: Sequence[str] | None, label: str
) -> tuple[int, tuple[int, ...]]:
    """The number of runs, and their axis unless each has an array of its own."""
    if isinstance(variable, list):
        held, fitting = f"is {len(variable)} arrays", []
        if len(variable) in counts:
            return len(variable), ()
    else:
        shape = variable.shape
        held, fitting = f"has shape {shape}", [k for k, n in enumerate(shape) if n in counts]
        if axes and "run" in axes and sum(length > 1 for length in shape) > 1:
            # One order serves several fields, though they differ in their channel axes.
            wanted = len(shape) - 1 if axes[-1] == "run" and len(axes) > 1 else axes.index("run")
            held, fitting = f"{held} as {list(axes)}", [k for k in fitting if k == wanted]
        if len(fitting) == 1:
            return shape[fitting[0]], (fitting[0],)
    if fitting:
        raise ValueError(
            f"{label} {held}, so it is not clear which axis counts the runs. Give "
            "axes=['run', 'channel'] or axes=['channel', 'run']."
        )
    raise ValueError(
        f"{label} {held}, and the other variables are for {counts[-1]} runs. Check that params= "
        "and states= name variables that belong together."
    )


def _on_disk(variable: Variable, axes: tuple[int, ...]) -> list[Any] | None:
    """The runs as views of the file, if it holds a run a row. MATLAB's axes lie in reverse."""
    if isinstance(variable, list) or variable.dataset is None or len(variable.shape) != 2:
        return None
    if axes != (int(variable.order == "F"),):
        return None
    return [RunOnDisk(variable.dataset, run) for run in range(variable.dataset.shape[0])]
