"""Checking the values of the runs, a block at a time."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..numerics.backend import Array
from ..numerics.devices import at_once
from ..utils.formatting import told_apart
from ..utils.warnings import DataWarning, warn
from .faults import constant_codes, constant_codes_note, faulty, is_code, judged_parts, peaks_in

PARTLY_MISSING = (
    "Only a channel that is NaN or masked in every snapshot of every run is left out: fill the "
    "gap, which keeps all other values, or make the channel NaN everywhere"
)
_FILL_IS_NAN = (
    "The fill value of an HDF5 or Zarr array counts as NaN, unless it is 0. If it is a true value, "
    "give Snapshots the loaded array"
)
# In one block of the search for constant fill values: 128 MB.
_BLOCK_VALUES = 2**24


class Screen:
    """It takes the blocks of a `Snapshots` in order. The first snapshot shows which channels are
    missing, and all others must agree with it, so that no pass is spent on finding them."""

    missing: Bool[np.ndarray, " channel"]
    _constant: Bool[np.ndarray, " channel"]

    def __init__(self, data: Any, trust: bool = False) -> None:
        self._data, self._trust = data, trust or data._trusted
        self._peaks: list[list[np.ndarray]] = []
        self._warned = False

    def check(self, run: int, first: int, block: Inexact[Array, "time channel"]) -> None:
        """Raise an error that locates an infinity, or a NaN in a channel that has values."""
        self._find_missing(run, block)
        xp = jnp if isinstance(block, jax.Array) else np
        with np.errstate(over="ignore", invalid="ignore"), at_once():
            if not self.missing.any() and (
                block.dtype.kind not in "fc" or xp.isfinite(xp.vdot(block, block))
            ):
                return
            odd = xp.where(self.missing[None], ~xp.isnan(block), ~xp.isfinite(block))
            if not odd.any():
                return
        block, odd = np.asarray(block), np.asarray(odd)
        time, channel = divmod(int(odd.argmax()), block.shape[1])
        if self.missing[channel]:
            later = f"It has a value in run {run} at time index {first + time}."
            self._refuse(self._first_run, 0, channel, "NaN", f"{later} {PARTLY_MISSING}")
        if np.isnan(block[time, channel]):
            remedy = f"{PARTLY_MISSING}. Or read the runs with faults='drop', to drop the snapshot"
            self._refuse(run, first + time, channel, "NaN", remedy)
        remedy = "States must be finite: fill the gap, cut the run before it, or leave the run out"
        self._refuse(run, first + time, channel, "infinity", remedy)

    def _find_missing(self, run: int, block: Inexact[Array, "time channel"]) -> None:
        if not hasattr(self, "missing"):
            with at_once():
                self._first, self._first_run = np.array(block[0]), run
            self.missing = np.isnan(self._first)
            if self.missing.all():
                self._refuse(run, 0, 0, "NaN", "So do all its channels. Start the run later")

    def present(
        self, run: int, first: int, block: Inexact[Array, "time channel"]
    ) -> Inexact[Array, "time present"]:
        """The channels to fit. A run's last block also brings the verdict on sensor faults."""
        self._find_missing(run, block)
        data, whole = self._data, block
        if self.missing.any() or self._trust:
            self.check(run, first, block)
            block = block.compress(~self.missing, axis=1) if self.missing.any() else block
        if self._trust:
            return block
        parts = judged_parts(data.fields.values(), data.channels)
        if not hasattr(self, "_constant"):
            self._constant = self._constant_codes()
        judged, values = ~(self.missing | self._constant), block
        if self._constant.any():
            values = whole.compress(judged, axis=1)
        places = np.append(0, np.cumsum(judged))
        self._peaks.append(
            peaks_in(values, [slice(places[x.start], places[x.stop]) for x in parts])
        )
        # The peaks show any value that is not finite, which saves a pass over the block.
        if not np.isfinite(self._peaks[-1]).all():
            self.check(run, first, whole)
        if first + len(block) == len(data.run_times(run)):
            for part, peaks in zip(parts, zip(*self._peaks, strict=True), strict=True):
                self._judge(run, part, np.vstack(peaks))
            self._peaks = []
        return block

    def _constant_codes(self) -> Bool[np.ndarray, " channel"]:
        found = constant_codes(self._blocks())
        note = constant_codes_note(found, self._data.channel_names)
        # `read` may have said so already.
        if found.any() and note not in self._data.notes:
            warn(note, DataWarning)
        return found

    def _blocks(self) -> Iterator[Inexact[np.ndarray, "time channel"]]:
        data, rows = self._data, max(_BLOCK_VALUES // self._data.channels, 1)
        yield self._first[None]
        for run in range(len(data)):
            for first in range(0, len(data.run_times(run)), rows):
                yield data.run_states(run, slice(first, first + rows))

    def _judge(self, run: int, part: slice, peaks: Float[np.ndarray, "time 2"]) -> None:
        """A known code is refused. Any other huge value may be true, as an impulse is."""
        times = np.flatnonzero(faulty(peaks)).tolist()
        coded = [time for time in times if is_code(peaks[time, 0])]
        if not times or (self._warned and not coded):
            return
        time = (coded or times)[0]
        values = self._data.run_states(run, slice(time, time + 1), part)[0]
        column = int(np.nanargmax(np.abs(values * 1.0) * ~self._constant[part]))
        place = run, time, part.start + column, f"{values[column]:g}"
        remedy = (
            "Read the runs with faults='drop', or replace the value; a channel that is always NaN "
            "is left out. If the value is true, give faults='keep' where the runs are read or the "
            "Snapshots are made"
        )
        if coded:
            self._refuse(*place, f"That looks like a sensor fault or a fill value. {remedy}")
        self._warned = True
        caveat = "It is taken as true, but may be a sensor fault, which would spoil the fit"
        warn(f"{self._located(*place)} {caveat}. {remedy}.", DataWarning)

    def _refuse(self, run: int, time: int, channel: int, value: str, remedy: str) -> None:
        remedy += f". {_FILL_IS_NAN}" * (value == "NaN")
        raise ValueError(f"{self._located(run, time, channel, value)} {remedy}.")

    def _located(self, run: int, time: int, channel: int, value: str) -> str:
        data = self._data
        name = f" ({data.channel_names[channel]})" if data.channel_names else ""
        times = data.run_times(run)
        when = f"at time index {time} (t = {told_apart(times[time], times[0], times[-1])[0]}),"
        place = f"{'in' if data.steady else when} channel {channel}{name}"
        return f"{data._describe_run(run)} holds {value} {place}."
