"""The error budget: the estimate's terms, summed over each field and over stretches of time.

That is cheap enough to survey the whole box in a fit, and to tell on the host which queries are
worth checking with the estimate itself.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ...alignment import Clock
from ...data.labels import Groups
from ...data.runs import AT_REST
from ...numerics.backend import Array, adjoint, squared
from ...numerics.sampling import unpad
from ...rbf import Cardinal
from ...utils.pytree import pytree, static
from .errors import RunErrors, nearness

# The table's samples are averaged over at most this many stretches of equal length.
_STRETCHES = 64
# A run's size is known exactly, so unlike its error it need not be averaged with its neighbours'.
_BLUR = 0.01
# A field whose variation is below these shares of the distance between the runs, or of its
# magnitude, does not change in time. Its errors are measured against those instead.
_OF_DISTANCE, _OF_MAGNITUDE = 1e-6, 1e-9
# The same for selected channels, as a share of the variation of those that they were among.
_OF_FIELD = 1e-8


class Squares(NamedTuple):
    """Squared errors by their cause, and what they are measured against."""

    interpolation: Float[np.ndarray, "query field stretch"]
    forecast: Float[np.ndarray, "query field stretch"]
    # Of the noise, the basis and the sampling.
    data: Float[np.ndarray, "query field stretch"]
    signal: Float[np.ndarray, "query field stretch"]
    variation: Float[np.ndarray, "query field"]

    def relative(self, weights: Float[np.ndarray, "query stretch"]) -> Any:
        """The error of each cause, query and field over some times, given as their shares in each
        stretch. A run that grows is judged against its size at those times."""
        parts = self.interpolation, self.forecast, self.data, self.signal
        *squares, signal = (np.einsum("qfs,qs->qf", part, weights) for part in parts)
        with np.errstate(all="ignore"):
            relative = np.array(squares) / np.maximum(signal, self.variation)
        return np.sqrt(np.nan_to_num(relative, nan=np.inf, posinf=np.inf))


@pytree
class Budget:
    """Mean squares in the data's units."""

    # The name of each field, or "" for the channels in none.
    names: tuple[str, ...] = static()
    owners: Int[np.ndarray, " channel"]
    terms: Float[np.ndarray, "term field stretch"]
    forecast: Float[np.ndarray, "run field stretch"]
    # Of the change per unit of relative error in the clock's step.
    motion: Float[np.ndarray, "run field stretch"]
    # Of the distance from the run's mean in time: in each stretch, and in all that are wanted.
    signal: Float[np.ndarray, "run field stretch"]
    variation: Float[np.ndarray, "run field"]
    # As in `RunErrors`, summed over each field's channels.
    noise: Float[np.ndarray, " field"]
    halfway: Float[np.ndarray, " field"]
    floor: Float[np.ndarray, " field"]
    # Whether a query inside the range could need a warning. If not, none pays for the check.
    watchful: bool = static(default=True)
    # A span of time, and a share. Nor does a query whose times are so spread out that no such span
    # holds more than that share of them: brief errors, as at a spike, then count for little.
    spread: Float[np.ndarray, "2"] | None = None

    def is_spread_out(self, t: Float[np.ndarray, "*point time"]) -> bool:
        if self.spread is None:
            return False
        (span, share), t = np.asarray(self.spread), np.sort(t)
        most = int(share * t.shape[-1])
        return most > 0 and bool((t[..., most:] - t[..., :-most] > span).all())

    def longest_stretch(self, clock: Clock, mus: Float[np.ndarray, "query param"]) -> float:
        """In time, with a sample to spare."""
        times, samples = clock.sample_times(mus), -(-clock.samples // self.terms.shape[-1]) + 1
        return float((times[:, samples:] - times[:, :-samples]).max(initial=0)) or np.inf

    def negligible(self) -> Float[np.ndarray, " channel"]:
        """The variance below which a channel does not change, beside the others of its field."""
        counts = np.bincount(self.owners)[self.owners]
        return _OF_FIELD**2 * np.median(self.variation, axis=0)[self.owners] / counts

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Budget":
        """Without the decoder, a part of a field may hold all of its error and hardly any of its
        variation. Every query of such a part is therefore checked."""
        fields, owners = np.unique(self.owners[channels], return_inverse=True)
        shares = np.where(np.bincount(owners) < np.bincount(self.owners)[fields], _OF_FIELD**2, 1.0)
        return dataclasses.replace(
            self,
            names=tuple(self.names[field] for field in fields),
            owners=owners,
            **{name: getattr(self, name)[:, fields] for name in ("terms", "forecast", "motion")},
            **{name: getattr(self, name)[fields] for name in ("noise", "halfway", "floor")},
            signal=self.signal[:, fields] * shares[:, None],
            variation=self.variation[:, fields] * shares,
            watchful=True,
            spread=None,
        )

    def variation_at(
        self, cardinal: Cardinal, mu: Float[Array, " param"]
    ) -> Float[Array, " channel"]:
        """Each field's, shared out evenly among its channels."""
        near = nearness(cardinal, mu[None], _BLUR)[0]
        counts = jnp.bincount(self.owners, length=len(self.names))
        return (jnp.exp(near @ jnp.log(self.variation)) / counts)[self.owners]

    def expected(
        self,
        errors: RunErrors,
        clock: Clock,
        mus: Float[np.ndarray, "query param"],
        off_grid: Float[np.ndarray, " query"] | float = 0.5,
    ) -> Squares:
        """`off_grid` is 0 for times on the table's samples, and 1 for those halfway between."""
        weights = errors.pooled(errors.weights(mus))
        near: Any = nearness(errors.cardinal, mus, _BLUR)
        # Geometric means, since the runs may differ in size by decades.
        signal, variation = (
            np.exp(np.tensordot(near, np.log(x), 1))
            for x in (np.maximum(self.signal, self.variation[..., None]), self.variation)
        )
        factors = errors.factors(mus)
        interpolation = np.tensordot(factors, self.terms, 1)
        if (drift := errors.drift(clock, mus, factors)) is not None:
            # Out of phase altogether, a run is wrong by twice its variance.
            shifted = drift[:, None, None] * np.tensordot(near, self.motion, 1)
            interpolation += np.minimum(shifted, 2 * variation[..., None])
        # The runs' forecasts may err independently or all alike.
        forecast = np.maximum(
            np.tensordot(weights**2, self.forecast, 1),
            np.tensordot(weights, np.sqrt(self.forecast), 1) ** 2,
        )
        rough = weights**2 @ errors.resampling + weights**2 @ errors.coarseness * off_grid
        data = np.outer((weights**2).sum(axis=1), self.noise) + np.outer(rough, self.halfway)
        data = np.broadcast_to((data + self.floor[None])[..., None], forecast.shape)
        return Squares(interpolation, forecast, data, signal, variation)

    def shares(
        self, clock: Clock, positions: Float[np.ndarray, "query time"]
    ) -> Float[np.ndarray, "query stretch"]:
        """The share of each query's positions in the table that falls into each stretch."""
        count, (queries, times) = self.terms.shape[-1], positions.shape
        cells = np.clip((positions + 0.5) * count / clock.samples, 0, count - 1).astype(int)
        cells = cells + count * np.arange(queries)[:, None]
        return np.bincount(cells.ravel(), None, count * queries).reshape(-1, count) / times


def budget_of(
    errors: RunErrors,
    clock: Clock,
    params: Float[np.ndarray, "run param"],
    table: Inexact[np.ndarray, "run phase rank"],
    decoder: Inexact[np.ndarray, "rank channel"],
    groups: Groups,
    negligible: Float[np.ndarray, " channel"] | float = 0.0,
) -> Budget:
    """`table` holds the training runs at all of the clock's samples. No error is measured against
    less than a channel's `negligible` variance."""
    names, owners = groups
    norms = [_squared_norm(x) for x in _by_field(decoder, groups)]
    own_norms = norms
    if errors.basis is not None:
        own_norms = [
            _squared_norm(np.asarray(errors.basis) @ x) for x in _by_field(decoder, groups)
        ]
    phases, count = np.arange(clock.samples), min(_STRETCHES, clock.samples)
    edges = np.searchsorted((phases + 0.5) * count / clock.samples, np.arange(count))

    def energies(run: np.ndarray) -> Float[np.ndarray, "field phase"]:
        return np.array([norm(run) for norm in norms])

    def averaged(values: Any) -> np.ndarray:
        return np.add.reduceat(values, edges, axis=-1) / np.diff(edges, append=clock.samples)

    def of_samples(samples: Any) -> np.ndarray:
        squares = (np.array([norm(np.asarray(unpad(x))) for norm in own_norms]) for x in samples)
        return averaged(sum(squares, np.zeros((len(names), clock.samples))))

    timing, means, signals, variations, motions = clock.timing(params), [], [], [], []
    firsts, lasts = clock.all_positions(params, np.column_stack([timing.first, timing.last])).T
    # By how many samples a change of the step by its own size moves each.
    leverage = (clock.phases / np.gradient(clock.phases))[:, None]
    for run, first, last in zip(table, firsts, lasts, strict=True):
        wanted = (phases > first - 1) & (phases < last + 1)
        means.append(run[wanted].mean(axis=0))
        signal = energies(run - means[-1])
        signals.append(averaged(signal))
        variations.append(signal[:, wanted].mean(axis=1))
        motions.append(averaged(energies(np.gradient(run, axis=0) * leverage)))
    centres = np.array(means)
    distance, magnitude = (energies(x).mean(axis=1) for x in (centres - centres.mean(0), centres))
    usual = np.median(variations, axis=0)
    # Rounding is all that distinguishes the runs of a field that is the same in all of them.
    still = np.where(distance > _OF_MAGNITUDE**2 * magnitude, distance, magnitude)
    moves = usual > np.maximum(_OF_DISTANCE**2 * distance, _OF_MAGNITUDE**2 * magnitude)
    least = np.where(moves, AT_REST**2 * usual, still) + 1e-300
    least = np.maximum(least, np.bincount(owners, negligible * np.ones(len(owners))))
    return Budget(
        names=names,
        owners=owners,
        terms=np.array([of_samples(term.samples) for term in errors.between]),
        forecast=np.array([of_samples(run) for run in errors.forecast.swapaxes(0, 1)]),
        motion=np.array(motions),
        signal=np.array(signals),
        variation=np.maximum(variations, least[None]),
        noise=np.bincount(owners, errors.noise),
        halfway=np.bincount(owners, errors.halfway),
        floor=np.bincount(owners, errors.floor),
    )


def _by_field(decoder: np.ndarray, groups: Groups) -> Iterator[np.ndarray]:
    return (decoder[:, groups.owners == field] for field in range(len(groups.names)))


def _squared_norm(decoder: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From rows of coordinates to the squared norms of the channels that they decode to."""
    if decoder.shape[1] > len(decoder):
        values, vectors = np.linalg.eigh(decoder @ adjoint(decoder))
        decoder = vectors * np.sqrt(np.maximum(values, 0))
    return lambda rows: squared(rows @ decoder).sum(axis=1)
