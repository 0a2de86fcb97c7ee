"""Forecasting a profile that travels along its channels, in the frame that moves with it.

DMD stays in the span of what it has seen, so it cannot carry a front into new cells. In the
moving frame the front is nearly at rest (Reiss et al., 2018), and its speed is a smooth series.
"""

from typing import Any

import numpy as np
import scipy.fft
from jaxtyping import Float

from ..dmd import ExactDMD
from ..utils.sampling import look_up, pad, resample

LEAST_CHANNELS = 16
# How many snapshots, from the later half of the run, are looked at.
_SAMPLES = 32


def travel(
    run: Float[np.ndarray, "time rank"],
    decoder: Float[np.ndarray, "rank channel"],
    leads: Float[np.ndarray, " lead"],
    rank: int,
) -> Float[np.ndarray, "lead channel"]:
    """One field, `leads` steps after the run. In the frame it changes by a DMD of this rank, or
    with rank 0 keeps its shape and speed."""
    stride = max(len(run) // 2 // _SAMPLES, 1)
    profiles = run[::-stride][: min(_SAMPLES, len(run) // 2)][::-1] @ decoder
    period = _period(run[:: max(len(run) // 64, 1)] @ decoder)
    moves = np.zeros(len(profiles) - 1)
    if decoder.shape[1] >= LEAST_CHANNELS:
        moves = _moves(profiles, period)
    behind = np.append(np.cumsum(moves[::-1])[::-1], 0)
    aligned = np.array([_shifted(x, d, period) for x, d in zip(profiles, behind, strict=True)])

    strides = int(np.ceil(leads.max() / stride)) + 1
    positions = leads / stride
    left, values, rows = np.linalg.svd(aligned - aligned[-1], full_matrices=False)
    shapes = resample(_continued(left * values, rank, strides), positions) @ rows + aligned[-1]
    ahead = np.cumsum(_continued(moves[:, None], min(rank, 1), strides), axis=0) - moves[-1]
    distances = resample(ahead, positions)[:, 0]
    return np.array([_shifted(x, d, period) for x, d in zip(shapes, distances, strict=True)])


def _continued(series: np.ndarray, rank: int, steps: int) -> Any:
    """The last row and the next `steps`."""
    if rank == 0:
        return np.tile(series[-1], (steps + 1, 1))
    dmd = ExactDMD(rank, affine=True, stabilize=True)
    return np.vstack([series[-1:], dmd._forecast(series, steps)])


def _period(profiles: np.ndarray) -> int | None:
    """The number of distinct channels, if what leaves at one end is seen to enter at the other."""
    count, swings = profiles.shape[1], np.ptp(profiles, axis=0)
    if count < LEAST_CHANNELS or min(swings[0], swings[-1]) <= 0.01 * swings.max():
        return None
    jump = np.linalg.norm(profiles[:, 0] - profiles[:, -1])
    usual = np.linalg.norm(profiles[:, [0, -1]] - profiles[:, [1, -2]], axis=0).mean()
    return None if jump > 2 * usual else count - int(jump < 0.2 * usual)


def _moves(profiles: np.ndarray, period: int | None) -> Float[np.ndarray, " gap"]:
    """The shift, in channels, from each profile to the next: where their slopes correlate best."""
    if period is None:
        slopes, size = np.diff(profiles, axis=1), scipy.fft.next_fast_len(2 * profiles.shape[1])
    else:
        slopes, size = profiles[:, :period] - np.roll(profiles[:, :period], 1, axis=1), period
    spectra = scipy.fft.rfft(slopes, size, axis=1)
    waves = 2 * np.pi * np.arange(spectra.shape[1]) / size
    # The shortest waves are mostly noise, which would pull the match to whole channels.
    cross = spectra[1:] * spectra[:-1].conj() * np.cos(waves / 2) ** 8
    moves = (
        np.argmax(scipy.fft.irfft(cross, size, axis=1), axis=1) + size // 2
    ) % size - size // 2.0
    for _ in range(4):
        turned = cross * np.exp(1j * np.outer(moves, waves))
        curvature = np.maximum(turned.real @ waves**2, 1e-300)
        moves = moves - np.clip(turned.imag @ waves / curvature, -0.5, 0.5)
    return moves


def _shifted(profile: np.ndarray, distance: float, period: int | None) -> Any:
    sources = np.arange(len(profile)) - distance
    if period is None:
        return resample(profile[:, None], np.clip(sources, 0, len(profile) - 1))[:, 0]
    wrapped = np.pad(profile[:period], (3, 4), "wrap")
    return look_up(pad(wrapped[:, None]), sources % period + 3)[:, 0]
