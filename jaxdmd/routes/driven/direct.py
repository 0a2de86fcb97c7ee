"""The candidates that begin as a direct solve: a vector field, and hidden linear states."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float

from ...data.labels import Groups
from ...identification import search as fields
from ...identification import subspace
from ...identification.embedding import Channels
from ...identification.hidden_fit import LEADING, Solved
from ...identification.pieces import Run
from ...identification.refinement import reading_noise
from ...identification.settings import GeneratorDMD, SubspaceDMD
from ...numerics.backend import adjoint
from ...numerics.compiling import quick_jit
from ...numerics.threads import threaded
from ...utils.caching import cached_property
from .folds import Folds
from .free_runs import free_runs
from .members import FilteredMember, FlowMember, HiddenMember, Sensors
from .records import Records
from .testing import AbstractTrial, Completed

# Up to so many fields may get a model each.
_MOST_FIELDS = 4
# Of a hidden state's variance: what a step adds, for the model's own error.
_DRIFT = 1e-6
_TINY = 1e-13

Part = tuple[Solved, Float[np.ndarray, "coordinate own"]]


@dataclasses.dataclass(eq=False)
class DirectTrial(AbstractTrial):
    model: FilteredMember
    # Without each fold.
    others: Sequence[FilteredMember]
    settings: tuple[Any, ...]
    hidden: int
    # Of hidden states: the model of each field, or of all, with the directions that it gives.
    parts: Sequence[Part] = ()

    @property
    def dmds(self) -> tuple[Any, ...]:
        return self.settings

    @property
    def delays(self) -> int:
        return 1 + -(-self.hidden // len(self.model.sensors.noise))

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def integrates(self) -> bool:
        return any(getattr(dmd, "integral_degree", 0) for dmd in self.settings)

    def judged(self, folds: Folds | None = None) -> "DirectTrial":
        trial = dataclasses.replace(self, folds=folds or self.folds, tested=[])
        for model in self.others:
            trial.test(model)
        return trial

    def squares_along(self, directions: Float[np.ndarray, "coordinate own"]) -> float:
        """Of the held-out errors."""
        errors = np.concatenate([tested.errors for tested in self.tested], axis=1)
        return float(((errors @ directions[: errors.shape[-1]]) ** 2).sum())

    def final(self) -> Completed:
        whole = len(self.variances) > 1
        found = [self.errors(self.model, x.pieces, self.variances, whole) for x in self.folds.folds]
        errors = np.vstack([errors[0][counted] for errors, counted in found])
        return Completed(self.model, np.mean(errors**2, axis=0))

    def simulated(self, model: FilteredMember, rows: np.ndarray, variances: np.ndarray) -> Any:
        states = self.records.states[rows[:, : variances.shape[1]]]
        return self.simulated_from(states, model, rows, variances)

    def simulated_from(
        self, states: np.ndarray, model: FilteredMember, rows: np.ndarray, variances: np.ndarray
    ) -> Float[np.ndarray, "start piece row coordinate"]:
        """With other first states than the runs' own."""
        records, known = self.records, variances.shape[1]
        controls, points = records.controls[rows], records.scaled[records.owners[rows[:, 0]]]
        # A model that starts at rest has nothing to read from them.
        is_at_rest, model = not model.sensors.unrest.any(), jax.device_put(model)

        def begin(variances: np.ndarray, k: int) -> Any:
            if is_at_rest:
                return _opened(model, states[k, 0], controls[k, 0], points[k])
            return _read(model, states[k], variances, controls[k, :known], points[k])

        return free_runs(model, begin, variances[: 1 if is_at_rest else None], controls, points)


@quick_jit
def _opened(model: FilteredMember, first: Any, control: Any, point: Any) -> Any:
    memory = model.opening(first, control)
    return memory, model.output(memory, model.of_params(point))[None]


@quick_jit
def _read(model: FilteredMember, states: Any, variances: Any, controls: Any, point: Any) -> Any:
    memory, _, first = model.begin(states, variances, controls, point, model.of_params(point))
    return memory, first


