"""Runs from several files or sheets as one data set: like columns, like units, whole runs."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..utils.memory import require_memory_to_read
from .folder import Files
from .options import Options, listing, plain
from .origins import from_like_dates, from_one_date, in_one_unit
from .raw import Raw, Run, known_times, rows_by_key, size_of
from .units import same_unit, split_unit

# A restart writes its first snapshot within about this many steps of where it set out.
_SEAM = 2.5
# Steps adapt, so only this many on each side of the seam tell their length there.
_NEAR_SEAM = 3


def gather(
    files: Files, where: str, options: Options, read_run: Callable[[Path, Options], Raw]
) -> Raw:
    """One run a file, or a piece of one."""
    paths, options = files.paths, dataclasses.replace(options, params=None)
    parts = [read_run(paths[0], options)]
    if isinstance(parts[0].runs[0].states, np.ndarray):
        growth = sum(path.stat().st_size for path in paths) / paths[0].stat().st_size
        require_memory_to_read(growth * size_of([parts[0].runs[0].states]), where)
    parts += [read_run(path, options) for path in paths[1:]]
    for path, part, params in zip(paths, parts, files.params, strict=True):
        if len(part.runs) != 1:
            raise ValueError(f"{path} holds {len(part.runs)} runs. Read it by itself.")
        part.runs = [dataclasses.replace(part.runs[0], params=params)]
    raw = combined(parts, list(map(str, paths)))
    raw.param_names, raw.notes = files.param_names, [*files.notes, *raw.notes]
    raw.runs = in_one_unit(raw.runs, raw.notes)
    whole = _with_restarts_joined(raw, paths, options)
    raw.runs = from_like_dates(whole, options.time_origin, raw.notes)
    return raw


def combined(parts: Sequence[Raw], origins: Sequence[str]) -> Raw:
    """All runs, with the channels and the controls in the order of the first part."""
    first, runs, units = parts[0], [], []
    for part, origin in zip(parts, origins, strict=True):
        pair = origin, origins[0]
        kinds = {(each.runs[0].controls is None, each.vary_initial) for each in (part, first)}
        if len(kinds) > 1:
            raise ValueError(
                f"Only one of {origin} and {origins[0]} has controls or varied initial states. "
                "Save all runs alike."
            )
        channels = _order(part.channel_names, first.channel_names, "channels", "states", *pair)
        controls = _order(part.control_names, first.control_names, "controls", "controls", *pair)
        for run in part.runs:
            if part.channel_names != first.channel_names:
                run = dataclasses.replace(run, states=run.states[:, channels])
            if controls and run.controls is not None:
                run = dataclasses.replace(run, controls=run.controls[:, controls])
            runs.append(run)
        if part.units:
            time_unit, *others = part.units
            order = [*channels, *(len(channels) + index for index in controls)]
            units.append((origin, [time_unit, *(others[index] for index in order)]))
    notes = [note for part in parts for note in part.notes]
    _require_same_units(units, ["time", *(first.channel_names or ()), *(first.control_names or ())])
    notes += _assumed_time_unit(units)
    return dataclasses.replace(first, runs=runs, notes=notes)


def _require_same_units(units: list[tuple[str, list[str]]], names: list[str]) -> None:
    """`units` has the origin of each part, and its unit for each of the `names`."""
    for column, name in enumerate(names):
        declared = [(origin, row[column]) for origin, row in units if row[column].strip("-")]
        for origin, unit in declared:
            first_origin, first_unit = declared[0]
            if not same_unit(unit, first_unit):
                raise ValueError(
                    f"{origin} gives {name!r} in {unit}, but {first_origin} in {first_unit}. "
                    "Convert one of them."
                )


def _assumed_time_unit(units: list[tuple[str, list[str]]]) -> list[str]:
    """A note, if only some parts give their time a unit."""
    lacking = [origin for origin, (time_unit, *_) in units if not time_unit]
    declared = [time_unit for _, (time_unit, *_) in units if time_unit]
    if not (lacking and declared):
        return []
    return [f"{lacking[0]} gives no unit of time. It was taken to be {declared[0]} too."]


def _order(
    names: Sequence[str] | None,
    first_names: Sequence[str] | None,
    kind: str,
    option: str,
    origin: str,
    first_origin: str,
) -> list[int]:
    """Where each of the first file's columns is in this one."""
    ours, theirs = list(names or ()), list(first_names or ())
    if ours == theirs:
        return list(range(len(ours)))
    for spelling in (lambda name: split_unit(name)[0], plain):
        have, want = ([spelling(name) for name in each] for each in (ours, theirs))
        if sorted(have) == sorted(want) and len(set(have)) == len(have):
            positions = {name: index for index, name in enumerate(have)}
            return [positions[name] for name in want]
    raise ValueError(
        f"{origin} has the {kind} {listing(ours)}, but {first_origin} has {listing(theirs)}. "
        f"Choose the shared ones with {option}=, or name all columns alike with names=."
    )


