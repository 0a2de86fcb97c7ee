"""What the runs' controls excited. Inside their box, a query may still ask for levels or for
frequencies that no run had, and a record under feedback may show the controller alone."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...numerics.backend import Array, namespace, safe_sqrt
from ...utils.pytree import pytree
from .records import Records

# A control's recent past is this many samples, within this many in all, and this share of a run.
_LAGS, _MOST_ENTRIES, _OF_A_RUN = 24, 96, 0.1
# A pattern in that past counts as excited from this share of the controls' rms on, over this many
# samples. So one step in a long record counts too.
_EXCITED, _ENOUGH = 0.02, 256
# A gap between a control's levels is this share of its range, with one sample in so many at most.
_GAP, _STRAYS = 0.15, 1000
_MOST_ROWS = 2**14
# A law explains a control if it leaves this share of it, and this share of what is left without it.
_EXPLAINED, _CLEARLY = 0.1, 0.3
# The outputs that a controller may have seen.
_OUTPUTS, _MEMORY = 4, 8


@pytree
class Excitation:
    scales: Float[Array, " control"]
    spans: Float[Array, " control"]
    # The ends of each gap. Those that are not needed are empty.
    gaps: Float[Array, "2 gap control"]
    # From the recent past of the standardised controls to its part that the runs did not have.
    unexcited: Float[Array, "lag*control lag*control"]

    @property
    def lags(self) -> int:
        return len(self.unexcited) // len(self.scales)

    def between_levels(self, controls: Float[Array, "step control"]) -> Float[Array, " step"]:
        """By how much a parabola over the controls' range leaves the line between the nearest
        levels that were visited, in units of their rms."""
        low, high = (end[:, None] for end in self.gaps)
        bends = jnp.maximum((controls[None] - low) * (high - controls[None]), 0)
        # Levels beside a gap have tested the bend already.
        untested = ((high - low) / self.spans[None, None]) ** 4
        return (untested * bends).sum(axis=0) @ (1 / self.spans / self.scales)

    def new_patterns(self, controls: Float[Array, "step control"]) -> Float[Array, " step"]:
        """The rms of the part that no run had, around each step, in units of the runs' rms."""
        if len(controls) < (lags := self.lags):
            return jnp.zeros(len(controls))
        windows = _windows(controls / self.scales[None], np.arange(len(controls) - lags + 1), lags)
        sizes = safe_sqrt(((windows @ self.unexcited) ** 2).sum(axis=1) / lags)
        sizes = jnp.maximum(sizes - 2 * _EXCITED, 0)
        return jnp.pad(sizes, (lags // 2, lags - 1 - lags // 2), mode="edge")


def excitation_of(records: Records) -> Excitation | None:
    if not (count := records.controls.shape[1]):
        return None
    scales = records.controls.std(axis=0)
    lags = max(min(_LAGS, _MOST_ENTRIES // count, int(_OF_A_RUN * np.median(records.lengths))), 2)
    windows = _windows(records.controls / scales, _firsts(records, lags), lags)
    powers, patterns = np.linalg.eigh(windows.T @ windows / min(len(windows), _ENOUGH))
    # A sine puts its power into two patterns, each of which is then this much stronger.
    least = _EXCITED**2 * lags / 2
    unexcited = patterns * (least**2 / (least**2 + powers**2)) @ patterns.T
    gaps = np.stack([_gaps(control) for control in records.controls.T], axis=2)
    return Excitation(scales, np.ptp(records.controls, axis=0), gaps, unexcited)


def _gaps(control: Float[np.ndarray, " row"]) -> Float[np.ndarray, "2 gap"]:
    levels = np.append(np.sort(control)[:: len(control) // _STRAYS + 1], control.max())
    wide = np.flatnonzero(np.diff(levels) > _GAP * np.ptp(control))
    return np.pad([levels[wide], levels[wide + 1]], ((0, 0), (0, int(1 / _GAP) - len(wide))))


def fed_back(records: Records) -> Int[np.ndarray, " control"]:
    """The controls that follow from the states: from their past, far better than from their own, or
    at once by a proportional and integral law."""
    rows = _firsts(records, _MEMORY + 1) + _MEMORY
    outputs, controls = records.states[:, :_OUTPUTS], records.controls
    if not controls.size or len(rows) < 8 * _MEMORY * (outputs.shape[1] + controls.shape[1]):
        return np.zeros(0, int)
    past = rows[:, None] - np.arange(1, _MEMORY + 1)
    own, seen = (x[past].reshape(len(rows), -1) for x in (controls, outputs))
    # A set point adds a ramp to the integral.
    sums = np.column_stack([np.cumsum(outputs, axis=0), np.arange(len(outputs))])[rows]

    def left(*regressors: np.ndarray) -> Float[np.ndarray, " control"]:
        """Beside a constant for each run."""
        both, owners = np.hstack([*regressors, controls[rows]]), records.owners[rows]
        for run in np.unique(owners):
            both[owners == run] -= both[owners == run].mean(axis=0)
        known, wanted = np.split(both, [-controls.shape[1]], axis=1)
        missed = wanted - known @ np.linalg.lstsq(known, wanted)[0]
        return missed.std(axis=0) / controls.std(axis=0)

    def explains(with_law: np.ndarray, without: np.ndarray) -> Any:
        return (with_law < _EXPLAINED) & (with_law < _CLEARLY * without) & (without > _EXCITED)

    at_once = explains(left(outputs[rows], sums), left(outputs[rows]))
    return np.flatnonzero(at_once | explains(left(own, seen), left(own)))


def _firsts(records: Records, span: int) -> Int[np.ndarray, " row"]:
    """The first rows of windows that lie within a run."""
    rows = np.arange(records.edges[-1])
    rows = rows[rows + span <= records.edges[records.owners + 1]]
    # An odd stride, as an even one could keep in step with a signal that is held.
    return rows[:: len(rows) // _MOST_ROWS | 1]


def _windows(signals: Any, firsts: np.ndarray, lags: int) -> Float[Array, "row lag*control"]:
    """About their own means, as the levels are judged apart."""
    windows = namespace(signals).asarray(signals)[firsts[:, None] + np.arange(lags)]
    return (windows - windows.mean(axis=1, keepdims=True)).reshape(len(firsts), -1)
