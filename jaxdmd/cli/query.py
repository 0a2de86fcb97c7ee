"""From the text of `jaxdmd predict`'s arguments to a model's answer."""

import argparse
import dataclasses
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.geometry import NODES
from ..model import Model
from ..model.blocks import already_warned, in_blocks
from ..model.names import channel_identifiers, param_labels
from ..utils.formatting import told_apart
from ..utils.memory import require_memory
from ..utils.progress import progress_bar
from .arguments import is_series, number
from .flags import given
from .results import Result

# The most that one variable of a MATLAB v5 file holds.
_MAT_BYTES = 2**31
# What a step of a series keeps in memory: its path, and its entry in the index.
_STEP_BYTES = 1000
# Stands for an infinite number of steps, so that it can be an integer, and be refused for its size.
ENDLESS = 1e30
# A number of steps that is this share short of a whole one has been rounded: 0.3 / 0.1 < 3.
_ROUNDING = 1e-9
# In steps: the most that is put down to rounding, however many there are.
_MOST_ROUNDING = 1e-3


class Grid(NamedTuple):
    """Times that are not yet allocated, so that too many can be refused."""

    first: Float[np.ndarray, " point"]
    last: Float[np.ndarray, " point"]
    count: int  # type: ignore[assignment]
    listed: Sequence[float] | None = None

    def times(self) -> Float[np.ndarray, "point time"]:
        if self.listed is not None:
            return np.tile(self.listed, (len(self.first), 1))
        return np.linspace(self.first, self.last, self.count, axis=1)


class Query(NamedTuple):
    # Of the selected channels.
    model: Model
    # The same, with any nodes that move: see `with_nodes`.
    in_space: Model
    points: Float[np.ndarray, "point param"]
    times: Float[np.ndarray, "point time"]
    # Whether the output or the plot needs the error estimate.
    estimated: bool


def parse_points(model: Model, texts: Sequence[str]) -> Float[np.ndarray, "point param"]:
    if not (names := list(param_labels(model))):
        if texts:
            raise ValueError(f"The model has no parameters. Leave out the point {texts[0]!r}.")
        return np.empty((1, 0))
    middle = [told_apart(ends.mean(), *ends)[0] for ends in np.asarray(model.bounds).T]
    named = ",".join(f"{name}={value}" for name, value in zip(names, middle, strict=True))
    remedy = f"Write a point without spaces, as {','.join(middle)} or {named}."
    if not texts:
        raise ValueError(f"No parameter point follows the model's name. {remedy}")
    try:
        return np.array([_point(text, names) for text in texts])
    except (ValueError, argparse.ArgumentTypeError) as error:
        raise ValueError(f"{error}. {remedy}") from None


def _point(text: str, names: list[str]) -> list[float]:
    # Splitting after each value lets a name hold commas, as in "T (K, inlet)=300".
    pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)
    if not pairs:
        values = [number(value) for value in text.split(",")]
        if len(values) != len(names):
            raise ValueError(f"{text!r} has {len(values)} value(s) for {len(names)} parameter(s)")
        return values
    given = {name.strip(): number(value) for name, value in pairs}
    whole = ",".join(map("=".join, pairs)) == text
    if not whole or len(pairs) != len(names) or set(given) != set(names):
        raise ValueError(f"{text!r} does not name each of the parameters {names} once")
    return [given[name] for name in names]


def selected(model: Model, texts: Sequence[str] | None) -> Model:
    """The model of the wanted channels, each named as it is in the whole model."""
    names = tuple(channel_identifiers(model))
    model = dataclasses.replace(
        model, _labels=dataclasses.replace(model._labels, channel_names=names)
    )
    if texts is None:
        return model
    known = {*names, *model.fields}
    return model.select([text if text in known else _position(text) for text in texts])


def with_nodes(whole: Model, part: Model, texts: Sequence[str] | None) -> Model:
    """The selection `part` with any nodes that move, without which it would have a wrong shape."""
    if texts is None or part._geometry is None or _moves(part) or not _moves(whole):
        return part
    return selected(whole, [*texts, NODES])


def _moves(model: Model) -> bool:
    geometry = model._geometry
    return geometry is not None and any(map(geometry.holds_nodes, geometry.placements))


def _position(text: str) -> Any:
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    if re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}", text):
        return slice(*(int(part) if part else None for part in text.split(":")))
    # `select` lists the names that there are.
    return text


