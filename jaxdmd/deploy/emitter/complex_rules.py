"""Operations on complex arrays, as JAX functions of their real and imaginary parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.lax import dot_general

from . import indexing


class Parts(NamedTuple):
    real: Any
    imag: Any


# These act on each part alone. Their other operands, such as indices, serve both.
LINEAR = {*indexing.RULES, "add", "add_any", "sub", "neg", "select_n", "reduce_sum", "cumsum"}


def _product(multiply: Callable[[Any, Any], Any], x: Any, y: Any) -> Parts:
    if not isinstance(x, Parts):
        return Parts(multiply(x, y.real), multiply(x, y.imag))
    if not isinstance(y, Parts):
        return Parts(multiply(x.real, y), multiply(x.imag, y))
    return Parts(
        multiply(x.real, y.real) - multiply(x.imag, y.imag),
        multiply(x.real, y.imag) + multiply(x.imag, y.real),
    )


def _convert(equation: Any, x: Any) -> Any:
    if equation.params["new_dtype"].kind != "c":
        return x.real
    return x if isinstance(x, Parts) else Parts(x.astype(float), jnp.zeros(x.shape))


def _dot(equation: Any, x: Any, y: Any) -> Parts:
    return _product(lambda a, b: dot_general(a, b, equation.params["dimension_numbers"]), x, y)


def _divide(equation: Any, x: Parts, y: Parts) -> Parts:
    top, size = _product(jnp.multiply, x, Parts(y.real, -y.imag)), y.real**2 + y.imag**2
    return Parts(top.real / size, top.imag / size)


def _exp(equation: Any, x: Parts) -> Parts:
    size = jnp.exp(x.real)
    return Parts(size * jnp.cos(x.imag), size * jnp.sin(x.imag))


RULES: dict[str, Callable[..., Any]] = {
    "abs": lambda _, x: jnp.hypot(*x),
    "complex": lambda _, real, imag: Parts(*jnp.broadcast_arrays(real, imag)),
    "conj": lambda _, x: Parts(x.real, -x.imag),
    "convert_element_type": _convert,
    "div": _divide,
    "dot_general": _dot,
    "eq": lambda _, x, y: (x.real == y.real) & (x.imag == y.imag),
    "exp": _exp,
    "imag": lambda _, x: x.imag,
    "mul": lambda _, x, y: _product(jnp.multiply, x, y),
    "ne": lambda _, x, y: (x.real != y.real) | (x.imag != y.imag),
    "real": lambda _, x: x.real,
}
