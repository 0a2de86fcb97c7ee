"""Missing values and sensor faults: found, and then refused or dropped."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact

from ..data.faults import (
    constant_codes,
    constant_codes_note,
    faulty,
    is_code,
    judged_parts,
    peaks_of,
)
from ..data.masking import Decoded, as_numpy
from ..data.screening import PARTLY_MISSING
from ..utils.memory import require_memory
from .options import listing
from .raw import Raw, Run, size_of

# The remedy for a fault in a state, as opposed to one in a control.
_LEAVE_OUT = ", or leave the channel out with states="


class _Quantity(NamedTuple):
    """A field or a control, which is judged on its own scale."""

    values: Inexact[np.ndarray, "time column"]
    name_of: Callable[[int], str]
    # The way round a fault, other than dropping it.
    remedy: str


class _Fault(NamedTuple):
    row: int
    cause: str
    remedy: str = ""
    # Whether the channel holds this fill code in every snapshot.
    stuck: bool = False


def mark_missing(raw: Raw, policy: str) -> None:
    """Find and note the channels that have no value in any run, which are no fault."""
    runs = [run for run in raw.runs if len(run.times)]
    if not runs or not runs[0].states.shape[1]:
        return
    require_memory(
        4 * size_of([runs[0].states]) / len(runs[0].times), "One snapshot", "Export fewer channels."
    )
    # The first snapshot names the candidates, and each run then clears those that it has.
    missing, stuck = np.isnan(as_numpy(runs[0].states[:1, :])[0]), {}
    if policy == "drop":
        stuck = _stuck(np.asarray(runs[0].loaded()), missing, raw)
        missing[list(stuck)] = True
    codes = tuple(set(stuck.values()))
    for run in runs:
        if missing.any() and _is_judged(run, policy):
            states = np.asarray(run.loaded())[:, missing]
            missing[missing] = (np.isnan(states) | np.isin(states, codes)).all(axis=0)
    if missing.all() or not missing.any():
        return
    if codes := tuple({code for channel, code in stuck.items() if missing[channel]}):
        for index, run in enumerate(raw.runs):
            lazy = Decoded(run.states, codes)
            blanked = lazy[:, :] if isinstance(run.states, np.ndarray) else lazy
            raw.runs[index] = dataclasses.replace(run, states=blanked)
    names = [
        raw.channel_names[k] if raw.channel_names else k for k in np.flatnonzero(missing).tolist()
    ]
    seen = "any run" if _is_judged(runs[0], policy) else "the first snapshot"
    instead = f" (only {', '.join(f'{code:g}' for code in sorted(codes))})" * bool(codes)
    raw.missing = missing
    raw.notes.append(
        f"{len(names)} channel(s) have no value in {seen}{instead}: {listing(names)}. A channel "
        "that never has one is left out of the fit, and predicted as NaN."
    )


def mark_constant_codes(raw: Raw, policy: str) -> None:
    """Find and note the channels that hold one fill value in all runs, which are no fault."""
    runs = [run for run in raw.runs if len(run.times)]
    if policy == "keep" or not runs or not all(_is_judged(run, policy) for run in runs):
        return
    if (found := constant_codes(np.asarray(run.loaded()) for run in runs)).any():
        raw.constant = found
        raw.notes.append(constant_codes_note(found, raw.channel_names))


def _stuck(
    states: Inexact[np.ndarray, "time channel"], missing: Bool[np.ndarray, " channel"], raw: Raw
) -> dict[int, float]:
    """The channels whose fill code would cost a run all its snapshots, each with that code."""
    found: dict[int, float] = {}
    for part in judged_parts(raw.fields.values(), len(missing)):
        peaks = peaks_of(_present(states, part, missing))
        largest = peaks[:, 0]
        for code in largest[np.isfinite(largest)][:1].tolist():
            if is_code(code) and faulty(peaks).all():
                always = np.flatnonzero((states[:, part] == code).all(axis=0))
                found |= dict.fromkeys((part.start + always).tolist(), code)
    return found


def without_faults(run: Run, raw: Raw, policy: str) -> Run | None:
    """The run without its faulty snapshots, or None if too few are left. A fault is an error
    unless `policy` is to drop it."""
    bad = ~np.isfinite(run.times)
    faults = [_Fault(int(np.argmax(bad)), "the time is missing")] if bad.any() else []
    for quantity in _quantities(run, raw, policy) if len(run.times) else ():
        rows = faulty(peaks_of(quantity.values), trust=policy == "keep")
        if rows.any():
            bad |= rows
            faults.append(_fault_in(quantity, int(np.argmax(rows))))
    if not faults:
        return run
    first = min(faults)
    found = f"{run.place(first.row)}: {first.cause}."
    if policy != "drop":
        if first.stuck:
            action = "If it never has another value, mark it as missing with faults='drop'"
        else:
            whole = ", which is the whole run," if np.sum(~bad) < 2 else ""
            action = f"Drop the {bad.sum()} faulty snapshot(s){whole} with faults='drop'"
        raise ValueError(f"{found} {action}{first.remedy}.")
    if np.sum(~bad) < 2:
        raw.notes.append(f"{found} The run has too few sound snapshots and was left out.")
        return None
    raw.notes.append(f"{found} {bad.sum()} faulty snapshot(s) of {len(bad)} were dropped.")
    return run.take(~bad)


def sound_steady_runs(raw: Raw, policy: str) -> list[Run]:
    """Steady runs are judged among one another, as the snapshots of one run are."""
    peaks = [[peaks_of(x.values) for x in _quantities(run, raw, policy)] for run in raw.runs]
    marks = [faulty(np.vstack(each), trust=policy == "keep") for each in zip(*peaks, strict=True)]
    runs = []
    for index, run in enumerate(raw.runs):
        failed = [k for k, mark in enumerate(marks) if mark[index]]
        if not failed:
            runs.append(run)
            continue
        fault = _fault_in(list(_quantities(run, raw, policy))[failed[0]], 0)
        found = f"{run.place(0)}: {fault.cause}."
        if policy != "drop":
            raise ValueError(f"{found} Drop the run with faults='drop'{fault.remedy}.")
        raw.notes.append(f"{found} The run was left out.")
    return runs


def _fault_in(quantity: _Quantity, row: int) -> _Fault:
    values, name_of, remedy = quantity
    column = int(np.argmax(np.abs(values[row])))
    name, value = name_of(column), values[row, column]
    if np.isnan(value):
        if remedy == _LEAVE_OUT:
            remedy += f". {PARTLY_MISSING}"
        return _Fault(row, f"{name} has no value", remedy)
    if np.isfinite(value):
        remedy += ". If the value is true, give faults='keep'"
    stuck = bool((values[:, column] == value).all()) and is_code(value.real)
    return _Fault(row, f"{name} is {value:g}, a likely sensor fault", remedy, stuck)


def _quantities(run: Run, raw: Raw, policy: str) -> Iterator[_Quantity]:
    def channel(part: slice, column: int) -> str:
        column = int(np.flatnonzero(~spared[part])[column])
        if raw.mesh is not None:
            return f"{list(raw.fields)[parts.index(part)]!r}, entry {column},"
        index = part.start + column
        return repr(raw.channel_names[index]) if raw.channel_names else f"channel {index}"

    def control(index: int, _: int) -> str:
        return f"the control {raw.control_names[index] if raw.control_names else index!r}"

    if run.states.shape[1] and _is_judged(run, policy):
        states = np.asarray(run.loaded())
        parts = judged_parts(raw.fields.values(), states.shape[1])
        marked = [x for x in (raw.missing, raw.constant) if x is not None]
        spared = np.any([np.zeros(states.shape[1], bool), *marked], axis=0)
        for part in parts:
            yield _Quantity(_present(states, part, spared), partial(channel, part), _LEAVE_OUT)
    for index, signal in enumerate(() if run.controls is None else run.controls.T):
        yield _Quantity(signal[:, None], partial(control, index), ", or correct it")


def _is_judged(run: Run, policy: str) -> bool:
    """Data on disk is checked by `fit` as it is read, which saves a pass over it."""
    return isinstance(run.states, np.ndarray) or policy == "drop"


def _present(
    states: Inexact[np.ndarray, "time channel"],
    part: slice,
    spared: Bool[np.ndarray, " channel"],
) -> Inexact[np.ndarray, "time present"]:
    if not spared[part].any():
        return states[:, part]
    return states[:, part][:, ~spared[part]]
