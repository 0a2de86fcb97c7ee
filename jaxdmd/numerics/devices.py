"""Spreading work over JAX's devices."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from ..utils.caching import cached_property
from ..utils.checks import is_traced

ROWS = PartitionSpec("rows")
WHOLE = PartitionSpec()
# A growing basis is padded to a multiple of this, so that it seldom changes its shape.
_COLUMNS = 32


def devices() -> list[Any]:
    """The one that `jax.default_device` names, or else all."""
    chosen = jax.default_device.value
    if chosen is None:
        return jax.devices()
    return jax.local_devices(backend=chosen)[:1] if isinstance(chosen, str) else [chosen]


def mesh() -> Mesh:
    return Mesh(np.array(devices()), ("rows",))


def without_user_mesh() -> contextlib.AbstractContextManager[Any]:
    """For work that starts and ends on the host, and spreads itself over the devices."""
    if jax.sharding.get_abstract_mesh().empty or not _is_eager():
        return contextlib.nullcontext()
    return jax.set_mesh(None)


@contextlib.contextmanager
def at_once() -> Iterator[None]:
    """For work on concrete arrays, whatever transformation or mesh the user is in."""
    with without_user_mesh(), jax.ensure_compile_time_eval():
        yield


def _is_eager() -> bool:
    return not is_traced(jax.lax.iota(int, 0))


def _placements(trees: Any) -> list[Any]:
    """The shardings of the arrays that someone put on certain devices."""
    # Under `grad` a tracer has a value, and under `jit` none.
    values = (x.to_concrete_value() if is_traced(x) else x for x in jax.tree.leaves(trees))
    return [x.sharding for x in values if isinstance(x, jax.Array) and x.committed]


def together(*trees: Any) -> tuple[Any, ...]:
    """The trees on the same devices: those of the user's mesh, or else of the first array that is
    on the most. A compiled call refuses arguments that lie apart."""
    if jax.device_count() == 1:
        return trees
    if _placements(trees) and not _is_eager():
        # Under `jit` a constant would tie the program to its device, wherever the arguments lie.
        trees = jax.tree.map(lambda x: np.asarray(x) if _on_one_device(x) else x, trees)
    if not (placed := _placements(trees)):
        return trees
    if not (context := jax.sharding.get_abstract_mesh()).empty:
        # From the host, an array goes wherever it is needed.
        return jax.tree.map(lambda x: x if _follows(x, context) else np.asarray(x), trees)
    target = max(placed, key=lambda sharding: sharding.num_devices)
    if isinstance(target, NamedSharding):
        target = NamedSharding(target.mesh, WHOLE)

    def moved(leaf: Any) -> Any:
        apart = any(_layout(x) != _layout(target) for x in _placements(leaf))
        return jax.device_put(leaf, target) if apart else leaf

    return jax.tree.map(moved, trees)


def _on_one_device(leaf: Any) -> bool:
    placed = [] if is_traced(leaf) else _placements(leaf)
    return any(not isinstance(sharding, NamedSharding) for sharding in placed)


def _follows(leaf: Any, context: AbstractMesh) -> bool:
    return is_traced(leaf) or not _placements(leaf) or jax.typeof(leaf).sharding.mesh == context


def _layout(sharding: Any) -> Any:
    return sharding.mesh if isinstance(sharding, NamedSharding) else sharding.device_set


def mesh_for(*trees: Any) -> Mesh | AbstractMesh | None:
    """The devices to spread work on these over: the user's mesh, or all if nothing is placed."""
    if jax.device_count() == 1:
        return None
    arrays = [x for x in jax.tree.leaves(trees) if isinstance(x, jax.Array)]
    meshes = jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)
    if found := [x for x in meshes if not x.empty]:
        # Inside the user's own `shard_map`, the work is spread already.
        return None if found[0].manual_axes else found[0]
    # A tracer does not tell whether it was placed.
    chosen = _placements(trees) or is_traced(trees) or not _is_eager()
    return None if chosen or jax.default_device.value is not None else mesh()


