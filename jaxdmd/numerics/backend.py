"""One numerical code, run by JAX under a transformation and by NumPy otherwise.

Validation fits thousands of small models of different shapes. JAX would compile each shape for
far longer than it computes, so concrete inputs go to NumPy.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Inexact

from ..utils.checks import is_traced

Array: TypeAlias = jax.Array | np.ndarray
EPS = float(np.finfo(float).eps)


def namespace(*values: Any) -> Any:
    plain = all(type(value) is np.ndarray for value in values)
    return np if plain or not is_traced(*values) else jnp


def frozen(value: Any) -> Any:
    """`value` without its derivative."""
    return jax.lax.stop_gradient(value) if is_traced(value) else value


def adjoint(matrix: Any) -> Any:
    return matrix.conj().T


def squared(values: Any) -> Any:
    """`|values|^2`, with a finite derivative at zero."""
    return (values * values.conj()).real if values.dtype.kind == "c" else values * values


def rms(run: Inexact[Array, "time rank"]) -> float:
    """Over time, of the norm of a snapshot."""
    return float(np.sqrt(squared(run).sum() / len(run)))


def with_entry(values: Any, index: Any, value: Any) -> Any:
    """NumPy writes into `values`, which the caller must therefore own."""
    if isinstance(values, jax.Array):
        return values.at[index].set(value)
    values[index] = value
    return values


def safe_sqrt(values: Any) -> Any:
    xp = namespace(values)
    return xp.where(values <= 0, 0.0, xp.sqrt(xp.where(values <= 0, 1.0, values)))


def solve_triangular(matrix: Any, right: Any, lower: bool) -> Any:
    if is_traced(matrix, right):
        return jax.scipy.linalg.solve_triangular(matrix, right, lower=lower)
    return scipy.linalg.solve_triangular(matrix, right, lower=lower, check_finite=False)


def triangular_factor(matrix: Any) -> Any:
    """`R` of a QR decomposition. Unlike NumPy's, SciPy's lets other threads run meanwhile."""
    if is_traced(matrix):
        return jnp.linalg.qr(matrix, mode="r")
    return scipy.linalg.qr(matrix, mode="raw", check_finite=False)[1]


def solved_positive(matrix: Any, right: Any) -> Any:
    """For a positive definite matrix, by Cholesky. NaN for any other.

    Batch it with `lax.map`, not `vmap`: on a CPU a batched LAPACK call waits for XLA's threads,
    and as many of them at once as there are cores wait for ever.
    """
    if is_traced(matrix, right):
        return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix, lower=True), right)
    _, solution, failed = scipy.linalg.lapack.dposv(matrix.T, right, lower=True)
    return np.full_like(solution, np.nan) if failed else solution


def iterate(xp: Any, step: Callable[[Any], tuple[Any, Any]], carry: Any, count: int) -> Any:
    """Stack the outputs of `count` calls of `carry, output = step(carry)`."""
    if xp is jnp:
        return jax.lax.scan(lambda carry, _: step(carry), carry, length=count)[1]
    outputs = []
    # A model that diverges is a result for the caller to judge.
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(count):
            carry, output = step(carry)
            outputs.append(output)
    return np.array(outputs)


def repeat_while(
    xp: Any, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], carry: Any
) -> Any:
    """A loop whose length depends on its values, and which therefore has no reverse derivative."""
    if xp is jnp:
        return jax.lax.while_loop(unfinished, step, carry)
    while unfinished(carry):
        carry = step(carry)
    return carry


def as_inexact(xp: Any, values: Any) -> Any:
    if np.ma.is_masked(values):
        raise ValueError("An array has masked values. Fill them, or leave them out.")
    values = xp.asarray(values)
    return xp.asarray(values, dtype=complex if values.dtype.kind == "c" else float)


def as_reals(values: Any) -> Any:
    """Along the last axis, a complex entry becomes two: its real and its imaginary part."""
    if values.dtype.kind != "c":
        return values
    pairs = namespace(values).stack([values.real, values.imag], axis=-1)
    return pairs.reshape(*values.shape[:-1], 2 * values.shape[-1])


def from_reals(values: Any, is_complex: bool) -> Any:
    if not is_complex:
        return values
    pairs = values.reshape(*values.shape[:-1], values.shape[-1] // 2, 2)
    return pairs[..., 0] + 1j * pairs[..., 1]
