"""`jax.jit` for programs that take longer to compile than to run."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax

# XLA's older code generator for CPUs takes half as long, and its code is as fast here.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# A setting may be an object of the user's, such as an optimizer, which must not be kept for ever.
_MOST_SETTINGS = 64


@functools.cache
def _options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        # Another version of XLA, without the option.
        return None
    return _QUICK


class quick_jit:
    """For calls from the host only: JAX takes compiler options at the top level alone. Keywords are
    static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._jitted = functools.lru_cache(_MOST_SETTINGS)(self._with_settings)

    def __call__(self, *arguments: Any, **settings: Hashable) -> Any:
        return self._jitted(**settings)(*arguments)

    def _with_settings(self, **settings: Hashable) -> Callable[..., Any]:
        bound = functools.update_wrapper(
            functools.partial(self.function, **settings), self.function
        )
        return jax.jit(bound, compiler_options=_options())
