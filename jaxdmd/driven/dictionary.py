"""From a structure to an untrained model: its variables, its monomials and their penalties.

Sizes are padded to powers of two, so that one compiled program serves many structures.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..utils.backend import Array
from ..utils.compiling import quick_jit
from .records import Records
from .recurrence import ONSET, Filters, Observables, Recurrence, Start, Weights
from .settings import MOST_DEGREE, MOST_FILTERS, MOST_TAPS, Structure

# How far beyond its range in training, as a share of that range, a variable is still trusted.
ROOM = 0.25
_MOST_MONOMIALS = 512
# A small model is cheap to run beside its compilation, so it is padded more.
_FEW_DELAYS, _SMALL_RANK = 4, 2
# The filters' time constants run from this many steps to this share of the longest run.
_FASTEST, _SLOWEST = 3.0, 0.1
# Penalties: a linear term is nearly free, and each further factor should matter half as much.
_LINEAR_PENALTY, _PER_FACTOR = 1e-7, 4.0
# The variables are measured on at most this many rows.
_SURVEY = 2**15


# The tier of the integral and the start.
_SLOW = -1


class Untrained(NamedTuple):
    model: Recurrence
    penalties: Weights
    nonlinear: Float[np.ndarray, " monomial"]
    # The mean square error that is not worth fitting.
    floor: Float[Array, " rank"]
    tolerance: float
    # Times its square, a ridge like noise in the history, towards the weights under which every
    # state is gone after a step. Directions that the runs hardly excite then decay.
    damping: Float[Array, " monomial"]
    forgetting: Float[Array, "monomial rank"]


class _Variable(NamedTuple):
    """An entry of the memory, less another if that is given."""

    entry: int
    less: int | None = None
    # Monomials take the variables of the lowest tiers, as far as there is room.
    tier: float = 0


@dataclasses.dataclass(frozen=True)
class Memories:
    """What a model would remember at each row, had it made no error."""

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
        opens = np.isin(np.arange(self.records.edges[-1]), self.records.edges)
        filters = dataclasses.replace(self.filters, taps=1)
        return np.asarray(_filtered(filters, self.records.controls, opens))

    def history(self, rows: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape depth rank"]:
        earlier = self.records.earlier(rows, np.arange(1, self.depth + 1))
        return self.records.states[:, : self.structure.rank][earlier]

    def drive(self, rows: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape drive"]:
        records, owners = self.records, self.records.owners[rows]
        firsts = records.edges[owners]
        ages = (rows - firsts)[..., None] == np.arange(ONSET)
        parts = (
            records.controls[records.earlier(rows, np.arange(self.filters.taps))],
            ages[..., None] * records.controls[firsts][..., None, :],
            self.filtered[rows],
            records.starts[:, : self.structure.rank][owners],
            records.scaled[owners],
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
def _filtered(filters: Filters, controls: Any, opens: Any) -> Any:
    def advance(drive: Any, row: Any) -> Any:
        fresh, later = filters.opening(row[0], jnp.zeros(0)), filters.advance(drive, row[0])
        drive = jax.tree.map(lambda a, b: jnp.where(row[1], a, b), fresh, later)
        return drive, drive.filtered

    return jax.lax.scan(advance, filters.opening(controls[0], jnp.zeros(0)), (controls, opens))[1]


def untrained(memories: Memories) -> Untrained | None:
    """None if the structure has too many monomials."""
    records, structure, rows = memories.records, memories.structure, memories.survey
    history, rank = memories.history(rows), structure.rank
    memory = np.hstack([history.reshape(len(rows), -1), memories.drive(rows)])
    variables = _variables(memories)
    mixing = np.zeros((memory.shape[1], len(variables)))
    for column, (entry, less, _) in enumerate(variables):
        mixing[entry, column] = 1
        if less is not None:
            mixing[less, column] = -1
    values = memory @ mixing
    varies = values.std(axis=0) > 1e-10 * np.abs(values).max(axis=0)
    tiers, values = np.array([x.tier for x in variables])[varies], values[:, varies]
    width = _padded(len(tiers), 16)
    if (terms := _terms(structure, tiers, width, records.highest_powers)) is None:
        return None

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - len(tiers))])

    mean, spread = values.mean(axis=0), values.std(axis=0)
    low, high = (values.min(axis=0) - mean) / spread, (values.max(axis=0) - mean) / spread
    limits = np.array([low - ROOM * (high - low), high + ROOM * (high - low)])
    count = _padded(len(terms), 32)
    orders = np.array([[len(state), len(params)] for state, params in terms])
    observables = Observables(
        padded(mixing[:, varies] / spread),
        padded(-mean / spread),
        padded(limits),
        _table([x for x, _ in terms], 3 if structure.degree <= 3 else MOST_DEGREE, count, 0),
        _table([x for _, x in terms], max(structure.param_degree, MOST_DEGREE), count, 1),
    )
    penalties = np.where(
        orders[:, 0] > 1, _PER_FACTOR ** (orders[:, 0] - 2), _LINEAR_PENALTY / structure.ridge
    )
    penalties = np.append(penalties * _PER_FACTOR ** orders[:, 1], np.ones(count - len(terms)))
    penalties = np.append(penalties, np.ones(structure.units))
    # Of unit size for variables of unit size.
    hidden = np.random.default_rng(structure.seed).normal(size=(1 + width, structure.units))
    hidden[1:] *= padded(np.ones(len(tiers)))[:, None] / max(len(tiers), 1) ** 0.5
    steps = records.states[rows, :rank] - history[:, :1].sum(axis=1)
    unrest = (history - history[:, :1]).reshape(len(rows), -1)
    model = Recurrence(
        memories.filters,
        observables,
        np.sqrt(np.mean(steps**2, axis=0)) + 1e-12,
        Weights(np.zeros((len(penalties), rank)), hidden),
        np.zeros((len(penalties), records.states.shape[1] - rank)),
        Start(
            np.ones(rank),
            unrest.T @ unrest / len(rows),
            np.zeros(rank),
            np.array(structure.taps - 2),
        ),
        memories.depth,
    )
    by_weight = Weights(np.tile(penalties[:, None], (1, rank)), np.ones(hidden.shape))
    floor = (structure.tolerance / records.basis.sizes[:rank]) ** 2
    noise = (
        np.tile(records.basis.sizes[:rank] ** -2, memories.depth)
        @ observables.mixing[: history[0].size] ** 2
    )
    forgetting = np.zeros((count, rank))
    for coordinate in range(rank * bool(structure.delays)):
        slope = observables.mixing[coordinate, coordinate] * model.increments[coordinate]
        forgetting[terms.index(((1 + coordinate,), ())), coordinate] = -1 / slope
    return Untrained(
        model,
        jax.tree.map(lambda x: structure.ridge * x, by_weight),
        np.pad(orders[:, 0] > 1, (0, count - len(terms))).astype(float),
        floor,
        structure.tolerance,
        np.concatenate([[0], noise, noise])[observables.factors].sum(axis=0),
        forgetting,
    )


def trimmed(model: Recurrence) -> Recurrence:
    """Without its padding, for queries."""
    observables, weights = model.observables, model.weights
    width, used = len(observables.offset), int(observables.mixing.any(axis=0).sum())
    real = (observables.param_factors != 1).all(axis=0)
    factors, by_params = (x[:, real] for x in (observables.factors, observables.param_factors))
    factors = np.where(factors > width, factors - (width - used), factors).astype(factors.dtype)
    rows = np.append(real, np.ones(weights.hidden.shape[1], bool))
    observables = Observables(
        observables.mixing[:, :used],
        observables.offset[:used],
        observables.limits[:, :used],
        *(x[: max(x.any(axis=1).sum(), 1)] for x in (factors, by_params)),
    )
    weights = Weights(weights.output[rows], weights.hidden[: 1 + used])
    return dataclasses.replace(
        model, observables=observables, weights=weights, readout=model.readout[rows]
    )


def _variables(memories: Memories) -> list[_Variable]:
    """The newest state and control, and their earlier steps, which are less alike than values."""
    structure, controls = memories.structure, memories.records.controls.shape[1]
    rank, delays = structure.rank, structure.delays

    def window(first: int, width: int, count: int, nonlinear: int) -> list[_Variable]:
        newest = [
            _Variable(first + x, tier=0 if nonlinear else math.inf)
            for x in range(width * bool(count))
        ]
        return newest + [
            _Variable(entry - width, entry, back if back < nonlinear else math.inf)
            for back in range(1, count)
            for entry in range(first + back * width, first + (back + 1) * width)
        ]

    taps = memories.depth * rank
    onset = taps + memories.filters.taps * controls
    filters = onset + ONSET * controls
    # Until its history has filled, a run from rest does not follow the recurrence.
    early = range(onset + controls, onset + min(delays, ONSET) * controls * structure.at_rest)
    start = filters + (MOST_FILTERS + 1) * controls
    slow = range(start - structure.integral * controls, start + structure.start * rank)
    count = memories.records.params.shape[1]
    params = start + rank + structure.log_params * count + np.arange(count * bool(structure.units))
    return [
        *window(0, rank, delays, delays),
        *window(taps, controls, structure.taps, 0 if structure.affine else delays + 1),
        *(_Variable(entry, tier=math.inf) for entry in early),
        *map(_Variable, range(filters, filters + structure.filters * controls)),
        *(_Variable(entry, tier=_SLOW) for entry in slow),
        # Only the units take the parameters as variables.
        *(_Variable(entry, tier=math.nan) for entry in params.tolist()),
    ]


def _terms(
    structure: Structure, tiers: np.ndarray, width: int, powers: list[int]
) -> list[tuple[tuple[int, ...], tuple[int, ...]]] | None:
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
    linear = [(), *((1 + k,) for k in np.flatnonzero(~np.isnan(tiers)).tolist())]
    terms = list(itertools.product(linear, itertools.chain(*by_degree)))
    for degree in range(structure.param_degree, -1, -1):
        in_params = list(itertools.chain(*by_degree[: degree + 1]))
        room = (_MOST_MONOMIALS - len(terms)) // len(in_params)
        for tier in range(max(structure.delays, 1), 0, -1):
            found = list(itertools.islice(_nonlinear(structure, tiers, tier), max(room + 1, 0)))
            if len(found) <= room:
                shifted = [tuple(1 + width + k for k in factors) for factors in found]
                return terms + list(itertools.product(shifted, in_params))
    return None


def _nonlinear(structure: Structure, tiers: np.ndarray, tier: int) -> Iterator[tuple[int, ...]]:
    slow, fast = (
        np.flatnonzero(x).tolist() for x in (tiers == _SLOW, (tiers >= 0) & (tiers <= tier))
    )
    choose = itertools.combinations_with_replacement
    for order in range(2, structure.degree + 1):
        for count in range(min(order, structure.fast_degree) + 1):
            yield from (a + b for a in choose(slow, order - count) for b in choose(fast, count))


def _table(factors: list[tuple[int, ...]], order: int, count: int, filler: int) -> np.ndarray:
    table = np.full((order, count), filler, np.uint32)
    table[:, : len(factors)] = np.array([x + (0,) * (order - len(x)) for x in factors]).T
    return table


def _padded(count: int, least: int) -> int:
    return max(1 << (max(count, 1) - 1).bit_length(), least)