def _with_restarts_joined(raw: Raw, paths: Sequence[Path], options: Options) -> list[Run]:
    """Files with the same parameters are one run if each goes on where another left off."""
    # Where runs may repeat, only a solver's own naming tells a restart from the next run.
    repeating = (
        raw.driven
        or options.driven
        or options.repeats != "refuse"
        or options.time_origin == "start"
    )
    runs = dict(enumerate(raw.runs))
    for group in rows_by_key(tuple(run.params.tolist()) for run in raw.runs):
        if len(group) < 2 or not all(np.isfinite(runs[k].times).any() for k in group):
            continue
        dated = dict(zip(group, from_one_date([runs[k] for k in group]), strict=True))
        group.sort(key=lambda k: np.nanmin(dated[k].times))
        seams = itertools.pairwise(group)
        if not all(_continues(dated[a], dated[b], paths[b], repeating) for a, b in seams):
            continue
        pieces = [dated[k] for k in group]
        runs = {k: run for k, run in runs.items() if k not in dated}
        whole = runs[group[0]] = _joined(pieces, [paths[k] for k in group])
        lost = sum(len(piece.times) for piece in pieces) - len(whole.times)
        raw.notes.append(
            f"{len(group)} files in {whole.origin} were joined as one restarted run"
            + (f"; {lost} snapshot(s) gave way to later ones." if lost else ".")
        )
    return [runs[k] for k in sorted(runs)]


def _continues(before: Run, run: Run, path: Path, repeating: bool) -> bool:
    """Whether `run`, from the file `path`, is a restart of `before`."""
    early, late = known_times(before.times), known_times(run.times)
    steps = np.concatenate([np.diff(early)[-_NEAR_SEAM:], np.diff(late)[:_NEAR_SEAM]])
    if not len(steps) or late[0] <= early[0]:
        return False
    seam = _SEAM * steps.max()
    # OpenFOAM calls the folder of each piece after the time from which it set out.
    with contextlib.suppress(ValueError):
        set_out = float(path.parent.name)
        if early[0] <= set_out <= late[0] <= set_out + seam:
            return True
    overlap = early[-1] - late[0]
    mostly_new = overlap < min(np.ptp(early), np.ptp(late)) / 2
    return not repeating and mostly_new and late[0] <= early[-1] + seam


def _joined(pieces: list[Run], paths: list[Path]) -> Run:
    """Each piece holds until the next one begins."""
    ends = [*(np.nanmin(piece.times) for piece in pieces[1:]), np.inf]
    pieces = [piece.take(~(piece.times >= end)) for piece, end in zip(pieces, ends, strict=True)]
    folder, first = os.path.commonpath(paths), pieces[0]
    places = [
        f"{place} of {os.path.relpath(path, folder or '.')}"
        for piece, path in zip(pieces, paths, strict=True)
        for place in piece.places
    ]
    signals = [piece.controls for piece in pieces if piece.controls is not None]
    return dataclasses.replace(
        first,
        times=np.concatenate([piece.times for piece in pieces]),
        states=np.concatenate([piece.loaded() for piece in pieces]),
        controls=np.concatenate(signals) if signals else None,
        origin=folder or ".",
        places=np.array(places),
    )
