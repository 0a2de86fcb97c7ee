"""From profiles and displacements back to the channels, in a query."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...numerics.backend import Array, namespace
from ...utils.pytree import pytree, static
from .motion import Motion
from .spline import coefficients, evaluate, spline_degree, stencil

# The look-ups of this many values are made at once, so that a long query needs bounded memory.
_BATCH_VALUES = 2**22


@pytree
class Frame:
    """One moving field. Its columns of the decoder hold the profile on a lattice, components last,
    and then the amounts of the motion's modes."""

    first_column: int = static()
    shape: tuple[int, ...] = static()
    periodic: tuple[bool, ...] = static()
    components: int = static()
    # How many channels the whole field has.
    channels: int = static()
    motion: Motion
    # In cells: where the profile's lattice starts, and where the field is wanted.
    origin: Float[Array, " dimension"]
    sites: Float[Array, "site dimension"]

    @property
    def profile(self) -> slice:
        return slice(self.first_column, self.first_column + math.prod(self.shape) * self.components)

    @property
    def amounts(self) -> slice:
        return slice(self.profile.stop, self.profile.stop + len(self.motion.modes))

    @property
    def look_ups(self) -> int:
        taps = (spline_degree(len(self.shape)) + 1) ** len(self.shape)
        return len(self.sites) * taps * self.components

    def positions(self, amounts: Float[Array, " mode"]) -> Float[Array, "site dimension"]:
        return self.motion.backward(self.sites, amounts) - self.origin[None]

    def values(
        self, coordinates: Float[Array, " rank"], decoder: Float[Array, "rank column"]
    ) -> Float[Array, " channel"]:
        amounts = jnp.matmul(coordinates, decoder[:, self.amounts], precision="highest")
        positions, rows = self.positions(amounts.astype(float)), decoder[:, self.profile]
        if self.look_ups >= rows.shape[1]:
            spline = jnp.matmul(coordinates, rows, precision="highest")
            return evaluate(spline.reshape(*self.shape, -1), positions, self.periodic).ravel()
        # A few sites need only the columns around them.
        indices, weights = stencil(positions, self.shape, self.periodic)
        near = jnp.asarray(rows).reshape(len(rows), -1, self.components)[:, indices]
        return jnp.einsum("r,rstc,st->sc", coordinates, near, weights, precision="highest").ravel()


@pytree
class Transport:
    """The decoder's columns are the channels at rest, and then those of each frame."""

    frames: tuple[Frame, ...]
    still: Int[Array, " still"]
    # Each channel's place among the `still` columns followed by the frames' values.
    order: Int[Array, " channel"]

    @property
    def working_values(self) -> int:
        """About how many numbers one time of a query holds at once."""
        return sum(3 * frame.look_ups for frame in self.frames)

    def decode(
        self, coordinates: Float[Array, "time rank"], decoder: Float[Array, "rank column"]
    ) -> Float[Array, "time channel"]:
        parts = [jnp.matmul(coordinates, decoder[:, self.still], precision="highest")]
        for frame in self.frames:
            # Batches of one size, so that there is one to compile.
            batches = max(math.ceil(len(coordinates) * frame.look_ups / _BATCH_VALUES), 1)
            batch = max(math.ceil(len(coordinates) / batches), 1)
            rows = jnp.pad(coordinates, ((0, -len(coordinates) % batch), (0, 0)), "edge")
            one = jax.checkpoint(lambda row, frame=frame: frame.values(row, decoder))
            values = (
                jax.vmap(one)(rows)
                if len(rows) <= batch
                else jax.lax.map(one, rows, batch_size=batch)
            )
            parts.append(values[: len(coordinates)].astype(decoder.dtype))
        return jnp.concatenate(parts, axis=1)[:, self.order]

    def with_splines(
        self, decoder: Float[np.ndarray, "rank column"]
    ) -> Float[np.ndarray, "rank column"]:
        """The decoder that `decode` takes, from one that gives the profiles' values."""
        decoder = decoder.copy()
        for frame in self.frames:
            images = decoder[:, frame.profile].reshape(len(decoder), *frame.shape, -1)
            decoder[:, frame.profile] = coefficients(images, frame.periodic).reshape(
                len(decoder), -1
            )
        return decoder

    def spread(self, variances: Float[Array, " column"]) -> Float[Array, " channel"]:
        """Those of a frame's columns are shared out evenly, as its feature may be anywhere."""
        sums = [variances[x.first_column : x.amounts.stop].sum() / x.channels for x in self.frames]
        return self._per_channel(variances, sums)

    def owners(self, of_columns: Int[Array, " column"]) -> Int[Array, " channel"]:
        return self._per_channel(of_columns, [of_columns[x.first_column] for x in self.frames])

    def _per_channel(self, of_columns: Any, of_frames: list[Any]) -> Any:
        xp = namespace(self, of_columns)
        counts = [len(frame.sites) * frame.components for frame in self.frames]
        parts = [xp.asarray(of_columns)[self.still], *map(xp.full, counts, of_frames)]
        return xp.concatenate(parts)[self.order]

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Transport":
        """It looks up only the sites that these channels need."""
        places, order = np.asarray(self.order)[channels], np.zeros(len(channels), int)
        at_rest = places < len(self.still)
        still, frames = np.asarray(self.still)[places[at_rest]], []
        order[at_rest] = np.arange(len(still))
        old, new = len(self.still), len(still)
        for frame in self.frames:
            sites, components = np.divmod(places - old, frame.components)
            own = (sites >= 0) & (sites < len(frame.sites))
            kept, rows = np.unique(sites[own], return_inverse=True)
            order[own] = new + rows * frame.components + components[own]
            old, new = old + len(frame.sites) * frame.components, new + len(kept) * frame.components
            if len(kept):
                frames.append(dataclasses.replace(frame, sites=frame.sites[kept]))
        return Transport(tuple(frames), still, order)
