"""Where the times of a run count from: its own start, its file's date, or a running clock."""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .raw import Raw, Run, known_times

# A start that is late by this many steps, and by this share of the run, is no jitter.
_LATE_STEPS = 5
_LATE_SHARE = 0.1
# Starts are in proportion to the ends if their shares of them agree to this factor, and stay
# below the limit: the stamps of a running clock all have shares near 1.
_SAME_SHARE = 1.1
_SHARE_LIMIT = 0.5


def with_origin(raw: Raw, origin: str | None) -> list[Run]:
    """The runs, with their times from `origin`. Doubts are added to the notes of `raw`."""
    if origin == "start":
        raw.notes.append("The times of each run were counted from its first snapshot.")
        if raw.mesh is not None:
            # Its reader has done that already, to leave the steps outside `time_range` unread.
            return raw.runs
        return [dataclasses.replace(run, times=run.times - _start(run)) for run in raw.runs]
    # A driven model does not depend on when a run began.
    if origin is None and raw.saved_notes is None and not raw.driven:
        _note_running_clock(raw)
    return raw.runs


def in_one_unit(runs: Sequence[Run], notes: list[str]) -> list[Run]:
    """The unit that the runs share, and otherwise seconds."""
    scales = {run.origin: run.scale for run in runs if run.scale}
    if not scales:
        return list(runs)
    (origin, first), *_ = scales.items()
    lacking = next((run.origin for run in runs if not run.scale), None)
    unlike = [
        (scale.measure != first.measure, at, scale)
        for at, scale in scales.items()
        if (scale.measure, scale.unit) != (first.measure, first.unit)
    ]
    if not unlike:
        if lacking:
            notes.append(f"{lacking} gives no known unit of time. {first.text!r} was assumed.")
        return list(runs)
    apart, other, scale = max(unlike, key=lambda each: each[0])
    found = f"{origin} counts {first.text!r}, but {other} {scale.text!r}."
    if lacking:
        raise ValueError(f"{found} {lacking} gives no known unit of time: add its attribute units.")
    if not (first.is_known and scale.is_known):
        raise ValueError(f"{found} These cannot be converted: give all runs one unit of time.")
    if apart:
        raise ValueError(f"{found} Months and years differ in length: convert the times to days.")
    notes.append(f"{found} All times were turned into {first.measure}.")
    return [_rescaled(run, unit=Fraction(1)) for run in runs]


def from_one_date(runs: Sequence[Run]) -> list[Run]:
    """Counted from the earliest of their reference dates, if these can be compared."""
    scales = [run.scale for run in runs if run.scale]
    epochs = [scale.epoch for scale in scales if scale.epoch is not None]
    if len(epochs) < len(runs) or len({scale.calendar for scale in scales}) != 1:
        return list(runs)
    earliest = min(epochs)
    text = scales[epochs.index(earliest)].text
    return [_rescaled(run, epoch=earliest, text=text) for run in runs]


def from_like_dates(runs: Sequence[Run], time_origin: str | None, notes: list[str]) -> list[Run]:
    """A reference date may be a run's own start or an arbitrary one. The reading under which the
    runs start closer together is taken."""
    dates = {(x.epoch, x.calendar): (run.origin, x.text) for run in runs if (x := run.scale)}
    if len(dates) < 2 or time_origin == "file":
        return list(runs)
    (origin, text), (other, other_text), *_ = dates.values()
    found = f"{origin} counts {text!r}, but {other} {other_text!r}."
    moved = from_one_date(runs)
    if np.ptp(list(map(_start, moved))) < np.ptp(list(map(_start, runs))):
        notes.append(f"{found} All times were counted from the earliest of the reference dates.")
        return moved
    notes.append(f"{found} The times of each run count from its own reference date.")
    return list(runs)


def _rescaled(run: Run, **changes: Any) -> Run:
    assert run.scale is not None
    old, new = run.scale, run.scale._replace(**changes)
    factor, lag = old.unit / new.unit, ((old.epoch or 0) - (new.epoch or 0)) / new.unit
    times = run.times * factor.numerator / factor.denominator + float(lag)
    return dataclasses.replace(run, times=times, scale=new)


def _start(run: Run) -> float:
    known = known_times(run.times)
    return float(known[0]) if len(known) else 0.0


def _note_running_clock(raw: Raw) -> None:
    runs = sorted((run for run in raw.runs if len(known_times(run.times)) > 1), key=_start)
    if len(runs) < 2:
        return
    first, last = runs[0], runs[-1]
    windows = [known_times(run.times) for run in runs]
    early, late = windows[0], windows[-1]
    step = max(np.median(np.diff(times)) for times in (early, late))
    lag = late[0] - early[0]
    # Runs that begin at the same share of their window, as at 20/C of 3200/C, count from 0.
    shares = [times[0] / times[-1] if times[-1] else np.inf for times in windows]
    scaled = min(shares) > 0 and max(shares) < min(_SAME_SHARE * min(shares), _SHARE_LIMIT)
    delayed = lag > max(_LATE_STEPS * step, _LATE_SHARE * min(np.ptp(early), np.ptp(late)))
    if lag >= np.ptp(early) or (delayed and not scaled):
        raw.notes.append(
            f"{first.origin} starts at t = {early[0]:.10g}, but {last.origin} at {late[0]:.10g}. "
            "If an instrument's clock ran on between the runs, give time_origin='start' to count "
            "from the start of each. If the times are meant so, give time_origin='file'."
        )
