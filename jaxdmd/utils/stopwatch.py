"""Wall-clock time, with JAX's compilation counted apart."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """In seconds. `compiling` includes tracing, and is no part of `running`."""

    running: float
    compiling: float


class Timed(NamedTuple):
    result: Any
    timing: Timing


def timed(function: Callable[..., Any], *args: Any) -> Timed:
    """The result of a call, once it is ready, and how long it took."""
    spans: list[tuple[float, float]] = []

    def record(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(record)
    try:
        start = time.perf_counter()
        result = jax.block_until_ready(function(*args))
        elapsed = time.perf_counter() - start
    finally:
        jax.monitoring.unregister_event_time_span_listener(record)
    # Traces nest, so take the length of the spans' union.
    compiling = reached = 0.0
    for first, last in sorted(spans):
        compiling += max(last - max(first, reached), 0.0)
        reached = max(reached, last)
    return Timed(result, Timing(max(elapsed - compiling, 0.0), compiling))
