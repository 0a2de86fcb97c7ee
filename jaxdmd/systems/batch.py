"""Many runs, spread over the devices, and collected in host memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from ..numerics.devices import devices, on_accelerator, without_user_mesh
from ..utils.progress import progress_bar
from .arguments import require_solved
from .protocol import InitialValueProblem

Inputs = tuple[Any, Any, Any]  # parameters, times, and controls or None

_BY_RUN = PartitionSpec("run")
# The results that an accelerator holds at once.
_BATCH_BYTES = 2**30


def fill_runs(
    solve: Callable[..., Array],
    system: InitialValueProblem,
    points: Float[np.ndarray, "run param"],
    grids: list[Float[np.ndarray, " time"]],
    controls: Sequence[Float[np.ndarray, "time control"]] | None,
    channels: int,
    progress: bool | None,
) -> Any:
    """`solve(system, point, grid, controls)` for all runs: one array, or views if ragged."""
    lengths = [len(grid) for grid in grids]
    rows = np.empty((sum(lengths), channels))
    runs = np.split(rows, np.cumsum(lengths)[:-1])
    inputs = points, _padded(grids), None if controls is None else _padded(controls)
    each = _runs_per_device(len(runs), rows.itemsize * max(lengths) * channels)
    size, show = each * len(devices()), progress if jax.process_index() == 0 else False
    with without_user_mesh(), progress_bar(None, type(system).__name__, show, len(runs)) as bar:
        for first in range(0, len(runs), size):
            batch = np.minimum(np.arange(first, first + size), len(runs) - 1)
            results = _solve_batch(solve, system, _take(inputs, batch))
            for run in np.unique(batch):
                runs[run][:] = results[run - first][: lengths[run]]
                label = None if controls is None else f"the controls of run {run}"
                require_solved(system, points[run], grids[run], runs[run], label)
                bar.update()
            del results  # or two batches would be alive during the next solve
    return rows.reshape(len(runs), -1, channels) if len(set(lengths)) == 1 else runs


def _runs_per_device(count: int, run_bytes: int) -> int:
    """One run leaves an accelerator idle. On a CPU, a batch only waits for its slowest run."""
    if not on_accelerator():
        return 1
    share = math.ceil(count / len(devices()))
    # Equal batches, so that there is one to compile.
    return math.ceil(share / math.ceil(share / max(_BATCH_BYTES // run_bytes, 1)))


def _padded(runs: Sequence[Float[np.ndarray, "time ..."]]) -> Float[np.ndarray, "run time ..."]:
    # Repeating the last time costs no steps, and lets all runs share one compiled solve.
    rows = np.arange(max(map(len, runs)))
    return np.stack([run.take(rows, axis=0, mode="clip") for run in runs])


def _take(inputs: Inputs, runs: Any) -> Inputs:
    return jax.tree.map(lambda values: values[runs], inputs)


def _solve_batch(solve: Callable[..., Array], system: InitialValueProblem, inputs: Inputs) -> Any:
    if len(inputs[0]) == 1:
        return [np.asarray(eqx.filter_jit(solve)(system, *_take(inputs, 0)))]
    mesh = Mesh(np.array(devices()), ("run",))

    def spread(values: np.ndarray) -> Array:
        sharding = NamedSharding(mesh, _BY_RUN)
        return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

    # Constants go by way of the host, as they may be committed to one device.
    results = _solve_sharded(solve, mesh, jax.device_get(system), jax.tree.map(spread, inputs))
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(results, tiled=True)
    shards = sorted(results.addressable_shards, key=lambda shard: shard.index[0].start)
    return [run for shard in shards for run in np.asarray(shard.data)]


@eqx.filter_jit
def _solve_sharded(
    solve: Callable[..., Array],
    mesh: Mesh,
    system: InitialValueProblem,
    inputs: Inputs,
) -> Float[Array, "run time channel"]:
    # Unlike vmap, shard_map lets each device take its own number of steps.
    def local(shard: Inputs) -> Array:
        if len(shard[0]) == 1:
            return solve(system, *_take(shard, 0))[None]
        return jax.vmap(lambda *run: solve(system, *run))(*shard)

    sharded = jax.shard_map(local, mesh=mesh, in_specs=_BY_RUN, out_specs=_BY_RUN, check_vma=False)
    return sharded(inputs)
