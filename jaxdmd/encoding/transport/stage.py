"""The transport stage: the runs anew, with each moving field in its frame."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ...data.labels import Labels
from ...data.runs import AT_REST, sizes
from ...data.snapshots import Snapshots
from ...numerics.devices import without_user_mesh
from ...utils.stopwatch import stage
from ..basis import Reduced
from .decoding import Transport
from .field import moving_fields
from .profiles import Profiles, profiles_of
from .tracking import tracked

# A field does not change in time if that is below this share of its change between the runs.
_STILL = 1e-6
# A feature is at an edge once this share of it is off the mesh.
_AT_THE_EDGE = 0.25


@dataclasses.dataclass(frozen=True)
class Framed:
    # The columns of `transport`, each over its field's scale. They are made as they are read.
    data: Snapshots
    scales: Float[np.ndarray, " column"]
    labels: Labels
    transport: Transport
    # What each profile was multiplied by, and 1 in all other columns.
    weights: Float[np.ndarray, " column"]
    # The mean square that is lost on the way into the frames and back, and what remains of it if
    # the runs are noisy: to lose noise is no error.
    loss: Float[np.ndarray, " column"]
    loss_beside_noise: Float[np.ndarray, " column"]
    # Of the channels of each frame: the squared distance from their mean in time.
    variations: Float[np.ndarray, "run frame"]
    # What the errors of each run are measured against, as in `ReducedRuns`.
    sizes: Float[np.ndarray, " run"]
    note: str
    parts: list[Profiles]

    def exits(
        self, times: Float[np.ndarray, "run time"], columns: Callable[[slice], np.ndarray]
    ) -> tuple[str, ...]:
        """A warning for each feature that a forecast takes off the mesh, though no run did. No
        backtest can show what the edge does. `columns` gives the forecasts at these `times`."""
        found = []
        for part in self.parts:
            seen = max(part.off_the_mesh(run).max() for run in part.amounts)
            gone = np.array([part.off_the_mesh(run) for run in columns(part.frame.amounts)])
            if seen < _AT_THE_EDGE and (late := times[gone > seen + _AT_THE_EDGE]).size:
                which = f" of {part.field.name}" if part.field.name else ""
                found.append(
                    f"From about t = {late.min():.3g}, the feature{which} reaches an edge that it "
                    "reaches in no run. The model lets it leave. If that edge is a wall or "
                    "periodic, the forecast is wrong from then on, and the error estimate does not "
                    "show it. Add a run that reaches the edge, or give an earlier until."
                )
        return tuple(found)

    def rescaled(self, reduced: Reduced) -> Reduced:
        """The basis of `data`, in the units of the channels."""
        missed = reduced.missed * self.scales**2
        return dataclasses.replace(
            reduced, decoder=reduced.decoder * self.scales, scales=self.scales, missed=missed
        )

    def decoder(
        self, of_columns: Float[np.ndarray, "rank column"]
    ) -> Float[np.ndarray, "rank column"]:
        """The one that `transport` takes."""
        return self.transport.with_splines(of_columns / self.weights)


@stage("Tracking")
def in_moving_frames(data: Snapshots, plain: Reduced, insist: bool) -> Framed | None:
    """None if no field has a feature that can be followed."""
    fields = moving_fields(data, plain, insist)
    with jax.core.eval_context(), without_user_mesh():
        followed = [(field, found) for field in fields if (found := tracked(field, insist))]
    if not followed:
        return None
    moving = np.concatenate([field.channels for field, _ in followed])
    still = np.setdiff1d(np.arange(data.channels), moving)
    parts, column = [], len(still)
    for field, tracks in followed:
        parts.append(profiles_of(field, tracks, column))
        column = parts[-1].frame.amounts.stop
    scales, weights, loss = np.ones(column), np.ones(column), np.zeros((2, column))
    scales[: len(still)] = plain.scales[still]
    named = list(Labels.of(data).select(still).fields)
    for part in parts:
        own = slice(part.frame.first_column, part.frame.amounts.stop)
        scales[own] = plain.scales[part.field.channels].max()
        weights[part.frame.profile] = part.weight
        lost = np.array([[part.loss], [max(part.loss - part.even_loss, 0)]])
        loss[:, own] = lost * part.frame.channels / (own.stop - own.start)
        named.append((part.field.name, own.start, own.stop))

    @functools.lru_cache(1)
    def columns(run: int) -> np.ndarray:
        at_rest = [data.run_states(run)[:, still]] if len(still) else []
        return np.hstack([*at_rest, *(part.columns(run) for part in parts)]) / scales

    times = [data.run_times(run) for run in range(len(data))]
    runs = [_OnDemand(columns, run, (len(t), column)) for run, t in enumerate(times)]
    order = np.argsort(np.concatenate([still, moving]))
    return Framed(
        Snapshots(data.params, data.times, runs, param_names=data.param_names, notes=data.notes),
        scales,
        Labels(tuple(named), data.param_names, None),
        Transport(tuple(part.frame for part in parts), np.arange(len(still)), order),
        weights,
        loss[0],
        loss[1],
        np.array([_variations(plain, part.field.channels) for part in parts]).T,
        sizes(plain.runs),
        _note([part.field.name for part in parts]),
        parts,
    )


@dataclasses.dataclass(frozen=True)
class _OnDemand:
    make: Callable[[int], np.ndarray]
    run: int
    shape: tuple[int, int]
    dtype = np.dtype(float)
    ndim = 2

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.make(self.run)[key]


def _variations(plain: Reduced, channels: Int[np.ndarray, " own"]) -> Float[np.ndarray, " run"]:
    gram = plain.decoder[:, channels] @ plain.decoder[:, channels].T
    centred = [run - run.mean(axis=0) for run in plain.runs]
    own = np.array([(run @ gram * run).sum() / len(run) for run in centred])
    means = np.array([run.mean(axis=0) for run in plain.runs])
    means -= means.mean(axis=0)
    between = (means @ gram * means).sum() / len(means)
    # A feature may stand still, at a place that depends on the parameter.
    return np.maximum(
        own, AT_REST**2 * np.median(own) if own.max() > _STILL**2 * between else between
    )


def _note(names: list[str]) -> str:
    which = " of " + ", ".join(dict.fromkeys(names)) if all(names) else ""
    return f"Features{which} move: they are followed, and fitted in a moving frame."
