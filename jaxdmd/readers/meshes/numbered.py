"""A run as VTK files whose names differ in one number."""

import contextlib
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..options import OR_STEADY, listing
from .series import BrokenStep, Series, usual_gap
from .vtk_files import step_reader, stored_time

# A hyphen is a sign only after a separator, as in `flow_-10.vtu`.
_NUMBER = re.compile(r"((?:(?<=[_=])-)?\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")


def series(paths: Sequence[Path], time_step: float | None) -> Series:
    origin, numbers = _numbering(paths, time_step is not None)
    paths, numbers = [paths[k] for k in np.argsort(numbers)], np.sort(numbers)
    notes = []
    if time_step is not None:
        times = time_step * numbers / usual_gap(numbers)
    elif (stored := _stored_times(paths, numbers)) is not None:
        if not np.ptp(stored):
            raise ValueError(f"All files of {origin} hold the time {stored[0]:g}. Give time_step=.")
        times = stored
    else:
        times = numbers
        notes = [
            "The files hold no times, so the numbers in their names were taken. If those only "
            "count the steps, give time_step=."
        ]
    return Series(origin, times, partial(step_reader, [[path] for path in paths]), numbers, notes)


def lone_step(path: Path) -> Series:
    return Series(str(path), np.zeros(1), partial(step_reader, [[path]]))


def _numbering(paths: Sequence[Path], counted: bool) -> tuple[str, Float[np.ndarray, " time"]]:
    """The name of the files with a * for the number of the step, and each file's number."""
    if len(paths) == 1:
        raise ValueError(
            f"{paths[0]} is one snapshot, and a run needs several. Put a * for the number of the "
            "step, as in 'run_{rate}/flow_*.vtu', or give the .pvd file that lists them. "
            + OR_STEADY
        )
    pieces = [_NUMBER.split(os.fspath(path)) for path in paths]
    varying = [k for k, column in enumerate(zip(*pieces, strict=False)) if len(set(column)) > 1]
    # The split puts the numbers at odd places.
    if len(set(map(len, pieces))) == len(varying) == 1 and varying[0] % 2:
        [place] = varying
        texts = [each[place] for each in pieces]
        stem = _stem(texts, counted)
        numbers = np.array([float(text.removeprefix(stem)) for text in texts])
        if len(set(numbers)) == len(numbers):
            return "".join([*pieces[0][:place], stem, "*", *pieces[0][place + 1 :]]), numbers
    examples = listing([str(path) for path in (*paths[:2], *paths[2:][-1:])])
    raise ValueError(
        f"The {len(paths)} files of one run, such as {examples}, differ in more than the number "
        "of the step. Narrow the pattern to one series; for pieces, give the .pvtu or .vtm files."
    )


def _stem(texts: Sequence[str], counted: bool) -> str:
    """The "2." of `case2.5.vtu` and `case2.10.vtu`, where the dot is no decimal point."""
    stem = texts[0].partition(".")[0] + "."
    ends = [text.removeprefix(stem) for text in texts]
    if not all(text.startswith(stem) for text in texts) or not all(map(str.isdigit, ends)):
        return ""
    if len(set(map(len, ends))) == 1:
        return stem if counted else ""
    # Decimals of unequal length do not end in a zero.
    return stem if any(len(end) > 1 and end.endswith("0") for end in ends) else ""


def _stored_times(
    paths: Sequence[Path], numbers: Float[np.ndarray, " time"]
) -> Float[np.ndarray, " time"] | None:
    known: dict[float, float] = {}
    for path, number in zip(paths, numbers, strict=True):
        # A broken step is refused when it is read, unless it is left out by then.
        with contextlib.suppress(BrokenStep):
            if (time := stored_time(path)) is not None:
                known[number] = time
            elif known:
                raise ValueError(
                    f"{path} holds no time, but the files before it do. Write it again, or give "
                    "time_step=."
                )
            else:
                return None
    if len(known) < 2:
        return None
    from scipy.interpolate import make_interp_spline

    line = make_interp_spline(list(known), list(known.values()), k=1)
    return np.array([known.get(number, line(number)) for number in numbers], float)
