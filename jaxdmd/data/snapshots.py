"""The training data: runs of one system at several parameter values."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..storage.snapshots_file import save_snapshots
from .geometry import geometry_of

LAYOUT = "The layout is (run, time, channel)"


class Snapshots:
    """Runs of a simulation or experiment, checked but never copied.

    Args:
        params: `(p,)` or `(p, d)`, one row a run. No row may repeat.
        times: `(m,)` for all runs, or one vector a run. Physical, increasing, evenly spaced or not.
        states: `(p, m, n)` = (run, time, channel), or a sequence of `p` arrays `(m_k, n)`.
            Memory-mapped, HDF5, Zarr and Dask arrays stay on disk until `fit` reads them.
        fields: name to slice of channels. Each field is fitted on its own scale.
        param_names, channel_names: labels for messages, plots and files.
        notes: what was done to the data on its way here, such as resampling.
        points: `(nodes, dimension)`. A field lies on them if its length is a multiple of their
            number: node by node, components last. Without `fields`, all channels are one field.
        mesh: a PyVista dataset, instead of `points`. A field may also lie on its cells.

    The attribute `params` is always `(p, d)`. `times` is one vector if the runs share it, and
    otherwise a tuple of vectors; `run_times(k)` and `run_states(k)` work in both cases.
    """

    def __init__(
        self,
        params: ArrayLike | Sequence[Any],
        times: ArrayLike | Sequence[Any],
        states: Any,
        *,
        fields: Mapping[str, slice] | None = None,
        param_names: Sequence[str] | None = None,
        channel_names: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        points: ArrayLike | None = None,
        mesh: Any = None,
    ) -> None:
        self.params = _checked_params(params)
        self.param_names = _checked_names("param_names", param_names, self.params.shape[1])
        self.times = _checked_times(times, len(self))
        self.states: Any = states if _is_stacked(states) else _as_runs(states)
        self.channels = self._checked_channel_count()
        self.fields = _checked_fields(fields or {}, self.channels)
        self.channel_names = _checked_names("channel_names", channel_names, self.channels)
        self.notes = tuple(notes)
        self._geometry = geometry_of(points, mesh, self.fields, self.channels)
        for run in range(len(self)):
            # Data on disk is checked when it is read, which saves a pass over it.
            if self._in_memory(run):
                self._require_finite(run, self.run_states(run))

    def __len__(self) -> int:
        return len(self.params)

    def __repr__(self) -> str:
        lengths = sorted({len(self.run_times(run)) for run in range(len(self))})
        times = f"{lengths[0]}" if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
        fields = f", fields {', '.join(self.fields)}" if self.fields else ""
        return (
            f"Snapshots({len(self)} runs, {self.params.shape[1]} parameter(s), {times} times, "
            f"{self.channels} channels{fields})"
        )

    @property
    def is_complex(self) -> bool:
        return any(np.dtype(self._holder(run).dtype).kind == "c" for run in range(len(self)))

    @property
    def points(self) -> Float[np.ndarray, "node dimension"] | None:
        return None if self._geometry is None else self._geometry.points

    @property
    def mesh(self) -> Any:
        """A new PyVista dataset with the first snapshot of the first run, or None."""
        if self._geometry is None or self._geometry.mesh is None:
            return None
        return self._geometry.dataset(self.run_states(0, slice(1))[0])

    def run_times(self, run: int) -> Float[np.ndarray, " time"]:
        return self.times[run] if isinstance(self.times, tuple) else self.times

    def run_states(
        self, run: int, times: slice = slice(None), channels: slice = slice(None)
    ) -> Inexact[np.ndarray, "time channel"]:
        """One run, or a block of it, as a NumPy array. Only that block is read from disk."""
        holder = self._holder(run)
        if isinstance(holder, jax.Array):
            holder = np.asarray(holder)
        block = holder[run, times, channels] if holder.ndim == 3 else holder[times, channels]
        return np.asarray(block)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file for `jaxdmd.read`. An old file is replaced only by a whole one."""
        save_snapshots(self, path)

    def _require_finite(self, run: int, block: np.ndarray, first_time: int = 0) -> None:
        """Raise an error that locates the first NaN or infinity in a block of a run."""
        with np.errstate(over="ignore", invalid="ignore"):
            if block.dtype.kind not in "fc" or np.isfinite(np.vdot(block, block)):
                return
        for time, channel in np.argwhere(~np.isfinite(block))[:1]:
            value = block[time, channel]
            time += first_time
            name = f" ({self.channel_names[channel]})" if self.channel_names else ""
            raise ValueError(
                f"{self._describe_run(run)} holds {'NaN' if np.isnan(value) else 'infinity'} at "
                f"time index {time} (t = {self.run_times(run)[time]:g}), channel {channel}{name}. "
                "States must be finite: fill the gap, cut the run before it, or leave the run out."
            )

    def _describe_run(self, run: int) -> str:
        names = self.param_names or [""] * self.params.shape[1]
        values = (
            f"{name} = {value:g}" if name else f"{value:g}"
            for name, value in zip(names, self.params[run], strict=True)
        )
        return f"run {run} ({'' if self.param_names else 'parameter '}{', '.join(values)})"

    def _holder(self, run: int) -> Any:
        return self.states if hasattr(self.states, "shape") else self.states[run]

    def _in_memory(self, run: int) -> bool:
        holder = self._holder(run)
        return isinstance(holder, np.ndarray | jax.Array) and not isinstance(holder, np.memmap)

    def _checked_channel_count(self) -> int:
        stacked = hasattr(self.states, "shape")
        if stacked:
            self._check_stacked_shape(tuple(self.states.shape))
        elif len(self.states) != len(self):
            raise ValueError(
                f"There are {len(self.states)} runs in states but {len(self)} rows in params. "
                "Give one row of parameters a run."
            )
        channels = self._holder(0).shape[-1] if self._holder(0).shape else 0
        for run in range(len(self)):
            holder, length = self._holder(run), len(self.run_times(run))
            shape = tuple(holder.shape[1:] if stacked else holder.shape)
            if np.dtype(holder.dtype).kind not in "fciub":
                raise ValueError(
                    f"{self._describe_run(run)} holds {holder.dtype}, not numbers. "
                    "Convert it with astype(float)."
                )
            if np.ma.is_masked(holder):
                raise ValueError(
                    f"{self._describe_run(run)} has masked values. Fill them, or drop the channels."
                )
            if len(shape) != 2 or shape[0] != length:
                remedy = (
                    "try run[:, None] for a scalar series"
                    if len(shape) == 1
                    else "try run.T"
                    if shape[1:] == (length,)
                    else "give one row a time, and flatten other axes"
                )
                raise ValueError(
                    f"{self._describe_run(run)} has shape {shape} but {length} times. "
                    f"The layout of a run is (time, channel): {remedy}."
                )
            if shape[1] != channels or channels == 0:
                raise ValueError(
                    f"{self._describe_run(run)} has {shape[1]} channels and run 0 has {channels}. "
                    "All runs need the same channels, at least one: map them onto one mesh."
                )
        return channels

    def _check_stacked_shape(self, shape: tuple[int, ...]) -> None:
        runs, length = len(self), len(self.run_times(0))
        if len(shape) == 3 and shape[:2] == (runs, length):
            return
        remedy = "check that params and times belong to these states"
        if shape == (runs, length):
            remedy = "try states[..., None] for a scalar series"
        elif len(shape) > 3:
            remedy = "try states.reshape(*states.shape[:2], -1)"
        elif len(shape) == 3:
            for order in ((0, 2, 1), (1, 0, 2), (2, 1, 0), (2, 0, 1), (1, 2, 0)):
                if (shape[order[0]], shape[order[1]]) == (runs, length):
                    call = "swapaxes(1, 2)" if order == (0, 2, 1) else f"transpose{order}"
                    remedy = f"try states.{call}"
                    break
        raise ValueError(
            f"states has shape {shape} but there are {runs} runs and {length} times. "
            f"{LAYOUT}: {remedy}."
        )


