"""Which steps hold the solution, in a run that writes some arrays more often than others."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from ..options import Key, listing, pick
from .series import EVEN, Series, Step, usual_gap

# Shares of a run. Those within it are irrational, so that no periodic motion rests at them all.
_SAMPLED = np.array([0, 0.5**1.5, (5**0.5 - 1) / 2, 1])
# Fewer steps show no cadence.
_LEAST = 3


def sampled(rows: Int[np.ndarray, " time"]) -> list[int]:
    shares = _SAMPLED if len(rows) else _SAMPLED[:0]
    return rows[np.unique(np.round(shares * (len(rows) - 1)).astype(int))].tolist()


def solution_of(
    series: Series, rows: Int[np.ndarray, " time"], wanted: Sequence[Key] | None
) -> set[str]:
    """The names of the arrays that are wanted, or else of those that the run starts with."""
    read, every = series.open(), rows
    if series.solved is not None and series.solved[rows].any():
        rows = rows[series.solved[rows]]
    if wanted is not None:
        return _spelled(wanted, read, [*sampled(rows), *sampled(every)])
    samples = (_held(read, row, whole=True) for row in sampled(rows))
    first, *later = [held for held in samples if held is not None] or [set()]
    # A time range may begin at a step that the solver did not write.
    if len(rows) and rows[0] and (start := _held(read, 0, whole=True)) and not start & first:
        first = start
    recurring = set().union(*later)
    return first & recurring or first or recurring


def _spelled(wanted: Sequence[Key], read: Callable[[int], Step], rows: list[int]) -> set[str]:
    """As the files have them. A name that is not found is refused later."""
    steps = []
    for row in dict.fromkeys(rows):
        with contextlib.suppress(ValueError):
            steps.append([key.name for key in read(row).arrays])
    names = {key for key in wanted if isinstance(key, str)}
    for key in wanted if steps else ():
        # Only the first step's arrays keep their positions, whichever steps are chosen.
        held = steps[0] if str(key).isdigit() else sorted(set().union(*steps))
        with contextlib.suppress(ValueError):
            names.add(held[pick(key, held, "")])
    return names


def steps_with(
    names: set[str], series: Series, rows: Int[np.ndarray, " time"], notes: list[str]
) -> Int[np.ndarray, " kept"]:
    """Leaves out the steps that were never meant to hold these arrays, but none that lost them."""
    read = series.open()
    probes = (_held(read, row) for row in sorted({*sampled(rows), *rows[:2].tolist()}))
    if all(held is None or names <= held for held in probes):
        return rows
    contents = [_held(read, row) for row in rows.tolist()]
    asked, names = names, names & set().union(*filter(None, contents[1:]))
    kept = np.array([held is None or names <= held for held in contents])
    if kept.sum() < _LEAST and len(rows) < len(series.times):
        # The whole run may show what so short a time range cannot.
        return np.intersect1d(rows, steps_with(asked, series, np.arange(len(series.times)), notes))
    if not _is_cadence(series.times[rows], kept):
        # Only what precedes the solution goes, such as the bare mesh.
        kept = np.logical_or.accumulate([held is None or bool(names & held) for held in contents])
    if kept.all() or not names:
        return rows
    notes.append(
        f"The run {series.origin} has {listing(sorted(names))} in {kept.sum()} of its {len(rows)} "
        f"steps. The others were left out, the first at t = {series.times[rows[~kept][0]]:g}."
    )
    return rows[kept]


def _held(read: Callable[[int], Step], row: int, whole: bool = False) -> set[str] | None:
    """None for a step that cannot be read. It is refused later, unless it is left out by then."""
    try:
        step = read(row)
    except ValueError:
        return None
    # What some blocks lack is not fitted by default, unless there is nothing else.
    optional = {key.name for key in step.partial if whole}
    return step.quantities - optional or step.quantities


def _is_cadence(times: Float[np.ndarray, " time"], kept: Bool[np.ndarray, " time"]) -> bool:
    """Whether other steps lie between most of those kept, or between some and leave no gap."""
    strides = np.diff(np.flatnonzero(kept))
    if kept.sum() < _LEAST or strides.max() == 1:
        return False
    is_even = np.diff(times[kept]).max() <= (1 + EVEN) * usual_gap(times[kept])
    return bool(is_even or 2 * np.sum(strides > 1) > len(strides))
