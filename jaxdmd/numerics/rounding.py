"""Dropping digits that carry nothing. Their bits become zeros, which a file compresses."""

import numpy as np
from jaxtyping import Float, Inexact


def power_of_two(values: Float[np.ndarray, "..."] | float) -> Float[np.ndarray, "..."]:
    """The largest that is no larger; 1/2 for zero."""
    return np.ldexp(0.5, np.frexp(values)[1])


def to_steps(
    values: Inexact[np.ndarray, "..."], steps: Float[np.ndarray, "..."]
) -> Inexact[np.ndarray, "..."]:
    """Multiples of powers of two, each at most its step. A step of zero keeps the value."""
    grid = power_of_two(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        # Adding zero turns -0 into 0.
        rounded = np.round(values / grid) * grid + 0.0
    return np.where((steps > 0) & np.isfinite(rounded), rounded, values)


def to_bits(values: Inexact[np.ndarray, "..."], bits: int) -> Inexact[np.ndarray, "..."]:
    """With this many bits after the leading one."""
    return to_steps(values, np.abs(values) * 2.0**-bits)