def _is_stacked(states: Any) -> bool:
    """Whether `states` is one array of numbers; a vector of objects holds one array a run."""
    return hasattr(states, "shape") and not (len(states.shape) == 1 and states.dtype == object)


def _as_runs(states: Any) -> Sequence[Any]:
    if isinstance(states, list | tuple) and all(hasattr(run, "shape") for run in states):
        return states
    try:
        return [run if hasattr(run, "shape") else np.asarray(run) for run in states]
    except (TypeError, ValueError) as error:
        raise ValueError(f"states must be an array or a sequence of arrays. {LAYOUT}.") from error


def _real_array(name: str, values: Any) -> np.ndarray:
    try:
        if not np.iscomplexobj(values) and np.asarray(values).dtype.kind not in "mM":
            return np.array(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a regular array of real numbers: convert it to floats.")


def _checked_params(values: Any) -> Float[np.ndarray, "run param"]:
    params = _real_array("params", values)
    if params.ndim not in (1, 2) or params.size == 0:
        raise ValueError(
            f"params has shape {params.shape}. Give (p,) or (p, d): one row for each of p runs."
        )
    params = params.reshape(len(params), -1)
    first_seen: dict[tuple[float, ...], int] = {}
    for run, row in enumerate(params.tolist()):
        if not np.isfinite(row).all():
            raise ValueError(
                f"run {run} has the parameters {row}, with NaN or infinity. "
                "Give finite values, or leave the run out."
            )
        twin = first_seen.setdefault(tuple(row), run)
        if twin != run:
            raise ValueError(
                f"run {twin} and run {run} have the same parameter value {row}. Repeated values "
                "cannot be interpolated: average the runs, or keep one of them."
            )
    return params


def _checked_times(values: Any, runs: int) -> np.ndarray | tuple[np.ndarray, ...]:
    per_run = bool(np.iterable(values)) and len(values) > 0 and np.ndim(values[0]) > 0
    if per_run and len(values) != runs:
        raise ValueError(
            f"times holds {len(values)} vectors but params has {runs} rows. "
            "Give one vector of shape (m,) for all runs, or one vector a run."
        )
    vectors = [_real_array("times", vector) for vector in (values if per_run else [values])]
    for run, times in enumerate(vectors):
        owner = f"The times of run {run}" if per_run else "The times"
        if times.ndim != 1 or len(times) < 2:
            raise ValueError(
                f"{owner} have shape {times.shape}: too few snapshots, or not a vector. "
                "Give a vector of at least 2 times."
            )
        if not np.isfinite(times).all():
            raise ValueError(f"{owner} hold NaN or infinity. Drop those snapshots.")
        for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise ValueError(
                f"{owner} do not increase: index {index} is {times[index]:g} and the next is "
                f"{times[index + 1]:g}. Sort the snapshots and drop repeated times."
            )
    shared = all(np.array_equal(times, vectors[0]) for times in vectors)
    return vectors[0] if shared else tuple(vectors)


def _is_bound(end: Any, channels: int) -> bool:
    return end is None or (isinstance(end, int | np.integer) and abs(int(end)) <= channels)


def _checked_fields(fields: Mapping[str, slice], channels: int) -> dict[str, slice]:
    checked: dict[str, slice] = {}
    for name, part in fields.items():
        if (
            not isinstance(part, slice)
            or part.step not in (None, 1)
            or not all(_is_bound(end, channels) for end in (part.start, part.stop))
            or not range(channels)[part]
        ):
            raise ValueError(
                f"The field {name!r} is {part!r}. A field is a non-empty slice of adjacent "
                f"channels within 0:{channels}: reorder the channels if need be."
            )
        start, stop, _ = part.indices(channels)
        checked[str(name)] = slice(start, stop)
    return checked


def _checked_names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != count:
        raise ValueError(f"{what} has {len(labels)} entries: give exactly {count}.")
    return labels