def time_grid(
    model: Model,
    points: Float[np.ndarray, "point param"],
    arguments: argparse.Namespace,
    history: Float[np.ndarray, " time"] | None,
) -> Grid:
    """`history` holds the times of a driven model's controls, which are the default ones."""
    start, until, step, count = arguments.start, arguments.until, arguments.step, arguments.count
    if model.steady:
        for name in given(arguments, ("start", "until", "step", "count", "times")):
            raise ValueError(f"The model is steady, and has no time. Leave --{name} out.")
        return Grid(np.zeros(len(points)), np.zeros(len(points)), 1)
    if step is not None and count is not None:
        raise ValueError("--step and --count both set the spacing. Give one of them.")
    if history is None:
        # By NumPy, which compiles nothing.
        first, spacing, last = model._surrogate.predictor.sampling(points)
    else:
        _check_within(history, [start, until, *(arguments.times or ())])
        first, spacing, last = (np.full(len(points), x) for x in (history[0], np.nan, history[-1]))
    if arguments.times is not None:
        if any(value is not None for value in (start, until, step, count)):
            raise ValueError("--times lists them all. Drop --start, --until, --step and --count.")
        return Grid(first, last, len(arguments.times), arguments.times)

    first = first if start is None else np.full(len(points), start)
    last = last if until is None else np.full(len(points), until)
    if step is not None:
        # Every point has the same number of times, so a given step needs a range that all share.
        first, last = np.full(len(points), first.max()), np.full(len(points), last.min())
    for row in np.flatnonzero(first > last)[:1]:
        begin, end = told_apart(first[row], last[row])
        raise ValueError(
            f"The times would start at {begin} and end before that, at {end}. Give "
            "--start and --until within the range that 'jaxdmd info' prints."
        )
    if history is not None and step is None:
        return Grid(first, last, count) if count else _of_history(history, first, last)
    with np.errstate(over="ignore"):
        steps = min(float(((last - first) / (step or spacing)).max()), ENDLESS)
    if step is None:
        # A span of less than half a step still has its two ends.
        intervals = max(round(steps), 1) if steps > 0 else 0
        return Grid(first, last, count or intervals + 1)
    whole = int(steps + min(_ROUNDING * steps, _MOST_ROUNDING))
    return Grid(first, np.minimum(first + float(whole) * step, last), whole + 1)


def _check_within(history: Float[np.ndarray, " time"], asked: Sequence[float | None]) -> None:
    for time in asked:
        if time is not None and not history[0] <= time <= history[-1]:
            outside, start, end = told_apart(time, history[0], history[-1], digits=9)
            raise ValueError(
                f"t = {outside} is outside the simulated times [{start}, "
                f"{end}], which those of --controls or --initial set. Ask for times "
                "within them, or extend the table."
            )


def _of_history(
    history: Float[np.ndarray, " time"],
    first: Float[np.ndarray, " point"],
    last: Float[np.ndarray, " point"],
) -> Grid:
    slack = 1e-6 * np.diff(history).min()
    times = history[(history >= first[0] - slack) & (history <= last[0] + slack)]
    if not len(times):
        start, end = told_apart(first[0], last[0])
        raise ValueError(
            f"No step of the simulation lies from {start} to {end}. Widen --start and "
            "--until, or give --count."
        )
    return Grid(first, last, len(times), times.tolist())


def check_size(model: Model, points: int, times: int, estimated: bool, output: Path | None) -> None:
    """Of a result that is held whole. A series for ParaView holds only its times."""
    what = f"A prediction of {points:,} point(s), {times:,} times and {model.channels:,} channel(s)"
    values = 0 if is_series(output) else points * times * model.channels
    itemsize = _dtype(model).itemsize
    double = np.dtype(float).itemsize
    estimate_size = double if estimated else 0
    # A writer copies the result once.
    needed = 2 * values * (itemsize + estimate_size)
    needed += points * times * (_STEP_BYTES if is_series(output) else double)
    remedy = "Ask for fewer: see --count, --step and --select."
    require_memory(needed, what, remedy)
    size = values * max(itemsize, estimate_size)
    if output is not None and output.suffix.lower() == ".mat" and size >= _MAT_BYTES:
        raise ValueError(
            f"{what} takes {size / 1e9:.3g} GB, and a .mat file holds {_MAT_BYTES / 1e9:.3g} GB in "
            f"a variable. {remedy} Or write .npz."
        )


def _dtype(model: Model) -> np.dtype:
    return model._surrogate.decoder.matrix.dtype


def evaluate(
    model: Model,
    points: Float[np.ndarray, "point param"],
    times: Float[np.ndarray, "point time"],
    estimated: bool,
) -> Result:
    if model.steady:
        return _steady(model, points, estimated)
    states, errors = np.empty((*times.shape, model.channels), _dtype(model)), None
    for steps, block in in_blocks(partial(model.sweep, points), times, model.channels):
        states[:, steps] = block
    if estimated:
        errors = np.empty(states.shape)
        with already_warned():
            for row in progress_bar(range(len(points)), "Error estimates", None):
                estimate = partial(model.error_estimate, points[row])
                for steps, block in in_blocks(estimate, times[row], model.channels):
                    errors[row, steps] = block
    return Result(
        points, times, states, errors, list(param_labels(model)), channel_identifiers(model)
    )


def _steady(model: Model, points: Float[np.ndarray, "point param"], estimated: bool) -> Result:
    states, errors = np.asarray(model.sweep(points)), None
    if estimated:
        with already_warned():
            rows = progress_bar(points, "Error estimates", None)
            errors = np.array([model.error_estimate(point) for point in rows], float)
    return Result(
        points, None, states, errors, list(param_labels(model)), channel_identifiers(model)
    )
