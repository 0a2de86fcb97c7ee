"""From driven runs to the parts of their model."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...data.labels import channel_owners
from ...data.snapshots import Snapshots
from ...encoding.basis import Reduced
from ...numerics.backend import squared
from ...numerics.threads import threaded
from ...rbf.design import design_of
from ...rbf.interpolant import spline
from ...uncertainty.coverage import coverage
from ...uncertainty.holes import holes_of
from ...uncertainty.report import UNTRUSTED, Validation
from ...utils.formatting import percent
from ...utils.progress import progress_bar
from ...utils.warnings import warn
from .committee import Committee
from .dictionary import trimmed
from .folds import Folds, folds_of
from .guard import guard_of
from .records import Records, on_both_scales, records_of
from .recurrence import Recurrence
from .regression import Completed
from .search import Search, agreement_of, held_out_sums
from .settings import DrivenDMD
from .surrogate import DrivenSurrogate
from .trial import Trial
from .uncertainty import UNTESTED, DrivenUncertainty

# Of the variance of white noise, the share that counts as error. A prediction is compared with
# the noisy signal or with the true one, and this is within a factor of a few of both.
_OF_NOISE = 0.25
# Of what the held-out errors exceed the final ones by, the share that applies to every query.
# The folds' own deviations stand for the rest, where it is.
_OF_HELD_OUT = 0.25
# A coarse grid is worth a note from this error on.
_NOTABLE = 0.01
# The start is predicted from the other points at no more than this many.
_PROBES = 9


class Driven(NamedTuple):
    surrogate: DrivenSurrogate
    uncertainty: DrivenUncertainty
    dmd: tuple[DrivenDMD, ...]
    report: Validation


def train(
    data: Snapshots,
    reduced: Reduced,
    given: tuple[DrivenDMD, ...],
    until: Float[np.ndarray, " run"],
    progress: bool | None,
) -> Driven:
    """A committee with one member for each of several `given`, or else the one that is found."""
    records = records_of(data, reduced)
    folds = folds_of(records)
    with progress_bar(None, "Driven models", progress) as bar:
        searches = [Search(records, folds, dmd._given(), bar) for dmd in given]
        members = [x for search in searches for x in search.committee(alone=len(given) > 1)]
    finals = list(threaded(Trial.final, members))
    groups = records.groups
    params = np.array([records.params[group].mean(axis=0) for group in groups])
    # For each member, its final model and then those of the folds.
    stacked = [
        _stacked(x.model, *(y.model for y in trial.tested))
        for x, trial in zip(finals, members, strict=True)
    ]
    models = tuple(jax.tree.map(lambda x: x[0], model) for model in stacked)
    firsts = np.array([data.run_times(run)[0] for run in range(len(data))])
    surrogate = DrivenSurrogate(
        bounds=np.array([data.params.min(axis=0), data.params.max(axis=0)]),
        scalings=records.scalings,
        basis=records.basis,
        committee=Committee(models, records.basis.sizes, np.array(agreement_of(members))),
        guard=guard_of(records, any(x.structure.integral for x in members)),
        starts=records.starts,
        mean_starts=np.array([records.starts[group].mean(axis=0) for group in groups]),
        cardinal=spline(params) if len(groups) > 1 else None,
        mean_control=records.controls.mean(axis=0),
        mean_filtered=members[0].memories.filtered.mean(axis=0),
        kept=None,
        step=records.step,
        origin=float(firsts.min()),
        until=float(firsts.min() + (until - firsts).max()),
        control_ranges=tuple(np.ptp(records.controls, axis=0).tolist()),
        narrow=False,
    )
    unsettled = any(x.needs_history(y.model) for x, y in zip(members, finals, strict=True))
    errors = _Errors.of(records, members, finals)
    report = _report(data, reduced, records, folds, errors, unsettled)
    # Only held-out points test the parameters' effect, and nothing does between two levels.
    untested = folds.kind != "points" or 1 in records.highest_powers
    uncertainty = DrivenUncertainty(
        measured=errors.measured,
        alone=errors.alone,
        floor=reduced.missed,
        folds=tuple(jax.tree.map(lambda x: x[1:], (x.weights, x.readout)) for x in stacked),
        points=on_both_scales(records.scalings, params),
        gaps=_gaps(records, params),
        expected=report.expected,
        scatter=float(np.hypot(np.sqrt(errors.held_out @ records.basis.sizes**2), reduced.loss)),
        untested=UNTESTED * untested,
        delays=max(x.structure.delays for x in members),
        unsettled=unsettled,
        start_scatter=_start_scatter(records, params),
    )
    return Driven(surrogate, uncertainty, tuple(x.structure.public() for x in members), report)


def _stacked(*models: Recurrence) -> Recurrence:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(trimmed, models))


@dataclasses.dataclass(frozen=True)
class _Errors:
    """Mean squares in the coordinates, which have unit size."""

    # From several states, and from one.
    by_fold: Float[np.ndarray, "fold start coordinate"]
    rows: Float[np.ndarray, " fold"]
    held_out: Float[np.ndarray, " coordinate"]
    white: Float[np.ndarray, " coordinate"]
    final: Float[np.ndarray, " coordinate"]
    resampling: Float[np.ndarray, " coordinate"]
    alone: Float[np.ndarray, " coordinate"]

    @classmethod
    def of(cls, records: Records, members: list[Trial], finals: list[Completed]) -> "_Errors":
        tested, weights = members[0].tested, records.basis.sizes**2
        rows, sums = np.array([x.rows for x in tested]), held_out_sums(members)
        held_out = sums[:, 0].sum(axis=0) / rows.sum() / weights
        final = np.mean([x.squares for x in finals], 0)
        white = sum(x.white for x in tested) / rows.sum() / weights
        white = np.minimum(white, np.minimum(held_out, final))
        pieces = sum(len(fold.pieces) for fold in members[0].folds.folds)
        alone = np.maximum((sums[:, -1] - sums[:, 0]).sum(axis=0), 0) / pieces / weights
        by_fold = sums / rows[:, None, None] / weights
        return cls(by_fold, rows, held_out, white, final, records.resampling, alone)

    def beyond_noise(self, squares: np.ndarray) -> np.ndarray:
        return np.maximum(squares - self.white, 0) + _OF_NOISE * self.white + self.resampling

    @property
    def measured(self) -> Float[np.ndarray, " coordinate"]:
        return self.beyond_noise(
            self.final + _OF_HELD_OUT * np.maximum(self.held_out - self.final, 0)
        )


def _start_scatter(records: Records, params: np.ndarray) -> float:
    """How far a run's start lies from those at its point, and from that which the others imply."""
    starts, groups = records.starts * records.basis.sizes[None], records.groups
    means = np.array([starts[group].mean(axis=0) for group in groups])
    within = sum(((starts[x] - mean) ** 2).sum() for x, mean in zip(groups, means, strict=True))
    between = [0.0]
    if len(groups) > 2:
        probes = range(0, len(groups), -(-len(groups) // _PROBES))
        implied = [
            spline(np.delete(params, k, 0)).weights(params[[k]])[0] @ np.delete(means, k, 0)
            for k in probes
        ]
        between = ((np.array(implied) - means[probes]) ** 2).sum(axis=1)
    return float(np.sqrt(within / len(starts) + np.median(between)))


def _gaps(records: Records, params: np.ndarray) -> tuple[Any, ...]:
    if not params.size:
        return ()
    # Between two levels the change from the nearest run stands for the bend.
    found = coverage(params, records.scaling, np.zeros(params.shape[1]))
    holes = holes_of(design_of(params)) if len(params) > 2 else None
    return tuple(x for x in (*found, holes) if x is not None)


def _report(
    data: Snapshots,
    reduced: Reduced,
    records: Records,
    folds: Folds,
    errors: _Errors,
    unsettled: bool,
) -> Validation:
    """Also warns, if the model is poor."""
    owners = channel_owners(data.fields.values(), data.channels)
    powers = squared(records.basis.decoder)
    by_field = np.array([powers[:, owners == owner].sum(axis=1) for owner in np.unique(owners)])
    missed = np.array([reduced.missed[owners == owner].sum() for owner in np.unique(owners)])
    runs = np.split(records.states, records.edges[1:-1])
    in_time = np.average([run.var(axis=0) for run in runs], axis=0, weights=records.lengths)
    # A field at rest is measured against rounding errors of the others.
    variations = np.maximum(by_field @ in_time, 1e-12 * by_field.sum(axis=1).max())

    def relative(squares: np.ndarray, floor: Any = missed) -> float:
        return float(np.sqrt(((by_field @ squares + floor) / variations).max()))

    # The error of the start that a query is told to give.
    squares = errors.by_fold[:, 0 if unsettled else -1]
    expected = relative(errors.beyond_noise(np.average(squares, axis=0, weights=errors.rows)))
    noise = relative(errors.white, 0)
    by_fold = tuple(relative(errors.beyond_noise(x)) for x in squares)
    held = folds.kind.replace("points", "parameter points")
    notes = [*data.notes, f"Validated by free simulation of held-out {held}."]
    if (coarse := relative(errors.resampling, 0)) > _NOTABLE:
        notes.append(
            f"The runs were put on one even step of {records.step:g}, which misses "
            f"{percent(coarse, 2)} of their variation. Sample them evenly to avoid that."
        )
        warn(notes[-1])
    if not expected <= UNTRUSTED:
        warn(poor_model(expected))
    return Validation(
        expected=expected,
        expected_worst=max(by_fold),
        suspects=(),
        routes=(("pooled", expected),),
        leave_one_out=by_fold,
        backtest=(),
        combined=(),
        trusted_until=(),
        basis=reduced.loss,
        noise=noise,
        notes=tuple(notes),
    )


def poor_model(expected: float) -> str:
    return (
        f"The model cannot be trusted: its free simulation of held-out data misses "
        f"{percent(expected, 2)} of the variation. Something that drives the runs may be missing "
        "from the controls, or the runs may be chaotic, too short, or too far apart in the "
        "parameters. Add controls, channels or runs, and declare fields for channels of very "
        "different size. See error_estimate."
    )
