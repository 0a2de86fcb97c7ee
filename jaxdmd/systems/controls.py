"""Control signals, linear between their samples."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..utils.checks import is_traced
from .arguments import real_array
from .rodas import Scalar

Controls = Float[Array, "time control"]


class Signal(eqx.Module):
    """Straight lines between knots. The first and the last line go on beyond them."""

    knots: Float[Array, " knot"]
    values: Float[Array, "knot control"]

    @classmethod
    def through(cls, times: Float[Array, " time"], controls: Controls) -> "Signal":
        """Line `k` ends at `times[k]`. Line 0 holds the first sample, from t = 0."""
        return cls(jnp.append(0.0, times), jnp.concatenate([controls[:1], controls]))

    def line(self, index: Int[Array, ""]) -> "Signal":
        return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, index, 2), self)

    def __call__(self, t: Scalar) -> Float[Array, " control"]:
        line = self.line(jnp.searchsorted(self.knots[1:-1], t))
        (start, end), (first, last) = line.knots, line.values
        return first + (last - first) * (t - start) / jnp.where(end > start, end - start, 1.0)

    def integral_bounds(self) -> tuple[Controls, Controls]:
        """The least and the greatest value that the integral from t = 0 takes along each line."""
        first, last, width = self.values[:-1], self.values[1:], jnp.diff(self.knots)[:, None]
        gain = width * (first + last) / 2
        after = jnp.cumsum(gain, axis=0)
        before = after - gain
        # The integral turns between two samples, where the signal changes its sign.
        crosses = first * last < 0
        share = crosses * first / jnp.where(crosses, first - last, 1.0)
        candidates = jnp.stack([before, before + share * width * first / 2, after])
        return candidates.min(axis=0), candidates.max(axis=0)


def checked_signal(controls: Any, times: Any, names: tuple[str, ...]) -> Controls:
    """The controls of one run, with a row for each time and a column for each name."""
    given = real_array("controls", controls)
    values = given[:, None] if given.ndim == 1 else given
    if values.shape != (len(times), len(names)):
        raise ValueError(
            f"controls has shape {given.shape}. Give {(len(times), len(names))} for a run: a row "
            f"for each time and a column for {', '.join(names)}. For several runs use snapshots."
        )
    if not is_traced(values) and (np.ma.is_masked(controls) or not np.isfinite(values).all()):
        raise ValueError("controls holds NaN, infinity or masked values. Fill the gaps.")
    if not is_traced(times) and (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        raise ValueError(
            f"t does not increase after index {stalls[0]}, but controls are linear between the "
            "times. Sort them, and write a jump as two samples a short time apart."
        )
    return values
