"""The physical range of each channel, which no query leaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..utils.warnings import DataWarning, warn
from .basis import Reduced

Limits = Float[np.ndarray, "2 channel"]
# Noise may take the runs beyond a limit by this share of the range of the limited channels.
_NOISE = 0.1
# Channels that are decoded at once.
_BLOCK = 2**12


def checked_limits(data: Snapshots, limits: Any) -> Limits | None:
    """The least and the greatest value of each channel; None if all are open."""
    if limits is None:
        return None
    found = np.outer([-np.inf, np.inf], np.ones(data.channels))
    named = limits.items() if isinstance(limits, Mapping) else [(slice(None), limits)]
    for name, pair in named:
        try:
            channels = Labels.of(data).indices(name, data.channels)
        except ValueError as error:
            raise ValueError(f"limits: {error}".replace("The model has", "the runs have")) from None
        low, high = _checked_pair(
            pair, "limits" if isinstance(name, slice) else f"limits[{name!r}]"
        )
        found[:, channels] = (
            np.maximum(found[0, channels], low),
            np.minimum(found[1, channels], high),
        )
    for channel in np.flatnonzero(found[0] >= found[1])[:1]:
        raise ValueError(f"The limits of channel {channel} exclude each other. Give it one pair.")
    if np.isinf(found).all():
        return None
    if data.is_complex:
        raise ValueError("Complex states have no order. Leave limits out, or fit real channels.")
    return found


def _checked_pair(pair: Any, what: str) -> tuple[float, float]:
    try:
        low, high = (
            x if y is None else float(y) for x, y in zip((-np.inf, np.inf), pair, strict=True)
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if isinstance(pair, str) or not low < high:
        raise ValueError(
            f"{what} is {pair!r}. Give (low, high) with low below high, and None for an open end."
        )
    return low, high


def warn_if_exceeded(data: Snapshots, reduced: Reduced, limits: Limits) -> None:
    """Limits that the runs pass are most likely in the wrong unit, or of another field."""
    channels = np.flatnonzero(np.isfinite(limits).any(axis=0) & ~reduced.missing)
    lows, highs = np.full((2, len(channels)), [[np.inf], [-np.inf]])
    for block in (slice(first, first + _BLOCK) for first in range(0, len(channels), _BLOCK)):
        decoder = reduced.decoder[:, channels[block]]
        for run in reduced.runs:
            values = run @ decoder
            lows[block] = np.minimum(lows[block], values.min(axis=0))
            highs[block] = np.maximum(highs[block], values.max(axis=0))
    pairs, owners = np.unique(limits[:, channels], axis=1, return_inverse=True)
    for index, (low, high) in enumerate(pairs.T):
        own = owners.ravel() == index
        least, most = lows[own].min(), highs[own].max()
        if max(low - least, most - high) > _NOISE * (most - least) + 1e-9 * abs(most):
            warn(
                f"The runs reach from {least:.4g} to {most:.4g} in channels that are limited to "
                f"({low:g}, {high:g}). Predictions are cut off there all the same, and the error "
                "estimate does not show that. Check the limits and their unit.",
                DataWarning,
            )
