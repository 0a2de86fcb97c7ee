"""The many small jobs of a search, run by a few compiled programs.

A program is numerical code for one job, written for NumPy and JAX alike. Its caller pads the
arguments to a few sizes and masks them, so that one compilation serves all jobs. How the jobs then
run is decided here:

- In a tiny fit, by NumPy, and without padding.
- On one CPU, compiled, one job a core. A batch would wait for its slowest member.
- Anywhere else, in batches that are vmapped and sharded over this process's devices.
"""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .compiling import quick_jit
from .devices import ROWS, devices, on_one_cpu, replicated, without_user_mesh
from .threads import threaded

Result = TypeVar("Result")
# With fewer snapshots in all, NumPy has finished before the programs would be compiled.
_TINY = 5000
# Jobs that a device takes at once. A CPU takes them in turn, so more would only add idle ones.
_BATCH, _CPU_BATCH = 32, 4
# Jobs that are under way together in batches, which bounds the memory that they hold.
_WAVE = 128
# Sizes up to the first are padded to it, and then to multiples of the second.
_LEAST_SIZE, _SIZE_STEP = 16, 64
_compiling = contextvars.ContextVar("compiling", default=False)


@contextlib.contextmanager
def compiled_for(snapshots: float) -> Iterator[None]:
    """Within it, programs are compiled unless a fit of so many snapshots is tiny."""
    token = _compiling.set(snapshots >= _TINY)
    try:
        yield
    finally:
        _compiling.reset(token)


def is_compiling() -> bool:
    return _compiling.get()


def padded_size(size: int, step: int = _SIZE_STEP) -> int:
    """One of a few sizes. From eight steps on they lie a quarter of an octave apart."""
    if not is_compiling():
        return size
    step = max(step, 2 ** (size - 1).bit_length() // 8)
    return _LEAST_SIZE if size <= _LEAST_SIZE else -(-size // step) * step


def zero_padded(array: Any, *shape: int) -> np.ndarray:
    if array.shape == shape:
        return array
    padded = np.zeros(shape, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


class Call(NamedTuple):
    program: "Program"
    arguments: tuple[Any, ...]
    settings: tuple[tuple[str, Hashable], ...]

    @property
    def signature(self) -> Any:
        """Calls that agree in it share a compilation."""
        leaves, structure = jax.tree.flatten(self.arguments)
        shapes = tuple((getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves)
        return self.program, self.settings, structure, shapes


# Host code for one job. It yields calls that may run together, and is sent their results.
Job: TypeAlias = Generator[list[Call], list[Any], Result]


class Program:
    """A decorator. Positional arguments are pytrees of arrays; keywords are static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        """The plain function, for use in another program or under a user's transformation."""
        return self.function(*arguments, **settings)

    def call(self, *arguments: Any, **settings: Hashable) -> Call:
        return Call(self, arguments, tuple(settings.items()))

    def map(self, jobs: Iterable[tuple[Any, ...]], **settings: Hashable) -> list[Any]:
        """The result for each tuple of arguments, on the host."""

        def job(arguments: tuple[Any, ...]) -> Job[Any]:
            [result] = yield [self.call(*arguments, **settings)]
            return jax.tree.map(np.asarray, result)

        return list(run(map(job, jobs)))


def run(jobs: Iterable[Job[Result]]) -> Iterator[Result]:
    """The jobs' results, in order. Where NumPy raises `LinAlgError` in a job, JAX gives NaN."""
    if not is_compiling() or on_one_cpu():
        yield from threaded(_finished, jobs)
        return
    jobs = list(jobs)
    for first in range(0, len(jobs), _WAVE):
        with without_user_mesh(), jax.core.eval_context(), np.errstate(all="ignore"):
            results = _in_step(jobs[first : first + _WAVE])
        yield from results


def _finished(job: Job[Result]) -> Result:
    try:
        calls = next(job)
        while True:
            try:
                results = list(map(_alone, calls))
            except np.linalg.LinAlgError as error:
                calls = job.throw(error)
            else:
                calls = job.send(results)
    except StopIteration as stop:
        return stop.value


def _alone(call: Call) -> Any:
    if not is_compiling():
        return call.program(*call.arguments, **dict(call.settings))
    compiled, (lock, used) = _jitted(call.program, call.settings), _first_use(call.signature)
    # Otherwise two threads that meet a new shape would both compile it.
    with contextlib.nullcontext() if used.is_set() else lock:
        result = compiled(*call.arguments)
    used.set()
    return result


@functools.lru_cache(maxsize=4096)
def _first_use(signature: Hashable) -> tuple[threading.Lock, threading.Event]:
    return threading.Lock(), threading.Event()


@functools.cache
def _jitted(program: Program, settings: tuple[tuple[str, Hashable], ...]) -> Callable[..., Any]:
    bound = functools.partial(program.function, **dict(settings))
    return quick_jit(functools.update_wrapper(bound, program.function))


def _in_step(jobs: Sequence[Job[Result]]) -> list[Result]:
    """Each round takes every job to its next calls, and runs those that are alike together."""
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    while answers:
        asked: dict[int, list[Call]] = {}
        for index, answer in answers.items():
            try:
                asked[index] = jobs[index].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
        alike: dict[Hashable, list[tuple[int, int]]] = {}
        for index, calls in asked.items():
            for place, call in enumerate(calls):
                alike.setdefault(call.signature, []).append((index, place))
        answers = {index: [None] * len(calls) for index, calls in asked.items()}
        for members in alike.values():
            found = _in_batches([asked[index][place] for index, place in members])
            for (index, place), result in zip(members, found, strict=False):
                answers[index][place] = result
    return [results[index] for index in range(len(jobs))]


def _in_batches(calls: list[Call]) -> Iterator[Any]:
    """The last batch is filled with repeats, whose results follow those of the calls."""
    own = tuple(x for x in devices() if x.process_index == jax.process_index())
    on_cpu = own[0].platform == "cpu"
    size = len(own) * (_CPU_BATCH if on_cpu else _BATCH)
    compiled = batched(calls[0].program, calls[0].settings, own, in_turn=on_cpu)
    for first in range(0, len(calls), size):
        batch = [call.arguments for call in calls[first : first + size]]
        yield from compiled(batch + batch[:1] * (size - len(batch)))


@functools.cache
def batched(
    program: Program,
    settings: tuple[tuple[str, Hashable], ...],
    over: tuple[Any, ...],
    in_turn: bool,
) -> Any:
    """From a list of jobs' arguments to a list of their results, which stay on the devices.

    A CPU takes its share `in_turn`: there, batched LAPACK calls can wait for each other for ever.
    """
    mesh = Mesh(np.array(over), ("rows",))

    def one(arguments: tuple[Any, ...]) -> Any:
        return program(*arguments, **dict(settings))

    share = functools.partial(jax.lax.map, one) if in_turn else jax.vmap(one)
    spread = jax.shard_map(share, mesh=mesh, in_specs=(ROWS,), out_specs=ROWS, check_vma=False)

    def together(jobs: list[tuple[Any, ...]]) -> list[Any]:
        results = spread(jax.tree.map(lambda *each: jnp.stack(each), *jobs))
        results = jax.tree.map(lambda x: replicated(x, mesh), results)
        return [jax.tree.map(lambda x, k=k: x[k], results) for k in range(len(jobs))]

    return jax.jit(together)
