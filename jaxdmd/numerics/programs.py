"""The many small jobs of a search, run by a few compiled programs.

A program is numerical code for one job, written for NumPy and JAX alike. Its caller pads the
arguments to a few sizes and masks them, so that one compilation serves all jobs. How the jobs then
run is decided here:

- In a tiny fit, by NumPy, and without padding.
- On one CPU, one job a core, as a batch would wait for its slowest member. Programs are compiled
  unless they are `dense`.
- Anywhere else, in batches that are vmapped and sharded over this process's devices.
"""

import contextlib
import contextvars
import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from .compiling import quick_jit
from .devices import ROWS, devices, on_one_cpu, without_user_mesh
from .threads import threaded

Result = TypeVar("Result")
_Settings = tuple[tuple[str, Hashable], ...]
# With fewer snapshots in all, NumPy has finished before the programs would be compiled.
_TINY = 5000
# Jobs that a device takes at once. A CPU takes them in turn, so more would only add idle ones.
_BATCH, _CPU_BATCH = 32, 2
# In bytes of arguments: the most in one device's batch, and in the calls of all jobs under way.
_BATCH_BYTES, _ROUND_BYTES = 2**27, 2**29
# Sizes up to the first are padded to it, and then to multiples of the second.
_LEAST_SIZE, _SIZE_STEP = 16, 64
# Whether programs are compiled, and whether those that are dense are too.
_compiling = contextvars.ContextVar("compiling", default=(False, False))


@contextlib.contextmanager
def compiled_for(snapshots: float) -> Iterator[None]:
    """Within it, programs are compiled unless a fit of so many snapshots is tiny."""
    token = _compiling.set((snapshots >= _TINY, snapshots >= _TINY and not on_one_cpu()))
    try:
        yield
    finally:
        _compiling.reset(token)


def is_compiling() -> bool:
    return _compiling.get()[0]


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


@dataclasses.dataclass(frozen=True, eq=False)
class Call:
    program: "Program"
    arguments: tuple[Any, ...]
    settings: _Settings

    @functools.cached_property
    def nbytes(self) -> int:
        return sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(self.arguments))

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

    def __init__(self, function: Callable[..., Any], is_dense: bool = False) -> None:
        self.function, self._is_dense = function, is_dense
        self.jitted = quick_jit(function)

    @functools.cached_property
    def dense(self) -> "Program":
        """For jobs whose time goes to BLAS and LAPACK. On one CPU, XLA calls the same routines as
        NumPy does, and would only add its compilation and the padding."""
        return Program(self.function, is_dense=True)

    @property
    def compiles(self) -> bool:
        return _compiling.get()[self._is_dense]

    def size(self, size: int, step: int = _SIZE_STEP) -> int:
        """`padded_size`, if this program is compiled."""
        return padded_size(size, step) if self.compiles else size

    def size_among(self, size: int, sizes: Sequence[int]) -> int:
        """The first of a few `sizes` that suffices, and beyond them the usual one. For dimensions
        that differ between jobs, since a compilation takes as long as a hundred of those."""
        return next((x for x in sizes if x >= size), self.size(size)) if self.compiles else size

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        """The plain function, for use in another program or under a user's transformation."""
        return self.function(*arguments, **settings)

    def map(self, jobs: Iterable[tuple[Any, ...]], **settings: Hashable) -> list[Any]:
        """The result for each tuple of arguments, on the host."""
        if not self.compiles:
            # NumPy's single calls are so short that threads would only wait for each other.
            with np.errstate(all="ignore"):
                return [self(*arguments, **settings) for arguments in jobs]
        return list(run(self.result(*arguments, **settings) for arguments in jobs))

    def result(self, *arguments: Any, **settings: Hashable) -> Job[Any]:
        """For `yield from` in a job: the result of one call, on the host."""
        [result] = yield [Call(self, arguments, tuple(settings.items()))]
        if isinstance(result, np.linalg.LinAlgError):
            raise result
        return jax.tree.map(np.asarray, result) if self.compiles else result


def run(jobs: Iterable[Job[Result]]) -> Iterator[Result]:
    """The jobs' results, in order. Where NumPy raises `LinAlgError` in a job, JAX gives NaN."""
    if not is_compiling() or on_one_cpu():
        yield from threaded(functools.partial(_finished, execute=_one_by_one), jobs)
        return
    with without_user_mesh(), jax.core.eval_context(), np.errstate(all="ignore"):
        results = _finished(jointly(jobs), _together)
    yield from results


