"""The training data: runs of one system at several parameter values."""

import copy
import operator
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..numerics.backend import namespace
from ..numerics.devices import sliced, stays_on_device
from ..storage.snapshots_file import save_snapshots
from ..utils.checks import is_traced
from .checks import (
    checked_controls,
    checked_fields,
    checked_names,
    checked_params,
    checked_times,
    from_columns,
)
from .geometry import geometry_of
from .masking import as_numpy, decoded
from .screening import Screen
from .staging import staged
from .steady import as_snapshots

LAYOUT = "The layout is (run, time, channel)"
# The note is the record of faults="keep", so the choice goes wherever the notes go: into saved
# files, whose format fixes these words, and into `Snapshots` that are made from others.
_TRUSTED = "Huge values and fill codes are taken as true."


class Snapshots:
    """Runs of a simulation or experiment, checked but not copied.

    Args:
        params: `(p,)` or `(p, d)`, one row a run. Only with `controls` or `vary_initial` may rows
            repeat, and None stands for no parameters.
        times: `(m,)` for all runs, or one vector a run. Physical, increasing, evenly spaced or not.
            None for steady runs, whose `states` are `(p, n)`, or `(p,)` for one number a run.
            They and `params` may then be data frames, whose columns give the names.
        states: `(p, m, n)` = (run, time, channel), or a sequence of `p` arrays `(m_k, n)`.
            Real or complex. They are copied only to fill the mask of a NumPy array.
            Memory-mapped, HDF5, Zarr, Dask and xarray arrays stay on disk until `fit` reads them.
            Masked entries and declared fill values count as NaN, and packed values are unpacked.
            A channel that is NaN throughout all runs is left out of the fit, and predicted as NaN.
        fields: name to slice of channels. Each field is fitted on its own scale.
        param_names, channel_names: labels for messages, plots and files.
        notes: what was done to the data on its way here, such as resampling. They reach the
            model's printout.
        points: `(nodes, dimension)` in up to three dimensions, or `(nodes,)`. A field lies on them
            if its length is a multiple of their number: node by node, components last. Without
            `fields`, all channels are one field, `state`.
        mesh: a PyVista dataset, instead of `points`. A field may also lie on its cells.
        controls: the signals that drive the runs, at their times: `(p, m, k)`, or `p` arrays
            `(m_k, k)`. The model then predicts under any other such signal.
        control_names: labels for the controls.
        vary_initial: the runs differ in their initial state. The model then predicts from any
            other, as one with `controls` always does.
        faults: `fit` refuses known fill and overflow codes, and warns of other values that look
            like sensor faults, unless this is `"keep"`. That choice is saved in `notes`.

    `len(data)` is `p`, and `channels` is `n`. Each argument but `faults` is also an attribute.
    The attribute `params` is always `(p, d)`. `times` is one vector if the runs share it, and
    otherwise a tuple of vectors; `run_times(k)` and `run_states(k)` work in both cases.
    For `steady` runs it is None, and those methods give one snapshot, at the time 0.
    `controls` is a tuple of arrays `(m_k, k)`, or None.
    """

    def __init__(
        self,
        params: ArrayLike | Sequence[Any] | None,
        times: ArrayLike | Sequence[Any] | None,
        states: Any,
        *,
        fields: Mapping[str, slice] | None = None,
        param_names: Sequence[str] | None = None,
        channel_names: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        points: ArrayLike | None = None,
        mesh: Any = None,
        controls: ArrayLike | Sequence[Any] | None = None,
        control_names: Sequence[str] | None = None,
        vary_initial: bool = False,
        faults: Literal["refuse", "keep"] = "refuse",
    ) -> None:
        if faults not in ("refuse", "keep"):
            raise ValueError(
                f"faults is {faults!r}. Give 'refuse' or 'keep'; only jaxdmd.read drops snapshots."
            )
        if isinstance(params, Mapping):
            params, param_names = from_columns("params", params, param_names)
        if times is None and (isinstance(states, Mapping) or hasattr(states, "columns")):
            states, channel_names = from_columns("states", states, channel_names)
            if hasattr(params, "columns"):
                params, param_names = from_columns("params", params, param_names)
        self.states: Any = decoded(states) if _is_stacked(states) else _as_runs(states)
        self.vary_initial = bool(vary_initial)
        self._is_driven = self.vary_initial or controls is not None
        if times is None and self._is_driven:
            raise ValueError(
                "times is None, but controls and initial states act over time. Give the times, or "
                "for steady runs give a constant control as a parameter."
            )
        if params is None:
            params = self._no_params()
        self.params = checked_params(params, may_repeat=self._is_driven)
        self.param_names = checked_names("param_names", param_names, self.params.shape[1])
        self.times = None if times is None else checked_times(times, len(self))
        self._snapshots = as_snapshots(self.states, len(self)) if self.steady else None
        self.channels = self._checked_channel_count()
        lengths = [len(self.run_times(run)) for run in range(len(self))]
        self.controls = None if controls is None else checked_controls(controls, lengths)
        if controls is None and control_names is not None:
            raise ValueError("control_names is given without controls. Give both, or neither.")
        count = self.run_controls(0).shape[1]
        self.control_names = checked_names("control_names", control_names, count)
        self.fields = checked_fields(fields or {}, self.channels)
        self.channel_names = checked_names("channel_names", channel_names, self.channels)
        self.notes = tuple(notes)
        if faults == "keep" and not self._trusted:
            self.notes += (_TRUSTED,)
        self._geometry = geometry_of(points, mesh, self.fields, self.channels)
        if self._is_traced:
            return
        screen = Screen(self)
        for run in range(len(self)):
            # Data on disk is checked when it is read, which saves a pass over it.
            if self._in_memory(run):
                screen.check(run, 0, self._block(run))

    def __len__(self) -> int:
        return len(self.params)

    def __repr__(self) -> str:
        lengths = sorted({len(self.run_times(run)) for run in range(len(self))})
        times = f"{lengths[0]}" if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
        fields = f", fields {', '.join(self.fields)}" if self.fields else ""
        controls = f", {self.controls[0].shape[1]} control(s)" if self.controls else ""
        starts = ", varied initial states" * self.vary_initial
        times = "steady" if self.steady else f"{times} times"
        return (
            f"Snapshots({len(self)} runs, {self.params.shape[1]} parameter(s), {times}, "
            f"{self.channels} channels{fields}{controls}{starts})"
        )

    @property
    def steady(self) -> bool:
        """Whether the runs have no times."""
        return self.times is None

    @property
    def is_complex(self) -> bool:
        """Whether any run is complex."""
        return any(np.dtype(self._holder(run).dtype).kind == "c" for run in range(len(self)))

    @property
    def points(self) -> Float[np.ndarray, "node dimension"] | None:
        """The coordinates of the nodes, or None."""
        return None if self._geometry is None else self._geometry.points

    @property
    def mesh(self) -> Any:
        """A new PyVista dataset with the first snapshot of the first run, or None."""
        if self._geometry is None or self._geometry.mesh is None:
            return None
        return self._geometry.dataset(self.run_states(0, slice(1))[0])

    def run_times(self, run: int) -> Float[np.ndarray, " time"]:
        """The times of one run."""
        if self.times is None:
            return np.zeros(1)
        return self.times[run] if isinstance(self.times, tuple) else self.times

    def run_controls(self, run: int) -> Float[np.ndarray, "time control"]:
        """The controls of one run, `(m, k)`. Without controls, it has no columns."""
        return self.controls[run] if self.controls else np.zeros((len(self.run_times(run)), 0))

    def run_states(
        self, run: int, times: slice = slice(None), channels: slice = slice(None)
    ) -> Inexact[np.ndarray, "time channel"]:
        """One run, or a block of it, as a NumPy array. Only that block is read from disk."""
        return as_numpy(self._block(run, times, channels))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file for `jaxdmd.read`. An old file is replaced only by a whole one."""
        save_snapshots(self._staged(), path)

    @property
    def _is_traced(self) -> bool:
        return is_traced(self.params, self.states)

    @property
    def _trusted(self) -> bool:
        return _TRUSTED in self.notes

    def _block(self, run: int, times: slice = slice(None), channels: slice = slice(None)) -> Any:
        """Like `run_states`, but what is on a device stays there."""
        holder = self._holder(run)
        # An array of one run has no axis of runs.
        index = (run, times, channels)[-holder.ndim :]
        if stays_on_device(holder):
            return sliced(holder, index)
        return as_numpy((np.asarray(holder) if isinstance(holder, jax.Array) else holder)[index])

    def _staged(self) -> "Snapshots":
        """The same runs, for a task that reads them one by one."""
        data = copy.copy(self)
        if not self.steady:
            data.states = staged(self.states)
        return data

    def _no_params(self) -> Float[np.ndarray, "run 0"]:
        if not self._is_driven:
            raise ValueError(
                "params is None, so nothing tells the runs apart. Give one row of parameters a "
                "run, or controls=, or vary_initial=True."
            )
        shape = getattr(self.states, "shape", None)
        if shape is not None and len(shape) < 3:
            raise ValueError(
                f"states has shape {tuple(shape)}. {LAYOUT}: try states[None] for a single run, "
                "and states[..., None] for a scalar series."
            )
        if not (count := len(self.states) if shape is None else shape[0]):
            raise ValueError("states holds no run. Give at least one.")
        return np.zeros((count, 0))

    def _describe_run(self, run: int) -> str:
        if not self.params.size:
            return f"run {run}"
        names = self.param_names or [""] * self.params.shape[1]
        values = (
            f"{name} = {value:g}" if name else f"{value:g}"
            for name, value in zip(names, self.params[run], strict=True)
        )
        return f"run {run} ({'' if self.param_names else 'parameter '}{', '.join(values)})"

    def _holder(self, run: int) -> Any:
        """The array that holds the run: its own, or that of all runs."""
        return self._runs if hasattr(self._runs, "shape") else self._runs[run]

    @property
    def _runs(self) -> Any:
        """The states, always with an axis of time."""
        return self._snapshots if self.steady else self.states

    def _in_memory(self, run: int) -> bool:
        holder = self._holder(run)
        return isinstance(holder, np.ndarray | jax.Array) and not isinstance(holder, np.memmap)

    def _checked_channel_count(self) -> int:
        stacked = hasattr(self.states, "shape")
        if stacked:
            self._check_stacked_shape(tuple(self._runs.shape))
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
            if len(shape) != 2 or shape[0] != length:
                remedy = "give one row a time, and flatten other axes"
                if len(shape) == 1:
                    remedy = "try run[:, None] for a scalar series"
                elif shape[1:] == (length,):
                    remedy = "try run.T"
                raise ValueError(
                    f"{self._describe_run(run)} has shape {shape} but {length} times. "
                    f"The layout of a run is (time, channel): {remedy}."
                )
            if shape[1] != channels or channels == 0:
                raise ValueError(
                    f"{self._describe_run(run)} has {shape[1]} channels and run 0 has {channels}. "
                    "All runs need the same channels, at least one: map them onto one mesh, as "
                    "docs/meshes.md shows for runs that were meshed anew."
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
    try:
        runs = [run if hasattr(run, "shape") else namespace(run).asarray(run) for run in states]
    except (TypeError, ValueError) as error:
        raise ValueError(f"states must be an array or a sequence of arrays. {LAYOUT}.") from error
    runs = list(map(decoded, runs))
    unchanged = isinstance(states, list | tuple) and all(map(operator.is_, runs, states))
    return states if unchanged else runs
