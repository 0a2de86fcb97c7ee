"""From `--controls` and `--initial` to a driven model whose history is fixed."""

import argparse
import math
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..model import Model
from ..model.names import channel_identifiers
from ..readers.options import Options, listing
from ..readers.tables.queries import QueryTable, read_controls, read_initial
from ..utils.formatting import told_apart
from ..utils.memory import require_memory
from ..utils.warnings import DataWarning, warn
from .flags import TABLE_OPTIONS, given, messages_with_flags
from .query import ENDLESS

# The share of a step by which the times of two files may differ, through rounding.
_SLACK = 1e-3
# What a simulated step keeps in memory, generously: its time and its reduced coordinates.
_STEP_BYTES = 1000


def with_history(
    model: Model, point: Float[np.ndarray, " param"], arguments: argparse.Namespace
) -> tuple[Model, Float[np.ndarray, " time"] | None]:
    """A model that needs only a point and times, and the times of its history if it has one."""
    _check_flags(model, arguments)
    if not model.driven:
        return model, None
    with messages_with_flags():
        options = Options(**given(arguments, TABLE_OPTIONS))
        controls = arguments.controls and read_controls(
            arguments.controls,
            model.control_names,
            model._surrogate.predictor.control_count,
            options,
        )
        initial = arguments.initial and _initial(model, arguments.initial, options)
        notes = [note for table in (controls, initial) if table for note in table.notes]
        if notes:
            warn("\n".join(dict.fromkeys(notes)), DataWarning)
    times = controls.times if controls else _free_times(model, point, initial, arguments)
    assert times is not None
    if initial:
        _check_start(initial, times, arguments.initial)
    signals = controls.values if controls else None
    return model.with_controls(times, signals, initial.values if initial else None), times


def _check_flags(model: Model, arguments: argparse.Namespace) -> None:
    needed = model._surrogate.predictor.control_count
    if needed and arguments.controls is None:
        names = listing(model.control_names) if model.control_names else f"{needed} control(s)"
        raise ValueError(
            f"The model is driven by {names}. Give --controls FILE, a "
            "table with the time and a column for each control."
        )
    if arguments.controls is not None and not needed:
        raise ValueError(
            "The model has no controls. Leave --controls out, or fit it again with --controls."
        )
    if arguments.initial is not None and not model.driven:
        raise ValueError(
            "The model's start follows from its parameters. Leave --initial out, or fit it again "
            "with --vary-initial."
        )
    if arguments.controls is None and arguments.initial is None:
        for name in given(arguments, TABLE_OPTIONS):
            raise ValueError(f"--{name} applies to --controls and --initial. Leave it out.")


def _initial(model: Model, path: Path, options: Options) -> QueryTable:
    # Made-up names such as u[3] are those that `predict` writes, but a table need not have them.
    names = channel_identifiers(model)
    return read_initial(
        path, names, options, model.channel_names is not None, np.asarray(model.missing)
    )


def _free_times(
    model: Model,
    point: Float[np.ndarray, " param"],
    initial: QueryTable | None,
    arguments: argparse.Namespace,
) -> Float[np.ndarray, " time"]:
    """Without controls, the times go on from the first states in the model's own steps."""
    start, until = map(float, model.time_range(point))
    known = np.array([start]) if initial is None or initial.times is None else initial.times
    end = max(arguments.times) if arguments.times else arguments.until
    end = known[0] + until - start if end is None else end
    step = float(model._surrogate.predictor.sampling(point[None])[1][0])
    rows = 1 if initial is None else len(initial.values)
    # At least one time must follow the given states.
    least = rows + 1 - len(known)
    steps = math.ceil(min(max((end - known[-1]) / step - _SLACK, least), ENDLESS))
    task = f"A simulation to t = {end:g} in the model's steps of {step:g}"
    require_memory(steps * _STEP_BYTES, task, "Give an earlier --until.")
    times = np.append(known, known[-1] + step * np.arange(1, steps + 1))
    times[-1] = max(times[-1], end)
    return times


def _check_start(initial: QueryTable, times: Float[np.ndarray, " time"], path: Path) -> None:
    if (rows := len(initial.values)) >= len(times):
        raise ValueError(
            f"{path} has {rows} rows and the controls have {len(times)}, which leaves nothing to "
            "predict. Keep only the first few states in it."
        )
    if initial.times is not None:
        apart = np.abs(initial.times - times[:rows]) > _SLACK * np.diff(times[: rows + 1])
        for row in np.flatnonzero(apart):
            own, wanted = told_apart(initial.times[row], times[row], digits=9)
            raise ValueError(
                f"State {row + 1} of {path} is at t = {own}, but that row of "
                f"--controls is at {wanted}. Give the states at its first times."
            )
