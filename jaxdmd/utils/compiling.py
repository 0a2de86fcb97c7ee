"""`jax.jit` for programs that take longer to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's older code generator for CPUs takes half as long, and its code is as fast here.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        # Another version of XLA, without the option.
        return None
    return _QUICK


def quick_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """For calls from the host only: JAX takes compiler options at the top level alone."""
    jitted = functools.cache(lambda: jax.jit(function, compiler_options=_options()))
    return functools.wraps(function)(lambda *arguments: jitted()(*arguments))
