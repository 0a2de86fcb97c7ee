"""What measured runs need before a fit: faults named, restarts and repeats merged."""

import dataclasses

import numpy as np
from jaxtyping import Float

from .faults import without_faults
from .options import OR_DRIVEN, Options
from .raw import Raw, Run

_GAP = 5


def repair(raw: Raw, options: Options) -> list[Run]:
    """The runs that are left. What was done is added to the notes of `raw`."""
    sound = [without_faults(run, raw, options.faults) for run in raw.runs]
    runs = [_in_order(run, raw.notes) for run in sound if run is not None]
    if not runs:
        raise ValueError(
            f"{raw.notes[-1]} No run is left: leave the faulty channel out with states=."
        )
    _note_gaps(runs, raw.notes)
    if raw.driven:
        return runs
    groups: dict[tuple[float, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault(tuple(run.params.tolist()), []).append(run)
    return [_merged(group, raw, options.repeats) for group in groups.values()]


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
    found = f"{run.place(row)}: the time goes from {times[row - 1]:g} to {times[row]:g}."
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    falling = (steps[1:] < 0) & (steps[:-1] < 0)
    if falling.any() and ((steps[1:] > 0) & (steps[:-1] > 0)).any() and turns < len(steps) / 4:
        raise ValueError(
            f"{found} It goes up and down like a signal. Name the true time with times=, or give "
            "time_step= if there is none."
        )
    spacing = np.diff(np.unique(times))
    if len(spacing) == len(steps) and (
        np.allclose(spacing, spacing[0], rtol=0.1, atol=0) or np.mean(steps < 0) > 0.25
    ):
        notes.append(f"{found} The snapshots were sorted by time.")
        return run.take(np.argsort(times))
    # After a restart, the later pass replaces the earlier one from its first time on.
    survives = np.append(times[:-1] < np.minimum.accumulate(times[::-1])[::-1][1:], True)
    starts_again = (times[1:][steps < 0] <= times[0]).any()
    if survives.mean() <= 0.5 or starts_again or np.diff(times[survives]).max() > 2 * spacing.max():
        raise ValueError(
            f"{found} That is no restart from a checkpoint. Check times=; if there are several "
            "runs, tell them apart with params= or give each its own file."
        )
    notes.append(
        f"{found} Taken as a restart: {np.sum(~survives)} snapshot(s) gave way to later ones."
    )
    return run.take(survives)


def _note_gaps(runs: list[Run], notes: list[str]) -> None:
    found = []
    for run in runs:
        steps = np.diff(run.times)
        # Adaptive steps grow gradually; a gap stands out from the steps on both sides.
        around = np.maximum(steps[:-2], steps[2:])
        for index in np.flatnonzero(steps[1:-1] > _GAP * np.maximum(around, np.median(steps))):
            found.append((steps[index + 1], run.place(int(index) + 2)))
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
        f"{shared.times[0]:g} to {shared.times[-1]:g}."
    )
    return dataclasses.replace(shared, states=total / len(group))


def _interpolated(run: Run, times: Float[np.ndarray, " time"]) -> np.ndarray:
    """Linearly, which does not ring on noise."""
    states = run.loaded()
    left = np.clip(np.searchsorted(run.times, times, "right") - 1, 0, len(run.times) - 2)
    weight = ((times - run.times[left]) / np.diff(run.times)[left])[:, None]
    return (1 - weight) * states[left] + weight * states[left + 1]