def whole(array: Any) -> Any:
    """The array in full on each device, if its type says that it is split between them."""
    sharding = jax.typeof(array).sharding
    return jax.sharding.reshard(array, sharding.update(spec=WHOLE)) if any(sharding.spec) else array


def on_one_cpu() -> bool:
    return [device.platform for device in devices()] == ["cpu"]


def may_move_to_threads(*trees: Any) -> bool:
    """Whether they lie unplaced on the only CPU, and nothing is set that a thread would not see."""
    if jax.device_count() > 1 or not on_one_cpu() or is_traced(trees) or _placements(trees):
        return False
    settings = jax.config.values
    is_debugged = settings["jax_disable_jit"] or settings["jax_debug_nans"]
    return not is_debugged and jax.sharding.get_abstract_mesh().empty and _is_eager()


def on_accelerator() -> bool:
    return devices()[0].platform != "cpu"


def place(array: np.ndarray, spec: PartitionSpec) -> jax.Array:
    """Put an array, which every process has, on all devices."""
    sharding = NamedSharding(mesh(), spec)
    return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


def replicated(array: jax.Array, over: Mesh | AbstractMesh) -> jax.Array:
    """Gather the result of a sharded computation, so that every process can read it."""
    return jax.lax.with_sharding_constraint(whole(array), NamedSharding(over, WHOLE))


@functools.partial(jax.jit, static_argnums=2)
def product(left: jax.Array, right: jax.Array, over: Mesh) -> jax.Array:
    return replicated(jnp.matmul(left, right, precision="highest"), over)


def stays_on_device(array: Any) -> bool:
    """Whether to work on an array where it is. NumPy reads that of a single CPU in place."""
    if not isinstance(array, jax.Array) or jax.process_count() > 1:
        return False
    return not on_one_cpu() or any(device.platform != "cpu" for device in array.devices())


def sliced(array: jax.Array, index: tuple[Any, ...]) -> jax.Array:
    """A part of an array, taken on its devices however it is split between them."""
    sharding = array.sharding
    with at_once():
        if isinstance(sharding, NamedSharding) and isinstance(own := sharding.mesh, Mesh):
            # On explicit axes, JAX would ask how the part is to be split.
            automatic = NamedSharding(Mesh(own.devices, own.axis_names), sharding.spec)
            array = jax.device_put(array, automatic)
        return array[index]


class Columns:
    """The right factor of many products with blocks, which is sent to the devices once."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @cached_property
    def placed(self) -> jax.Array:
        return place(np.pad(self.values, ((0, 0), (0, -self.values.shape[1] % _COLUMNS))), WHOLE)


class Block:
    """A block of snapshots, with its rows spread over the devices.

    On a single CPU it stays a NumPy view: BLAS reads that in place, where JAX would copy it.
    """

    def __init__(self, values: np.ndarray | jax.Array) -> None:
        self.rows = len(values)
        self._spare = -self.rows % len(devices())
        self._values: Any = values
        padding = (0, self._spare), (0, 0)
        with jax.ensure_compile_time_eval():
            if on_one_cpu():
                self._values = np.asarray(values)
            elif isinstance(values, jax.Array):
                self._values = jax.device_put(jnp.pad(values, padding), NamedSharding(mesh(), ROWS))
            else:
                self._values = place(np.pad(values, padding) if self._spare else values, ROWS)

    def times(self, right: Columns) -> np.ndarray:
        if on_one_cpu():
            # BLAS is up to twice as fast with the narrow factor on the left.
            return (right.values.T @ self._values.T).T
        with jax.ensure_compile_time_eval():
            found = np.asarray(product(self._values, right.placed, mesh()))
        return found[: self.rows, : right.values.shape[1]]

    def combined(self, left: np.ndarray) -> np.ndarray:
        if on_one_cpu():
            return left @ self._values
        with jax.ensure_compile_time_eval():
            padded = place(np.pad(left, ((0, 0), (0, self._spare))), WHOLE)
            return np.asarray(product(padded, self._values, mesh()))
