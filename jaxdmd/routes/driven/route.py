"""The route of runs with controls or varied initial states."""

import dataclasses
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float

from ...data.labels import Labels
from ...data.snapshots import Snapshots
from ...dmd import ExactDMD
from ...encoding.basis import Reduced
from ...encoding.decoder import Decoder
from ...identification.settings import GeneratorDMD, SubspaceDMD
from ...identification.state_space import Inputs, Readings, StateSpace
from ...numerics.devices import without_user_mesh
from ...numerics.threads import threaded
from ...rbf.design import design_of
from ...rbf.interpolant import spline
from ...uncertainty.coverage import coverage
from ...uncertainty.holes import holes_of
from ...utils.progress import progress_bar
from ...utils.warnings import warn
from ..contract import AbstractRoute, Entry, Fitted, Problem, Settings
from .chaos import Chaos
from .choice import chosen
from .committee import Committee
from .excitation import Excitation, excitation_of
from .folds import folds_of
from .guard import guard_of
from .members import FlowMember, HiddenMember, Sensors
from .predictor import DrivenPredictor
from .records import Records, on_both_scales, records_of
from .report import FoldErrors, report_of
from .settings import DrivenDMD
from .standings import agreement_of
from .testing import AbstractTrial
from .trial import Trial
from .uncertainty import UNTESTED, DrivenUncertainty

# The start is predicted from the other points at no more than this many.
_PROBES = 9
# A control that varies by less than this share of its value holds only rounding errors.
_CONSTANT = 1e-9


class Driven(AbstractRoute):
    name = "driven"
    predictor = DrivenPredictor
    parts: ClassVar[dict[str, type]] = {
        "flow_member": FlowMember,
        "hidden_member": HiddenMember,
        "sensors": Sensors,
        "state_space": StateSpace,
        "inputs": Inputs,
        "readings": Readings,
        "excitation": Excitation,
        "chaos": Chaos,
    }

    @classmethod
    def takes(cls, dmd: Any) -> bool:
        return True

    @classmethod
    def checked(cls, data: Snapshots, settings: Settings) -> Settings:
        for name, possible in {"clock": "physical", "rbf": None, "transport": False}.items():
            if (value := getattr(settings, name)) is not None and value != possible:
                raise ValueError(
                    f"{name}={value!r} cannot serve runs with controls or varied initial states, "
                    f"which are pooled in one model on physical time. Leave {name} out."
                )
        settings, dmd = super().checked(data, settings), settings.dmd
        signals = np.vstack([data.run_controls(run) for run in range(len(data))])
        for control in np.flatnonzero(np.ptp(signals, axis=0) <= _CONSTANT * np.abs(signals[0])):
            label = repr(data.control_names[control]) if data.control_names else control
            raise ValueError(
                f"Control {label} never varies: it is {signals[0, control]:g} in all runs, so its "
                "effect cannot be learned. Leave it out, or add runs in which it varies."
            )
        if dmd is None:
            return settings
        members = tuple(dmd) if isinstance(dmd, list | tuple) and dmd else (dmd,)
        return dataclasses.replace(
            settings, dmd=tuple(_as_driven(x, signals.shape[1]) for x in members)
        )

    def enter(self, problem: Problem, bar: float) -> Entry:
        given, progress = self.settings.dmd, self.settings.progress
        with without_user_mesh(), jax.core.eval_context(), np.errstate(all="ignore"):
            fitted, warnings = _trained(
                problem.data, problem.reduced, given, problem.until, progress
            )
        assert fitted.validation is not None
        expected = fitted.validation.expected

        def finish() -> Fitted:
            for message in warnings:
                warn(message)
            return fitted

        return Entry(expected, finish)


