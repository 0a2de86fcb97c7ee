"""Wall-clock time, with JAX's compilation counted apart, and by the stages of a fit."""

import contextlib
import contextvars
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

_stages = contextvars.ContextVar[dict[str, float] | None]("stages", default=None)
_enclosing = contextvars.ContextVar[str | None]("enclosing", default=None)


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


@contextlib.contextmanager
def by_stage() -> Iterator[dict[str, float]]:
    """Gathers the seconds of each `stage` within it, less those of the stages inside that one."""
    seconds: dict[str, float] = {}
    token = _stages.set(seconds)
    try:
        yield seconds
    finally:
        _stages.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    """Also a decorator. It does nothing outside `by_stage`."""
    outer, token, start = _enclosing.get(), _enclosing.set(name), time.perf_counter()
    try:
        yield
    finally:
        _enclosing.reset(token)
        if (seconds := _stages.get()) is not None:
            elapsed = time.perf_counter() - start
            seconds[name] = seconds.get(name, 0) + elapsed
            if outer is not None:
                seconds[outer] = seconds.get(outer, 0) - elapsed
