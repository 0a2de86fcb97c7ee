"""One function on many small inputs: by NumPy on a CPU, and vmapped on an accelerator."""

import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ..utils.checks import is_traced
from .compiling import quick_jit
from .devices import on_accelerator, without_user_mesh
from .threads import threaded

Arguments: TypeAlias = tuple[Any, ...]
# Each size costs a compilation, so there are few. What is left over goes to NumPy, and no batch is
# filled with repeats: CUDA runs `eig` and large SVDs one matrix at a time.
_BATCH_SIZES = (64, 16, 4)
# The most bytes of arguments that are gathered before they are run.
_MOST_BYTES = 2**27


def batch_map(
    function: Callable[..., Any],
    items: Iterable[Arguments],
    *,
    threads: bool = False,
    **settings: Hashable,
) -> Iterator[Any]:
    """`function(*item, **settings)` for each item, in order and as NumPy arrays.

    The function must serve NumPy and JAX alike, and an item is a pytree of arrays. `threads` pay
    where NumPy's time goes to LAPACK. Where NumPy raises `LinAlgError`, JAX gives NaN.
    """

    def by_numpy(item: Arguments) -> Any:
        with np.errstate(all="ignore"):
            return function(*item, **settings)

    loop: Any = threaded if threads else map
    if not on_accelerator():
        yield from loop(by_numpy, items)
        return
    for chunk in _chunks(items):
        found: dict[int, Any] = {}
        for batch in _batches(chunk):
            results = _on_device(function, [chunk[k] for k in batch], settings)
            found.update(zip(batch, results, strict=True))
        rest = [k for k in range(len(chunk)) if k not in found]
        found.update(zip(rest, loop(by_numpy, [chunk[k] for k in rest]), strict=True))
        yield from (found.pop(k) for k in range(len(chunk)))


def traced_map(function: Callable[[Any, Any], Any], shared: Any, arrays: list[Any]) -> list[Any]:
    """`function(shared, array)` for each, within a program that may be traced. Arrays of one shape
    are vmapped, except on a CPU, where batched LAPACK calls can wait for each other for ever."""
    if not is_traced(shared, arrays):
        return [function(shared, array) for array in arrays]
    one, found = functools.partial(function, shared), dict[int, Any]()
    for shape in dict.fromkeys(array.shape for array in arrays):
        places = [k for k, array in enumerate(arrays) if array.shape == shape]
        results = jax.lax.platform_dependent(
            jnp.stack([arrays[k] for k in places]),
            cpu=functools.partial(jax.lax.map, one),
            default=jax.vmap(one),
        )
        found.update(zip(places, results, strict=True))
    return [found[k] for k in range(len(arrays))]


def _chunks(items: Iterable[Arguments]) -> Iterator[list[Arguments]]:
    chunk, size = [], 0
    for item in items:
        chunk.append(item)
        size += sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(item))
        if size > _MOST_BYTES:
            yield chunk
            chunk, size = [], 0
    yield chunk


def _batches(items: list[Arguments]) -> Iterator[list[int]]:
    """Indices of items that can be stacked."""
    alike: dict[Hashable, list[int]] = {}
    for index, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        shapes = tuple((x.shape, x.dtype) for x in map(np.asarray, leaves))
        alike.setdefault((structure, shapes), []).append(index)
    for indices in alike.values():
        for size in _BATCH_SIZES:
            while len(indices) >= size:
                yield indices[:size]
                indices = indices[size:]


def _on_device(
    function: Callable[..., Any], items: list[Arguments], settings: dict[str, Hashable]
) -> list[Any]:
    stacked = jax.tree.map(lambda *each: np.stack(each), *items)
    with without_user_mesh(), jax.core.eval_context():
        found = jax.device_get(_vmapped(stacked, function=function, **settings))
    return [jax.tree.map(operator.itemgetter(k), found) for k in range(len(items))]


@quick_jit
def _vmapped(stacked: Arguments, *, function: Callable[..., Any], **settings: Hashable) -> Any:
    return jax.vmap(functools.partial(function, **settings))(*stacked)
