"""The basis of runs that are traced: of a fixed size, and with a derivative."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ...dmd.subspace import Decomposition
from ...numerics.backend import EPS, Array, adjoint, frozen, squared
from .scales import field_scale

# A sketch has this many more directions than are kept (Halko, Martinsson and Tropp, 2011).
_SPARE = 8


class TracedBasis(NamedTuple):
    """As in `Reduced`. Directions that the runs do not need are zero."""

    runs: list[Inexact[Array, "time rank"]]
    decoder: Inexact[Array, "rank channel"]
    scales: Float[Array, " channel"]


def traced_basis(
    runs: list[Inexact[Array, "time channel"]],
    owners: Int[np.ndarray, " channel"],
    precision: float,
    tolerance: float,
    most: int,
) -> TracedBasis:
    """`owners` holds the field of each channel, and `precision` is that of the stored states."""
    snapshots, edges = jnp.concatenate(runs), np.cumsum([len(run) for run in runs])[:-1]
    fields, owners = np.unique(owners, return_inverse=True)
    scales: Any = jnp.ones(len(owners))
    if len(fields) > 1:
        parts: Any = (jnp.split(snapshots[:, owners == k], edges) for k in range(len(fields)))
        scales = jnp.stack([field_scale(part, precision) for part in parts])[owners]
    scaled = snapshots / scales[None]
    # Few channels are their own basis, which misses no change of theirs.
    vectors: Any = jnp.eye(len(owners), dtype=scaled.dtype)
    if len(owners) > most:
        vectors = _leading(scaled, max(tolerance, precision), most)
        scaled = scaled @ vectors
    return TracedBasis([*jnp.split(scaled, edges)], adjoint(vectors) * scales[None], scales)


def _leading(snapshots: Any, tolerance: float, most: int) -> Inexact[Array, "channel rank"]:
    fixed, width = frozen(snapshots), min(most + _SPARE, *snapshots.shape)
    mixing: Any = np.random.default_rng(0).standard_normal((len(fixed), width))
    for _ in range(2):
        span = jnp.linalg.qr(adjoint(fixed) @ mixing)[0]
        mixing, triangle = jnp.linalg.qr(fixed @ span)
    _, values, rows = jnp.linalg.svd(triangle)
    variation = jnp.sqrt(squared(fixed - fixed.mean(axis=0, keepdims=True)).sum())
    floor = jnp.maximum(tolerance * variation / len(values) ** 0.5, 10 * EPS * values[0])
    return Decomposition(snapshots, values, span @ adjoint(rows), floor).span(most, None)[0]
