"""From reduced coordinates back to the channels."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ..numerics.backend import Array, squared
from ..utils.pytree import pytree
from .transport import Transport


@pytree
class Decoder:
    """`mean + coordinates @ matrix`, or what `transport` makes of that product."""

    matrix: Inexact[Array, "rank column"]
    mean: Inexact[Array, " channel"] | None = None
    transport: Transport | None = None
    # Of each channel's field, where the rows of `matrix / scales` are orthonormal.
    scales: Float[Array, " channel"] | None = None
    # Once channels were selected, their places among those of the runs.
    kept: Int[Array, " channel"] | None = None

    @property
    def channels(self) -> int:
        return self.matrix.shape[1] if self.transport is None else len(self.transport.order)

    @property
    def is_product(self) -> bool:
        return self.mean is None and self.transport is None

    def __call__(self, coordinates: Inexact[Array, "time rank"]) -> Inexact[Array, "time channel"]:
        coordinates = coordinates.astype(self.matrix.dtype)
        if self.transport is not None:
            return self.transport.decode(coordinates, self.matrix)
        values = jnp.matmul(coordinates, self.matrix, precision="highest")
        return values if self.mean is None else values + self.mean[None]

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Decoder":
        kept = channels if self.kept is None else self.kept[channels]
        if self.transport is None:
            mean = None if self.mean is None else self.mean[channels]
            return Decoder(self.matrix[:, channels], mean, kept=kept)
        transport = self.transport.select(channels)
        if transport.frames:
            return Decoder(self.matrix, transport=transport, kept=kept)
        return Decoder(self.matrix[:, transport.still[transport.order]], kept=kept)

    def in_single_precision(self) -> "Decoder":
        dtype = np.complex64 if self.matrix.dtype.kind == "c" else np.float32
        mean = None if self.mean is None else self.mean.astype(dtype)
        return dataclasses.replace(self, matrix=self.matrix.astype(dtype), mean=mean)

    def rounding(self, mean_squares: Float[Array, " rank"]) -> Float[Array, " channel"]:
        """The variance that single precision would add, for coordinates of this size."""
        terms: Any = mean_squares @ squared(self.matrix)
        terms = terms if self.transport is None else self.transport.spread(terms)
        terms = terms if self.mean is None else terms + squared(self.mean)
        return float(np.finfo(np.float32).eps) ** 2 * terms
