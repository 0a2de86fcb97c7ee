"""Missing values and sensor faults: found, and then refused or dropped."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from jaxtyping import Bool, Inexact

from .raw import Raw, Run

# What instruments, NetCDF and single precision write for an overflow or for no value.
_OVERFLOWS = np.array([9.9e37, 9.97e36, 3.4e38, 1e300, 1.79e308])
_FILL_VALUES = (-999, -999.9, -999.25, -9999, -99999, 9999, 99999, -32768, 32767, 65535)
_FAR = 1e6


def without_faults(run: Run, raw: Raw, policy: str) -> Run | None:
    bad = ~np.isfinite(run.times)
    findings = [(int(row), "the time is missing", "") for row in np.flatnonzero(bad)[:1]]
    for field, label, avoid in _quantities(run, raw, policy) if len(run.times) else ():
        faulty = _faulty(field, policy == "keep")
        bad |= faulty
        for row in np.flatnonzero(faulty)[:1]:
            column = int(np.argmax(np.abs(field[row])))
            name, value = label(column), field[row, column]
            cause = "has no value" if np.isnan(value) else f"is {value:g}, a likely sensor fault"
            trust = ". If the value is true, give faults='keep'" if np.isfinite(value) else ""
            findings.append((int(row), f"{name} {cause}", avoid + trust))
    if not findings:
        return run
    index, cause, remedy = min(findings)
    found = f"{run.place(index)}: {cause}."
    if policy != "drop":
        raise ValueError(
            f"{found} Drop the {bad.sum()} faulty snapshot(s) with faults='drop'{remedy}."
        )
    if np.sum(~bad) < 2:
        raw.notes.append(f"{found} The run has too few sound snapshots and was left out.")
        return None
    raw.notes.append(f"{found} {bad.sum()} faulty snapshot(s) of {len(bad)} were dropped.")
    return run.take(~bad)


def _quantities(
    run: Run, raw: Raw, policy: str
) -> Iterator[tuple[Inexact[np.ndarray, "time _"], Callable[[int], str], str]]:
    """Each field and each control, with the name of a column and another way round a fault."""

    def channel(part: slice, column: int) -> str:
        if raw.mesh is not None:
            return f"{list(raw.fields)[parts.index(part)]!r}, entry {column},"
        index = part.start + column
        return repr(raw.channel_names[index]) if raw.channel_names else f"channel {index}"

    def control(index: int, _: int) -> str:
        return f"the control {raw.control_names[index] if raw.control_names else index!r}"

    # Data on disk is checked by `fit` as it is read, which saves a pass over it.
    if run.states.shape[1] and (isinstance(run.states, np.ndarray) or policy == "drop"):
        states, parts = np.asarray(run.loaded()), _parts(raw, run.states.shape[1])
        for part in parts:
            yield states[:, part], partial(channel, part), ", or leave the channel out with states="
    for index, signal in enumerate(() if run.controls is None else run.controls.T):
        yield signal[:, None], partial(control, index), ", or correct it"


def _parts(raw: Raw, channels: int) -> list[slice]:
    """Each field is judged on its own scale."""
    parts = list(raw.fields.values())
    tiled = [0, *(part.stop for part in parts)] == [*(part.start for part in parts), channels]
    return parts if tiled else [*parts, slice(0, channels)]


def _faulty(field: Inexact[np.ndarray, "time channel"], trust: bool) -> Bool[np.ndarray, " time"]:
    field = field if field.dtype.kind in "fc" else field.astype(float)
    blocks = np.array_split(field, min(field.size // 2**20 + 1, len(field)))
    peaks = np.concatenate([np.abs(block).max(axis=1) for block in blocks]).astype(float)
    bad = ~np.isfinite(peaks)
    if trust or bad.all():
        return bad
    # Growth and decay fill the range between their extremes; a fault leaves a gap.
    levels = np.sort(peaks[~bad])
    for jump in np.flatnonzero(levels[1:] / 10 > levels[:-1]):
        below, level = levels[jump], levels[jump + 1]
        rare = jump >= int(0.8 * (len(levels) - 1)) and below > 0
        value = field[np.flatnonzero(peaks == level)[0]].real
        filled = below > 0 and np.isin(value[np.abs(value) == level], _FILL_VALUES).any()
        if filled or (level / _FAR > max(below, 1) and (rare or _is_overflow(level))):
            return bad | (peaks >= level)
    return bad | _is_overflow(levels[0])


def _is_overflow(value: float) -> bool:
    return bool((np.abs(value / _OVERFLOWS - 1) < 0.005).any())
