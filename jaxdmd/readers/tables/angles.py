"""Angles that wrap around, which a fit would take for jumps."""

import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..options import listing

# At a wrap, the step less a full turn is at most this many times the larger of its neighbours.
_STEP_RATIO = 2
# Fewer values may look like an angle by chance.
_LEAST_ROWS = 8


def wrapping_note(states: Inexact[np.ndarray, "time channel"], names: list[str]) -> list[str]:
    """A note, if some channels look like a phase in degrees or radians."""
    if np.iscomplexobj(states) or len(states) < _LEAST_ROWS:
        return []
    with np.errstate(all="ignore"):
        wraps = _wraps(states, 360.0) | _wraps(states, 2 * np.pi)
    if not wraps.any():
        return []
    return [
        f"{listing([names[k] for k in np.flatnonzero(wraps)])} may be an angle that wraps around, "
        "whose jumps a fit cannot follow. Unwrap it, or give a magnitude and its angle as one "
        "complex state."
    ]


def _wraps(states: Float[np.ndarray, "time channel"], turn: float) -> Bool[np.ndarray, " channel"]:
    """Whether a channel jumps, and would go on as before wherever a full turn were taken out."""
    low, high, steps = states.min(axis=0), states.max(axis=0), np.diff(states, axis=0)
    centred, positive = np.maximum(-low, high) <= 0.501 * turn, (low >= 0) & (high <= 1.001 * turn)
    jumps = np.abs(steps) > turn / 2
    unwrapped = steps - turn * np.sign(steps) * jumps
    around = np.pad(unwrapped, ((1, 1), (0, 0)), "reflect")
    sign = np.sign(unwrapped)
    before, after = sign * around[:-2], sign * around[2:]
    steady = (np.minimum(before, after) > 0) & (
        np.abs(unwrapped) <= _STEP_RATIO * np.maximum(before, after)
    )
    resolved = np.abs(unwrapped).max(axis=0) < turn / 4
    return (centred | positive) & resolved & jumps.any(axis=0) & (steady | ~jumps).all(axis=0)
