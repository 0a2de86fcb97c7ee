"""Where the times of a run count from: its own start, or a clock that ran on between the runs."""

import dataclasses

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
    if origin is None and raw.history is None and not raw.driven:
        _note_running_clock(raw)
    return raw.runs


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
