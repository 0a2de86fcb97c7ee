"""From a structure to an untrained model: its variables, its monomials and their penalties."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...numerics.backend import Array
from ...numerics.compiling import quick_jit
from ...utils.caching import cached_property
from .records import Records
from .recurrence import ONSET, Drive, Filters, Observables, Recurrence, Start, Weights
from .settings import MOST_FILTERS, MOST_TAPS, Structure

# How far beyond its range in training, as a share of that range, a variable is still trusted.
ROOM = 0.25
MOST_MONOMIALS = 512
# A small model is cheap to run beside its compilation, so it is padded more.
_FEW_DELAYS, _SMALL_RANK = 4, 2
# The filters' time constants run from this many steps to this share of the longest run.
_FASTEST, _SLOWEST = 3.0, 0.1
# Penalties: a linear term is nearly free, and each further factor should matter half as much.
_LINEAR_PENALTY, _PER_FACTOR = 1e-7, 4.0
# The variables are measured on at most this many rows.
_SURVEY = 2**15
# A variable's tier says which observables take it. Tiers from 0 count steps back, and the nonlinear
# monomials take the lowest, as far as there is room. They always take the slow variables.
_SLOW, _LINEAR_ONLY, _UNITS_ONLY = -1, math.inf, -2


class Untrained(NamedTuple):
    model: Recurrence
    penalties: Weights
    # 1 for the monomials of degree 2 or more in the variables, and otherwise 0.
    nonlinear: Float[np.ndarray, " monomial"]
    # The mean square error that is not worth fitting.
    floor: Float[Array, " rank"]
    tolerance: float
    # Times the tolerance squared, a ridge that acts like noise in the delay states. It pulls
    # towards `forgetting`, the weights of a deadbeat model, so weakly excited directions decay.
    damping: Float[Array, " monomial"]
    forgetting: Float[Array, "monomial rank"]


class _Variable(NamedTuple):
    """An entry of the memory, less another if that is given."""

    entry: int
    less: int | None = None
    tier: float = 0


class _Term(NamedTuple):
    """A monomial's factors, as the indices that `Observables` holds."""

    variables: tuple[int, ...]
    params: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Memories:
    """The observed regressors at each row: delay states, and delayed and filtered controls."""

    records: Records
    structure: Structure

    @property
    def depth(self) -> int:
        rank, delays = self.structure.rank, self.structure.delays
        return max(delays, _FEW_DELAYS) if delays and rank <= _SMALL_RANK else delays

    @cached_property
    def filters(self) -> Filters:
        count, longest = self.structure.filters, self.records.lengths.max()
        times = np.geomspace(_FASTEST, max(_SLOWEST * longest, 4 * _FASTEST), count)
        decays = np.pad(np.exp(-1 / times), (0, MOST_FILTERS - count))
        return Filters(np.append(decays, 1.0), np.append(1 - decays, 1.0), MOST_TAPS)

    @cached_property
    def filtered(self) -> Float[np.ndarray, "row filter control"]:
        is_first = np.isin(np.arange(self.records.edges[-1]), self.records.edges)
        filters = dataclasses.replace(self.filters, taps=1)
        return np.asarray(_filtered(filters, self.records.controls, is_first))

    def history(self, rows: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape depth rank"]:
        earlier = self.records.earlier(rows, np.arange(1, self.depth + 1))
        return self.records.states[:, : self.structure.rank][earlier]

    def drive(self, rows: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape drive"]:
        records, owners = self.records, self.records.owners[rows]
        firsts = records.edges[owners]
        ages = (rows - firsts)[..., None] == np.arange(ONSET)
        parts = Drive(
            records.controls[records.earlier(rows, np.arange(self.filters.taps))],
            ages[..., None] * records.controls[firsts][..., None, :],
            self.filtered[rows],
            np.hstack([records.starts[:, : self.structure.rank], records.scaled])[owners],
        )
        return np.concatenate([x.reshape(*rows.shape, -1) for x in parts], axis=-1)

    @cached_property
    def survey(self) -> Int[np.ndarray, " row"]:
        count = self.records.edges[-1]
        spread = np.linspace(0, count - 1, min(count, _SURVEY)).round().astype(int)
        return np.union1d(
            spread, np.minimum(self.records.edges[:-1, None] + np.arange(ONSET), count - 1)
        )


@quick_jit
def _filtered(filters: Filters, controls: Any, is_first: Any) -> Any:
    def opening(control: Any) -> Drive:
        return filters.opening(control, jnp.zeros(0))

    def advance(drive: Drive, row: Any) -> Any:
        control, begins = row
        fresh, later = opening(control), filters.advance(drive, control)
        drive = jax.tree.map(lambda a, b: jnp.where(begins, a, b), fresh, later)
        return drive, drive.filtered

    return jax.lax.scan(advance, opening(controls[0]), (controls, is_first))[1]


def untrained(memories: Memories) -> Untrained | None:
    """None if the structure has too many monomials."""
    records, structure, rows = memories.records, memories.structure, memories.survey
    history, rank = memories.history(rows), structure.rank
    memory = np.hstack([history.reshape(len(rows), -1), memories.drive(rows)])
    if (found := _observables(memories, memory)) is None:
        return None
    observables, terms = found
    penalties, width = _penalties(structure, terms), len(observables.offset)

    # Of unit size for variables of unit size.
    hidden = np.random.default_rng(structure.seed).normal(size=(1 + width, structure.units))
    hidden[1:] /= max(width, 1) ** 0.5
    steps = records.states[rows, :rank] - history[:, :1].sum(axis=1)
    unrest = (history - history[:, :1]).reshape(len(rows), -1)
    model = Recurrence(
        filters=memories.filters,
        observables=observables,
        increments=np.sqrt(np.mean(steps**2, axis=0)) + 1e-12,
        weights=Weights(np.zeros((len(penalties), rank)), hidden),
        readout=np.zeros((len(penalties), records.states.shape[1] - rank)),
        start=Start(
            noise=np.ones(rank),
            unrest=unrest.T @ unrest / len(rows),
            blind=np.zeros(rank),
            blind_steps=np.array(structure.taps - 2),
        ),
        depth=memories.depth,
    )

    by_weight = Weights(np.tile(penalties[:, None], (1, rank)), np.ones(hidden.shape))
    sizes = records.basis.sizes[:rank]
    noise = np.tile(sizes**-2, memories.depth) @ observables.mixing[: history[0].size] ** 2
    forgetting = np.zeros((len(terms), rank))
    for coordinate in range(rank if structure.delays else 0):
        slope = observables.mixing[coordinate, coordinate] * model.increments[coordinate]
        forgetting[terms.index(_Term((1 + coordinate,), ())), coordinate] = -1 / slope
    return Untrained(
        model=model,
        penalties=jax.tree.map(lambda x: structure.ridge * x, by_weight),
        nonlinear=np.array([float(len(x.variables) > 1) for x in terms]),
        floor=(structure.tolerance / sizes) ** 2,
        tolerance=structure.tolerance,
        damping=np.concatenate([[0], noise, noise])[observables.factors].sum(axis=0),
        forgetting=forgetting,
    )


def _observables(
    memories: Memories, memory: Float[np.ndarray, "row memory"]
) -> tuple[Observables, list[_Term]] | None:
    """Of the variables that vary over these rows, each centred and scaled to unit size."""
    structure, variables = memories.structure, _variables(memories, memory.shape[1])
    mixing = np.zeros((memory.shape[1], len(variables)))
    for column, (entry, less, _) in enumerate(variables):
        mixing[entry, column] = 1
        if less is not None:
            mixing[less, column] = -1
    values = memory @ mixing
    varies = values.std(axis=0) > 1e-10 * np.abs(values).max(axis=0)
    tiers, values = np.array([x.tier for x in variables])[varies], values[:, varies]
    if (terms := _terms(structure, tiers, memories.records.highest_powers)) is None:
        return None
    mean, spread = values.mean(axis=0), values.std(axis=0)
    low, high = (values.min(axis=0) - mean) / spread, (values.max(axis=0) - mean) / spread
    limits = np.array([low - ROOM * (high - low), high + ROOM * (high - low)])
    factors = _table([x.variables for x in terms]), _table([x.params for x in terms])
    observables = Observables(mixing[:, varies] / spread, -mean / spread, limits, *factors)
    return observables, terms


def _penalties(structure: Structure, terms: list[_Term]) -> np.ndarray:
    """In units of the ridge: for the monomials, and for the hidden units."""
    order, param_order = np.array([[len(x.variables), len(x.params)] for x in terms]).T
    penalties = np.where(order > 1, _PER_FACTOR ** (order - 2), _LINEAR_PENALTY / structure.ridge)
    return np.append(penalties * _PER_FACTOR**param_order, np.ones(structure.units))


def _variables(memories: Memories, size: int) -> list[_Variable]:
    """Those that the structure takes from a flat memory of this size."""
    structure, count = memories.structure, memories.records.params.shape[1]
    rank, delays = structure.rank, structure.delays
    # The parts of a memory, with each entry's index in place of its value.
    history, flat = np.split(np.arange(size), [memories.depth * rank])
    drive = memories.filters.unflattened(flat, rank + 2 * count)
    start, linear, logged = np.split(drive.constants, [rank, rank + count])

    def plain(entries: Any, tier: float) -> list[_Variable]:
        return [_Variable(entry, tier=tier) for entry in entries.ravel().tolist()]

    def window(rows: Any, nonlinear: int) -> list[_Variable]:
        """The newest row, and the steps between the rows, which are less alike than the rows."""
        found = plain(rows[:1], 0 if nonlinear else _LINEAR_ONLY)
        for back, (newer, older) in enumerate(itertools.pairwise(rows.tolist()), start=1):
            tier = back if back < nonlinear else _LINEAR_ONLY
            found += [_Variable(*pair, tier) for pair in zip(newer, older, strict=True)]
        return found

    variables = window(history.reshape(-1, rank)[:delays], delays)
    variables += window(drive.taps[: structure.taps], 0 if structure.control_affine else delays + 1)
    if structure.at_rest:
        # Until its history has filled, a run from rest does not follow the recurrence.
        variables += plain(drive.onset[1:delays], _LINEAR_ONLY)
    variables += plain(drive.filtered[: structure.filters], 0)
    if structure.integral:
        variables += plain(drive.filtered[-1], _SLOW)
    if structure.start:
        variables += plain(start, _SLOW)
    if structure.units:
        variables += plain(logged if structure.log_params else linear, _UNITS_ONLY)
    return variables


def _terms(structure: Structure, tiers: np.ndarray, powers: list[int]) -> list[_Term] | None:
    """Each monomial's factors. For want of room, the nonlinear ones first lose their older
    variables, and then their dependence on the parameters."""
    by_degree = [
        [
            tuple(2 + structure.log_params * len(powers) + k for k in factors)
            for factors in itertools.combinations_with_replacement(range(len(powers)), degree)
            if all(factors.count(k) <= powers[k] for k in factors)
        ]
        for degree in range(structure.param_degree + 1)
    ]
    linear = [(), *((1 + k,) for k in np.flatnonzero(tiers != _UNITS_ONLY).tolist())]
    terms = [_Term(*x) for x in itertools.product(linear, itertools.chain(*by_degree))]
    for degree in range(structure.param_degree, -1, -1):
        in_params = list(itertools.chain(*by_degree[: degree + 1]))
        room = (MOST_MONOMIALS - len(terms)) // len(in_params)
        for tier in range(max(structure.delays, 1), 0, -1):
            found = list(itertools.islice(_nonlinear(structure, tiers, tier), max(room + 1, 0)))
            if len(found) <= room:
                limited = [tuple(1 + len(tiers) + k for k in factors) for factors in found]
                return terms + [_Term(*x) for x in itertools.product(limited, in_params)]
    return None


def _nonlinear(structure: Structure, tiers: np.ndarray, tier: int) -> Iterator[tuple[int, ...]]:
    slow, fast = (
        np.flatnonzero(x).tolist() for x in (tiers == _SLOW, (tiers >= 0) & (tiers <= tier))
    )
    choose = itertools.combinations_with_replacement
    for order in range(2, structure.degree + 1):
        for count in range(min(order, structure.fast_degree) + 1):
            yield from (a + b for a in choose(slow, order - count) for b in choose(fast, count))


def _table(factors: list[tuple[int, ...]]) -> np.ndarray:
    """The index 0 is that of the factor 1."""
    order = max(1, *map(len, factors))
    return np.array([x + (0,) * (order - len(x)) for x in factors], np.uint32).T.copy()
