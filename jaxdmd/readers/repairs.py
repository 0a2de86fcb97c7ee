"""What measured runs need before a fit: faults named, restarts and repeats merged."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from ..utils.formatting import told_apart
from .faults import sound_steady_runs, without_faults
from .options import OR_DRIVEN, OR_STEADY, Options
from .raw import Raw, Run, is_even_when_sorted, rows_by_key

# A step of more than this many times the steps around it is a gap.
_GAP = 5
# Rows in no order step back, or turn, in more than this share of their steps.
_SHUFFLED = 0.25


def repair(raw: Raw, options: Options) -> list[Run]:
    """The runs that are left. What was done is added to the notes of `raw`."""
    runs = sound_steady_runs(raw, options.faults) if raw.steady else _sound_runs(raw, options)
    if not runs:
        raise ValueError(
            f"{raw.notes[-1]} No run is left: leave the faulty channel out with states=."
        )
    if not raw.steady:
        _note_gaps(runs, raw.notes)
    if raw.driven:
        return runs
    groups = rows_by_key(tuple(run.params.tolist()) for run in runs)
    return [_merged([runs[k] for k in group], raw, options.repeats) for group in groups]


def _sound_runs(raw: Raw, options: Options) -> list[Run]:
    sound = [without_faults(run, raw, options.faults) for run in raw.runs]
    try:
        return [_in_order(run, raw.notes) for run in sound if run is not None]
    except ValueError as error:
        if raw.driven or not options.may_be_steady:
            raise
        raise ValueError(f"{error} {OR_STEADY}") from None


def _in_order(run: Run, notes: list[str]) -> Run:
    times, steps = run.times, np.diff(run.times)
    if len(times) < 2:
        raise ValueError(
            f"{run.place(0) if len(times) else run.origin}: the run has {len(times)} snapshot(s). "
            "It needs at least 2: check times= and params=, or leave it out."
        )
    if (steps > 0).all():
        return run
    row = int(np.argmax(steps <= 0)) + 1
    before, after = told_apart(times[row - 1], times[row])
    found = f"{run.place(row)}: the time goes from {before} to {after}."
    if _is_signal(steps):
        raise ValueError(
            f"{found} It goes up and down like a signal. Name the true time with times=, or give "
            "time_step= if there is none."
        )
    distinct = len(np.unique(times)) == len(times)
    if is_even_when_sorted(times) or (distinct and np.mean(steps < 0) > _SHUFFLED):
        notes.append(f"{found} The snapshots were sorted by time.")
        return run.take(np.argsort(times))
    # After a restart, the later pass replaces the earlier one from its first time on.
    earliest_to_come = np.minimum.accumulate(times[::-1])[::-1]
    survives = np.append(times[:-1] < earliest_to_come[1:], True)
    if not _is_restart(times, survives):
        raise ValueError(
            f"{found} That is no restart from a checkpoint. Check times=; if there are several "
            "runs, tell them apart with params= or give each its own file."
        )
    notes.append(
        f"{found} Taken as a restart: {np.sum(~survives)} snapshot(s) gave way to later ones."
    )
    return run.take(survives)


def _is_signal(steps: Float[np.ndarray, " step"]) -> bool:
    """Whether the values both rise and fall for a while, and not at random."""
    falls = ((steps[1:] < 0) & (steps[:-1] < 0)).any()
    rises = ((steps[1:] > 0) & (steps[:-1] > 0)).any()
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(falls and rises and turns < _SHUFFLED * len(steps))


def _is_restart(times: Float[np.ndarray, " time"], survives: Bool[np.ndarray, " time"]) -> bool:
    """A restart keeps most snapshots, does not go back to the start, and leaves no new gap."""
    after_falls = times[1:][np.diff(times) < 0]
    if survives.mean() <= 0.5 or (after_falls <= times[0]).any():
        return False
    return bool(np.diff(times[survives]).max() <= 2 * np.diff(np.unique(times)).max())


def _note_gaps(runs: list[Run], notes: list[str]) -> None:
    found = []
    for run in runs:
        steps = np.diff(run.times)
        # Adaptive steps grow gradually; a gap stands out from the steps on both sides.
        around = np.maximum(steps[:-2], steps[2:])
        is_gap = steps[1:-1] > _GAP * np.maximum(around, np.median(steps))
        for step in (np.flatnonzero(is_gap) + 1).tolist():
            found.append((steps[step], run.place(step + 1)))
    if found:
        length, place = max(found)
        notes.append(
            f"{len(found)} gap(s) in time will be bridged by interpolation. The longest, of "
            f"{length:g}, ends at {place}."
        )


def _merged(group: list[Run], raw: Raw, policy: str) -> Run:
    first = group[0]
    if len(group) == 1:
        return first
    names = raw.param_names or ["parameter"] * len(first.params)
    point = ", ".join(f"{n} = {value:g}" for n, value in zip(names, first.params, strict=True))
    if policy == "refuse" and raw.steady:
        raise ValueError(
            f"{first.place(0)} and {group[1].place(0)} both have {point}. Give repeats='mean' to "
            "average them or repeats='first', or add the parameter that tells them apart. If rows "
            "are places of one run, call their coordinate 'x' or 'position'."
        )
    if policy == "refuse":
        raise ValueError(
            f"The runs that start at {first.place(0)} and at {group[1].place(0)} both have "
            f"{point}. Give repeats='mean' to average them or repeats='first', or add the "
            f"parameter that tells them apart. {OR_DRIVEN} If each file is one snapshot, put "
            "{time} into the pattern."
        )
    if policy == "first":
        raw.notes.append(f"Of {len(group)} runs at {point}, the first was kept: {first.origin}.")
        return first
    if raw.steady:
        raw.notes.append(f"{len(group)} runs at {point} were averaged.")
        return dataclasses.replace(first, states=np.mean([run.loaded() for run in group], axis=0))
    start, end = max(run.times[0] for run in group), min(run.times[-1] for run in group)
    shared = first.take((first.times >= start) & (first.times <= end))
    if len(shared.times) < 2:
        raise ValueError(
            f"The {len(group)} runs at {point} share no span of time, so they have no mean. Let "
            "their times start together, or give repeats='first'."
        )
    total = sum(_interpolated(run, shared.times) for run in group)
    raw.notes.append(
        f"{len(group)} runs at {point} were averaged over the times they share, "
        f"{' to '.join(told_apart(shared.times[0], shared.times[-1]))}."
    )
    return dataclasses.replace(shared, states=total / len(group))


def _interpolated(run: Run, times: Float[np.ndarray, " time"]) -> np.ndarray:
    """Linearly, which does not ring on noise."""
    states = run.loaded()
    left = np.clip(np.searchsorted(run.times, times, "right") - 1, 0, len(run.times) - 2)
    weight = ((times - run.times[left]) / np.diff(run.times)[left])[:, None]
    return (1 - weight) * states[left] + weight * states[left + 1]
