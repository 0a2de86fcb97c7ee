"""The one rule for a value that is no measurement, which `read` and `fit` both apply."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..numerics.backend import Array
from ..numerics.threads import threaded

# What instruments, NetCDF and single precision write for an overflow or for no value.
_OVERFLOWS = np.array([9.9e37, 9.97e36, 3.4e38, 1e300, 1.79e308])
_FILL_VALUES = np.array(
    [-999, -999.9, -999.25, -9999, -99999, 9999, 99999, -32768, 32767, 65535]
    + [1e20, -1e20, 1e30, -1e30, -1e34]
)
_LEAST_CODE = 998
# How far above the sound values a fill value lies, and any other fault.
_APART, _FAR = 10, 1e6
# Faults are rare, so this share of a run's snapshots is taken to be sound.
_SOUND = 0.8
# A note lists no more channels than this.
_MOST_NAMED = 8
# In bytes: what a core's cache holds between two passes, and what is worth a thread.
_TILE, _SHARE = 2**19, 2**24


def judged_parts(fields: Iterable[slice], channels: int) -> list[slice]:
    """Each field is judged on its own scale."""
    parts = list(fields)
    tiled = [0, *(part.stop for part in parts)] == [*(part.start for part in parts), channels]
    return parts if tiled else [*parts, slice(0, channels)]


def peaks_of(field: Inexact[Array, "time channel"]) -> Float[np.ndarray, "time 2"]:
    """All that the rule needs of a snapshot: its largest value, and the size of the largest that
    is no fill value."""
    return _peaks(field, _extremes(field))


def peaks_in(
    block: Inexact[Array, "time channel"], parts: list[slice]
) -> list[Float[np.ndarray, "time 2"]]:
    """`peaks_of` each part, in one pass however they overlap."""
    edges = sorted({edge for part in parts for edge in (part.start, part.stop)})
    pieces = {start: _extremes(block[:, start:stop]) for start, stop in itertools.pairwise(edges)}
    nothing = np.zeros((1, len(block)))
    return [
        _peaks(
            block[:, part],
            np.vstack([nothing, *(x for at, x in pieces.items() if part.start <= at < part.stop)]),
        )
        for part in parts
    ]


def _peaks(
    field: Inexact[Array, "time channel"], extremes: Float[np.ndarray, "_ time"]
) -> Float[np.ndarray, "time 2"]:
    low, high = extremes.min(axis=0), extremes.max(axis=0)
    peaks = np.where(-low > high, low, high)
    rest = np.abs(peaks)
    for row in np.flatnonzero(_is_fill(peaks)):
        snapshot = np.asarray(field[row])
        values = np.append(snapshot.real, snapshot.imag)
        rest[row] = np.abs(values[values != peaks[row]].astype(float)).max(initial=0)
    return np.column_stack([peaks, rest])


def _extremes(values: Inexact[Array, "time channel"]) -> Float[np.ndarray, "_ time"]:
    """The least and the greatest of zero and each snapshot, found where the snapshots are."""
    if values.dtype.kind == "c":
        return np.vstack([_extremes(values.real), _extremes(values.imag)])

    def of(rows: Any) -> np.ndarray:
        return np.array([rows.min(axis=1, initial=0), rows.max(axis=1, initial=0)], float)

    def tile_by_tile(rows: np.ndarray) -> np.ndarray:
        return np.hstack(
            list(map(of, np.array_split(rows, min(rows.nbytes // _TILE + 1, len(rows)))))
        )

    if not isinstance(values, np.ndarray) or values.nbytes < _SHARE or len(values) < 2:
        return of(values)
    shares = np.array_split(values, min(values.nbytes // _SHARE + 1, len(values)))
    return np.hstack(list(threaded(tile_by_tile, shares)))


def faulty(found: Float[np.ndarray, "time 2"], trust: bool = False) -> Bool[np.ndarray, " time"]:
    """From `peaks_of` one field of one run. With `trust`, all finite values are sound."""
    peaks, sizes = found[:, 0], np.abs(found[:, 0])
    bad = ~np.isfinite(peaks)
    if trust or not (sizes[~bad] > _LEAST_CODE).any():
        return bad
    levels, rest = np.sort(sizes[~bad]), found[~bad, 1].max()
    # A fill value in every snapshot stands out from the other channels only. Where there are
    # none, a positive one may be a setting.
    if _is_fill(peaks[~bad]).all() and _APART * rest < levels[0] and (rest or peaks[~bad][0] < 0):
        return np.ones_like(bad)
    # Growth and decay fill the range between their extremes; a fault leaves a gap.
    for jump in np.flatnonzero(levels[1:] / _APART > levels[:-1]):
        below, level = levels[jump], levels[jump + 1]
        rare = jump >= int(_SOUND * (len(levels) - 1)) and below > 0
        filled = below > 0 and _is_fill(peaks[sizes == level]).any()
        if filled or (level / _FAR > max(below, 1) and (rare or _is_overflow(level))):
            return bad | (sizes >= level)
    return bad | _is_overflow(levels[0])


def constant_codes(
    blocks: Iterable[Inexact[np.ndarray, "time channel"]],
) -> Bool[np.ndarray, " channel"]:
    """The channels that hold one fill value throughout. It may be true, so it is no fault unless
    its rounding would drown the others. Blocks are read only while there may be one."""
    blocks = iter(blocks)
    opening = next(blocks)
    first = opening[0]
    found = (np.abs(first * 1.0) > _LEAST_CODE) & (np.abs(first * 1.0) < _FAR)
    found[found] = _is_fill(first[found])
    blocks = itertools.chain([opening], blocks)
    while found.any() and (block := next(blocks, None)) is not None:
        found[found] = (block[:, found] == first[found]).all(axis=0)
    return found


def constant_codes_note(found: Bool[np.ndarray, " channel"], names: Sequence[str] | None) -> str:
    channels = np.flatnonzero(found).tolist()
    named = [repr(names[k] if names else k) for k in channels[:_MOST_NAMED]]
    return (
        f"Channel(s) {', '.join(named)}{', ...' * (len(channels) > _MOST_NAMED)} hold a fill "
        "value throughout. It is taken as true, which can cost the others accuracy. If it stands "
        "for no value, make it NaN or leave the channel out; if it is true, give faults='keep'."
    )


def is_code(value: float) -> bool:
    """Whether files are known to hold this number in place of a missing value."""
    return bool(_is_fill(np.array([value]))[0]) or _is_overflow(abs(value))


def _is_fill(values: Float[np.ndarray, " value"]) -> Bool[np.ndarray, " value"]:
    # Also after rounding to single precision.
    return (np.abs(values[:, None] / _FILL_VALUES - 1) < 1e-7).any(axis=1)


def _is_overflow(size: float) -> bool:
    return bool((np.abs(size / _OVERFLOWS - 1) < 0.005).any())