def jointly(jobs: Iterable[Job[Result]]) -> Job[list[Result]]:
    """Several jobs as one, whose calls may then share a batch. Jobs start as there is room."""
    waiting, results = enumerate(jobs), dict[int, Result]()
    answered: list[tuple[int, Job[Result], Any]] = []
    while True:
        asked, size = [], 0
        fresh: Any = ((index, job, None) for index, job in waiting)
        for count, (index, job, answer) in enumerate(itertools.chain(answered, fresh), 1):
            try:
                calls = job.send(answer)
            except StopIteration as stop:
                results[index] = stop.value
                continue
            asked.append((index, job, calls))
            size += sum(call.nbytes for call in calls)
            if count >= len(answered) and size > _ROUND_BYTES:
                break
        if not asked:
            return [results[index] for index in range(len(results))]
        found = iter((yield [call for _, _, calls in asked for call in calls]))
        answered = [(index, job, [next(found) for _ in calls]) for index, job, calls in asked]


def _finished(job: Job[Result], execute: Callable[[list[Call]], list[Any]]) -> Result:
    try:
        calls = next(job)
        while True:
            calls = job.send(execute(calls))
    except StopIteration as stop:
        return stop.value


def _one_by_one(calls: list[Call]) -> list[Any]:
    return list(map(_alone, calls))


def _alone(call: Call) -> Any:
    if not call.program.compiles:
        try:
            return call.program(*call.arguments, **dict(call.settings))
        except np.linalg.LinAlgError as error:
            # It is for the job that asked, and not for others whose calls came with this one.
            return error
    lock, used = _first_use(call.signature)
    # Otherwise two threads that meet a new shape would both compile it.
    with contextlib.nullcontext() if used.is_set() else lock:
        result = call.program.jitted(*call.arguments, **dict(call.settings))
    used.set()
    return result


@functools.lru_cache(maxsize=4096)
def _first_use(signature: Hashable) -> tuple[threading.Lock, threading.Event]:
    return threading.Lock(), threading.Event()


def _together(calls: list[Call]) -> list[Any]:
    alike: dict[Hashable, list[int]] = {}
    for index, call in enumerate(calls):
        alike.setdefault(call.signature, []).append(index)
    results: dict[int, Any] = {}
    for members in alike.values():
        results.update(zip(members, _in_batches([calls[k] for k in members]), strict=False))
    return [results[index] for index in range(len(calls))]


def _in_batches(calls: list[Call]) -> Iterator[Any]:
    """The last batch is filled with repeats, whose results follow those of the calls."""
    own = tuple(x for x in devices() if x.process_index == jax.process_index())
    on_cpu = own[0].platform == "cpu"
    fitting = max(_BATCH_BYTES // (calls[0].nbytes + 1), 1)
    size = len(own) * min(_CPU_BATCH if on_cpu else _BATCH, fitting)
    compiled, started = _jitted_batch(calls[0].program, calls[0].settings, own, on_cpu), []
    for first in range(0, len(calls), size):
        batch = [call.arguments for call in calls[first : first + size]]
        batch += batch[:1] * (size - len(batch))
        started.append(compiled(jax.tree.map(lambda *each: np.stack(each), *batch)))
    for results in started:
        leaves, structure = jax.tree.flatten(jax.device_get(results))
        yield from (jax.tree.unflatten(structure, each) for each in zip(*leaves, strict=True))


@functools.cache
def _jitted_batch(*arguments: Any) -> Callable[..., Any]:
    return quick_jit(batched(*arguments))


def batched(
    program: Program, settings: _Settings, over: tuple[Any, ...], in_turn: bool
) -> Callable[..., Any]:
    """The program for stacked arguments, sharded `over` some devices.

    A CPU takes its share `in_turn`: there, batched LAPACK calls can wait for each other for ever.
    """

    def one(arguments: tuple[Any, ...]) -> Any:
        return program(*arguments, **dict(settings))

    share = functools.partial(jax.lax.map, one) if in_turn else jax.vmap(one)
    mesh = Mesh(np.array(over), ("rows",))
    return jax.shard_map(share, mesh=mesh, in_specs=(ROWS,), out_specs=ROWS, check_vma=False)
