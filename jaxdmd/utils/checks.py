"""Checks on user input that several entry points share."""

import numbers
from typing import Any

import jax
import numpy as np
from jax.core import Tracer


class Unsuitable(ValueError):
    """A candidate, or a setting that was given, cannot serve these runs. A search may catch this,
    and no other error."""


def require_x64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "jaxdmd needs 64-bit arithmetic, and JAX would silently round to float32. "
            "Put this line at the top of your program:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


def is_traced(*values: Any) -> bool:
    """Whether any value is abstract, so that a check on it cannot run now."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree_util.tree_leaves(values))


def as_real(name: str, values: Any) -> Any:
    if isinstance(values, jax.Array | np.ndarray) and values.dtype == float:
        return values
    xp: Any = jax.numpy if is_traced(values) else np
    array = xp.asarray(values)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} holds {array.dtype}. Give real numbers.")
    return xp.asarray(array, dtype=float)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as a Python int, so that NumPy and JAX integers can be static under `jit`."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def require_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    if value is None or is_traced(value):
        return
    for entry in np.ravel(value).tolist():
        real = isinstance(entry, int | float)
        if not (real and (0 < entry < float("inf") or (or_zero and entry == 0))):
            bound = "zero or positive" if or_zero else "positive"
            raise ValueError(f"{name} must be {bound} and finite, but is {value!r}.")


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(
            f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, choices))}."
        )