def _as_driven(dmd: Any, controls: int) -> Any:
    """A member's settings. Several `SubspaceDMD` are one member, with a model for each field."""
    if dmd is None or isinstance(dmd, DrivenDMD | GeneratorDMD):
        return dmd or DrivenDMD()
    if isinstance(dmd, list | tuple) and dmd and all(isinstance(x, SubspaceDMD) for x in dmd):
        return tuple(_as_driven(x, controls) for x in dmd)
    if isinstance(dmd, SubspaceDMD):
        counts = {len(x) for x in (dmd.dead_times, dmd.degrees) if x is not None}
        if not controls or counts - {controls}:
            raise ValueError(
                f"dmd={dmd!r} needs controls, and one dead time and one degree for each. The runs "
                f"have {controls}. Give as many, or leave them out."
            )
        return dmd
    if type(dmd) is ExactDMD and not (dmd.tolerance or dmd.skip or dmd.stabilize or dmd.lag > 1):
        return DrivenDMD(dmd.rank, delays=dmd.delays, degree=1, units=0)
    raise ValueError(
        f"dmd={dmd!r} cannot serve runs with controls or varied initial states. Give a "
        "jaxdmd.DrivenDMD, GeneratorDMD or SubspaceDMD, or ExactDMD with only a rank and delays."
    )


def _trained(
    data: Snapshots,
    reduced: Reduced,
    given: tuple[Any, ...] | None,
    until: Float[np.ndarray, " run"],
    progress: bool | None,
) -> tuple[Fitted, list[str]]:
    """A committee with one member for each of several `given`, or else the one that is found; and
    its warnings."""
    records = records_of(data, reduced)
    folds = folds_of(records)
    with progress_bar(None, "Driven models", progress) as bar:
        fields = Labels.of(data).groups(data.channels)
        members, chaos = chosen(records, folds, fields, given, bar)
    finals = list(threaded(lambda trial: trial.final(), members))
    groups, basis = records.groups, records.basis
    params = np.array([records.params[group].mean(axis=0) for group in groups])
    models = tuple(final.model for final in finals)
    firsts = np.array([data.run_times(run)[0] for run in range(len(data))])
    predictor = DrivenPredictor(
        scalings=records.scalings,
        basis=records.basis,
        committee=Committee(models, records.basis.sizes, np.array(agreement_of(members))),
        guard=guard_of(records, any(x.integrates for x in members)),
        starts=records.starts,
        mean_starts=np.array([records.starts[group].mean(axis=0) for group in groups]),
        cardinal=spline(params) if len(groups) > 1 else None,
        mean_control=records.controls.mean(axis=0),
        mean_filtered=_mean_filtered(members[0]),
        time_step=records.step,
        origin=float(firsts.min()),
        until=float(firsts.min() + (until - firsts).max()),
        control_ranges=tuple(np.ptp(records.controls, axis=0).tolist()),
    )
    unsettled = any(x.needs_history(y.model) for x, y in zip(members, finals, strict=True))
    errors = FoldErrors.of(records, members, finals)
    report, warnings = report_of(data, reduced, records, members[0].folds, errors, unsettled, chaos)
    # Only held-out points test the parameters' effect, and nothing does between two levels.
    untested = folds.kind != "points" or 1 in records.highest_powers
    uncertainty = DrivenUncertainty(
        measured=errors.measured,
        alone=errors.alone,
        in_time=records.in_time,
        held_out=errors.of_start(unsettled),
        floor=reduced.missed,
        folds=tuple(map(_of_folds, members)),
        points=on_both_scales(records.scalings, params),
        gaps=_gaps(records, params),
        scatter=float(np.hypot(errors.overall, reduced.loss)),
        untested=UNTESTED * untested,
        delays=max(x.delays for x in members),
        unsettled=unsettled,
        start_scatter=_start_scatter(records, params),
        excitation=excitation_of(records),
        chaos=chaos,
        by_channel=True,
    )
    dmds = tuple(x.dmds if len(x.dmds) > 1 else x.dmds[0] for x in members)
    dmd, decoder = (
        dmds if len(dmds) > 1 or len(members[0].dmds) > 1 else dmds[0],
        Decoder(basis.decoder, basis.mean),
    )
    return Fitted(predictor, decoder, None, dmd, members[0].dmds[0], uncertainty, report), warnings


def _of_folds(trial: AbstractTrial) -> Any:
    """What the models of the folds learned, stacked."""
    learned = [tested.model.learned for tested in trial.tested]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *learned)


def _mean_filtered(trial: AbstractTrial) -> Float[np.ndarray, "filter control"]:
    if isinstance(trial, Trial):
        return trial.memories.filtered.mean(axis=0)
    return np.zeros((0, trial.records.controls.shape[1]))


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
