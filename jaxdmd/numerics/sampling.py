"""Values between evenly spaced samples.

Quintic Hermite pieces with derivatives from seven-point differences: sixth-order accurate, twice
differentiable, exact at the samples, and local, so a query needs no linear solve.
"""

from collections.abc import Sequence
from functools import cache

import jax
import numpy as np
from jaxtyping import Float, Inexact

from .backend import Array, namespace

_PAD = 3
TAPS = 2 * _PAD + 2
# A table of more values does not fit into a cache.
_LARGE = 2**20


@cache
def tap_polynomials() -> Float[np.ndarray, "power tap"]:
    """The weight of each tap, as a quintic in the fraction of a step."""
    nodes = np.arange(-_PAD, _PAD + 1.0)
    taylor = np.linalg.inv(np.vander(nodes, increasing=True))[:3]
    taylor[0] = nodes == 0
    ends = np.vstack([np.pad(taylor, ((0, 0), (0, 1))), np.pad(taylor, ((0, 0), (1, 0)))])
    power = np.arange(6.0)
    conditions = np.vstack([np.eye(3, 6), power**0, power, power * (power - 1) / 2])
    return np.linalg.solve(conditions, ends)


@cache
def _extrapolation(count: int) -> Float[np.ndarray, "pad known"]:
    known = np.vander(np.arange(float(count)))
    return np.vander(np.arange(-_PAD, 0.0), count) @ np.linalg.inv(known)


def pad(samples: Inexact[Array, "time channel"]) -> Inexact[Array, "padded channel"]:
    """Continue both ends by a polynomial, as `look_up` expects."""
    xp = namespace(samples)
    count = min(6, len(samples))
    beyond = _extrapolation(count)
    first, last = samples[:1], samples[-1:]
    before = first + beyond @ (samples[:count] - first)
    after = last + beyond @ (samples[::-1][:count] - last)
    return xp.concatenate([before, samples, after[::-1]])


def unpad(padded: Inexact[Array, "padded channel"]) -> Inexact[Array, "time channel"]:
    return padded[_PAD:-_PAD]


def look_up(
    padded: Inexact[Array, "padded channel"], positions: Float[Array, " query"]
) -> Inexact[Array, "query channel"]:
    """Interpolate at `positions`, counted in samples from the first."""
    xp = namespace(padded, positions)
    padded = xp.asarray(padded)
    left = xp.clip(xp.floor(xp.nan_to_num(positions)), 0, len(padded) - TAPS).astype(xp.int32)
    fraction = (positions - left)[:, None]
    polynomials = tap_polynomials()
    weights = polynomials[-1:]
    for row in polynomials[-2::-1]:
        weights = weights * fraction + row[None]
    values = weights[:, :1] * padded[left]
    for tap in range(1, TAPS):
        values = values + weights[:, tap : tap + 1] * padded[left + tap]
    return values


def resample(
    samples: Inexact[Array, "time channel"], positions: Float[Array, " query"]
) -> Inexact[Array, "query channel"]:
    return look_up(pad(samples), positions)


def blend(
    weights: Float[Array, " run"],
    table: Inexact[Array, "run phase rank"],
    positions: Float[Array, " time"],
) -> Inexact[Array, "time rank"]:
    """The weighted sum of the runs at some positions, in the cheaper order."""
    xp = namespace(weights, table, positions)
    if xp is not np and _are_few(positions, table):
        return xp.tensordot(weights, jax.vmap(look_up, (0, None))(table, positions), axes=1)
    return look_up(xp.tensordot(weights, table, axes=1), positions)


def blend_parts(
    weights: Float[Array, "part run"],
    table: Inexact[Array, "run phase rank"],
    parts: Sequence[slice],
    positions: Float[Array, " time"],
) -> list[Inexact[Array, "time own"]]:
    """`blend` for each part of the columns, with weights of its own."""
    if not is_large(table) or _are_few(positions, table):
        return [blend(weights[k], table[..., part], positions) for k, part in enumerate(parts)]
    # Copying the parts out would take ten times as long as summing all columns for each.
    sums = namespace(weights, table).tensordot(weights, table, axes=1)
    return [look_up(sums[k, :, part], positions) for k, part in enumerate(parts)]


def is_large(table: Inexact[Array, "run phase rank"]) -> bool:
    return table.size >= _LARGE


def _are_few(positions: Float[Array, " time"], table: Inexact[Array, "run phase rank"]) -> bool:
    return TAPS * len(positions) < table.shape[1] // 4