@dataclasses.dataclass(frozen=True)
class Direct:
    """The runs as identification takes them: cut where the folds are, in weighted coordinates."""

    records: Records
    folds: Folds

    def field_search(self, given: GeneratorDMD) -> fields.Search:
        basis = jax.tree.map(np.asarray, self.records.basis)
        is_real = not np.iscomplexobj(basis.decoder)
        channels = Channels(basis.decoder / self._sizes[:, None], basis.mean) if is_real else None
        return fields.Search(self._runs, self._held_out, channels, given)

    def field_trial(self, found: fields.Found) -> DirectTrial:
        sizes, (measured, drift) = self._sizes, map(np.asarray, reading_noise(found.trial))
        hidden = len(drift) - len(measured)
        encoder = sizes[:, None] * found.space.embedding.encoder
        # A rate has an rms of 1.
        sensors = self._sensors(
            encoder, measured, np.diag(np.append(measured, [1.0] * hidden)), drift
        )

        def member(own: Any) -> FlowMember:
            rest = None if own.rest is None else own.rest / sizes
            scaled = {"mean": own.mean / sizes, "decoder": own.decoder / sizes, "rest": rest}
            generator = dataclasses.replace(own, encoder=encoder, **scaled)
            return FlowMember(generator, sensors, self._unscaling, self.records.step)

        model, *others = map(member, [found.generator(), *found.without(self._held_out)])
        return DirectTrial(
            self.records, self.folds, model, others, (found.trial.dmd,), hidden
        ).judged()

    def hidden_trials(self, given: SubspaceDMD) -> list[DirectTrial]:
        """The simplest first."""
        whole = np.eye(len(self._sizes))
        found = (search := self._hidden_search(whole, given)).best()
        found = search.without_output_polynomial(found[0]) + found
        return [self._hidden_trial([(solved, whole)]) for solved in found]

    def trial_by_field(self, groups: Groups, givens: list[SubspaceDMD]) -> DirectTrial | None:
        """With a model for each field that varies, if there are a few."""
        parts = self.field_directions(groups)
        if not 1 < len(parts) <= _MOST_FIELDS:
            return None
        whole = np.eye(len(self._sizes))
        shared = {x: self._hidden_search(whole, x).best()[0] for x in set(givens) if x.joint}

        def part(pair: tuple[SubspaceDMD, np.ndarray]) -> Part:
            given, own = pair
            return shared.get(given) or self._hidden_search(own, given).best()[0], own

        pairs = zip(givens * (len(parts) // len(givens)), parts, strict=True)
        return self._hidden_trial(list(threaded(part, pairs)))

    def mixed_trial(self, joint: DirectTrial, by_field: DirectTrial) -> DirectTrial | None:
        """Each field from the one that simulates it better. None if that is the same for all."""
        ((shared, _),) = joint.parts
        shared = shared._replace(dmd=dataclasses.replace(shared.dmd, joint=True))
        parts = [
            (solved if by_field.squares_along(own) < joint.squares_along(own) else shared, own)
            for solved, own in by_field.parts
        ]
        is_mixed = len({solved is shared for solved, _ in parts}) > 1
        return self._hidden_trial(parts) if is_mixed else None

    def field_directions(self, groups: Groups) -> list[Float[np.ndarray, "coordinate own"]]:
        """Each field's own principal components. Times their transposes, they sum to 1."""
        basis, found = self.records.basis, []
        rows = basis.decoder / basis.scales / self._sizes[:, None]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for field in range(len(groups.names)):
            own = rows[:, groups.owners == field]
            shares, axes = np.linalg.eigh((own @ adjoint(own)).real)
            if (kept := shares > _TINY).any():
                directions = axes[:, kept] * shares[kept] ** 0.5
                found.append(directions @ np.linalg.svd(self._sizes[:, None] * directions)[2].T)
        return found

    def _hidden_search(self, directions: np.ndarray, given: SubspaceDMD) -> subspace.Search:
        runs = [run._replace(states=run.states @ directions) for run in self._runs]
        return subspace.Search(runs, self._held_out, self.folds.kind != "stretches", given)

    def _hidden_trial(self, of_fields: list[Part]) -> DirectTrial:
        sizes, parts = self._sizes, _merged(of_fields)
        spread = scipy.linalg.block_diag(*(x.spread for x, _ in parts))
        noise = np.mean([np.exp(2 * x.fit.score) for x, _ in parts]) / len(sizes[:LEADING])
        matrix = np.diag(sizes)[:, :LEADING]
        sensors = self._sensors(
            matrix, np.full(matrix.shape[1], noise), spread, _DRIFT * np.diag(spread)
        )

        def member(*models: Any) -> HiddenMember:
            pairs = zip(models, parts, strict=True)
            scaled = (
                dataclasses.replace(x, weights=x.weights @ own.T / sizes) for x, (_, own) in pairs
            )
            return HiddenMember(tuple(scaled), sensors, self._unscaling)

        model, *others = map(member, *([x.model, *x.folds()] for x, _ in parts))
        hidden = sum(len(x.model.inflow) for x, _ in parts if not x.dmd.at_rest)
        settings = tuple(x.dmd for x, _ in of_fields)
        trial = DirectTrial(self.records, self.folds, model, others, settings, hidden, of_fields)
        return trial.judged()

    def _sensors(self, matrix: np.ndarray, noise: np.ndarray, *of_state: np.ndarray) -> Sensors:
        steps = np.vstack(
            [np.diff(run.states / self._sizes @ matrix, axis=0) for run in self._runs]
        )
        return Sensors(matrix, noise + _TINY, np.sqrt(np.mean(steps**2, axis=0)), *of_state)

    @property
    def _sizes(self) -> Float[np.ndarray, " coordinate"]:
        return np.asarray(self.records.basis.sizes)

    @cached_property
    def _runs(self) -> list[Run]:
        records, edges = self.records, self.folds.edges
        runs = []
        for rows in np.split(np.arange(edges[-1]), edges[1:-1]):
            states, mu = records.states[rows] * self._sizes, records.params[records.owners[rows[0]]]
            signals = records.controls[rows], records.observed[rows]
            runs.append(Run(records.step * rows, states, *signals, mu))
        return runs

    @cached_property
    def _held_out(self) -> list[list[int]]:
        return [
            np.flatnonzero(x.held_out[self.folds.edges[:-1]]).tolist() for x in self.folds.folds
        ]

    @cached_property
    def _unscaling(self) -> tuple[np.ndarray, np.ndarray]:
        linear = self.records.scalings[0]
        first, centre = linear.inverse(np.outer([0, 0.5], np.ones(len(linear.scales))))
        return np.vstack([np.diag(centre - first), np.zeros((len(centre),) * 2)]), centre


def _merged(parts: list[Part]) -> list[Part]:
    """Each joint model once. It gives all coordinates, which are projected on its fields."""
    shared = {x.dmd: x for x, _ in parts if x.dmd.joint}
    return [(x, own) for x, own in parts if not x.dmd.joint] + [
        (solved, np.sum([own @ own.T for x, own in parts if x.dmd == dmd], axis=0))
        for dmd, solved in shared.items()
    ]
