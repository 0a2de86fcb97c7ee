"""What a page's reader sets: parameters, time and controls."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..model import Model
from ..uncertainty.estimate import off_design
from .program import Program

# A positive range whose ends differ by this factor gets a logarithmic slider.
_WIDE = 10
# A curve has as many points as the runs had, within these bounds.
_SAMPLES = 121, 1001
# The most values that the page keeps of a run, and of all that set its axes.
_KEPT = 2 * 10**6
# The axes are set by at most so many runs, frames in all, and steps of a driven model.
_SURVEYED, _SURVEYED_FRAMES, _SURVEYED_STEPS = 48, 2000, 20_000
_LEAST_FRAMES_OF_A_RUN = 5


def inputs(program: Program) -> dict[str, Any]:
    model = program.model
    runs, (low, high) = np.asarray(model.params), np.asarray(model.bounds)
    wide = (low > 0) & (high >= _WIDE * low)
    middle = _middle(model, wide)
    points = _surveyed(model, middle)
    first, step, last = model._surrogate.predictor.sampling(points)
    steps = 1 if model.steady else int(np.ceil(np.max((last - first) / step) - 1e-6))
    room = _KEPT // model.channels
    points = points[: room if model.steady else room // _LEAST_FRAMES_OF_A_RUN]
    drive = None
    if program.takes_initial:
        drive = {"step": float(step[0]), "controls": _controls(program)}
        points = points[: max(_SURVEYED_STEPS // max(steps, 1), 2)]
    params = zip(program.params, low, high, wide, middle, runs.T, strict=True)
    return {
        "steady": model.steady,
        "params": [
            {"name": name, "low": a, "high": b, "log": log, "value": value, "runs": np.unique(own)}
            for name, a, b, log, value, own in params
        ],
        "drive": drive,
        "samples": min(np.clip(steps + 1, *_SAMPLES), room),
        "mostSamples": min(_SAMPLES[1], room),
        "survey": {"points": points, "frames": min(room, _SURVEYED_FRAMES)},
    }


def _middle(model: Model, wide: Bool[np.ndarray, " param"]) -> Float[np.ndarray, " param"]:
    """Where the sliders start: their rounded middle, or the nearest run if it is off the design."""
    runs, (low, high) = np.asarray(model.params), np.asarray(model.bounds)
    exact = np.where(wide, np.sqrt(np.abs(low * high)), (low + high) / 2)
    spans = np.where(high > low, high - low, 1)
    decimals = 2 - np.floor(np.log10(np.where(wide, exact, spans))).astype(int)
    middle = np.clip(list(map(round, exact.tolist(), decimals.tolist())), low, high)
    if model._uncertainty is None or not off_design(model._uncertainty.unexplored, middle[None])[0]:
        return middle
    return runs[np.linalg.norm((runs - middle[None]) / spans[None], axis=1).argmin()]


def _surveyed(
    model: Model, middle: Float[np.ndarray, " param"]
) -> Float[np.ndarray, "point param"]:
    """The runs at the ends of the ranges, points between runs for their errors, and other runs."""
    runs = np.asarray(model.params)
    ends = runs[np.column_stack([runs.argmin(axis=0), runs.argmax(axis=0)]).ravel()]
    spread = runs[np.linspace(0, len(runs) - 1, _SURVEYED).astype(int)]
    between = (spread + np.roll(spread, 1, axis=0))[::4] / 2
    points = np.vstack([middle[None], ends, between, spread])
    return np.array(list(dict.fromkeys(map(tuple, points.tolist()))))


def _controls(program: Program) -> list[dict[str, Any]]:
    """The range of each in the runs, and the most that it changed there in a step."""
    predictor: Any = program.model._surrogate.predictor
    if not program.controls:
        return []
    low, high, fastest = predictor.guard.control_limits(len(program.controls))
    return [
        {"name": name, "low": a, "high": b, "fastest": rate}
        for name, a, b, rate in zip(program.controls, low, high, fastest, strict=True)
    ]
