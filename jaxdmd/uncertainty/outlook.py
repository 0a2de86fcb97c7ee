"""The error to expect, as one relative number for each point, field and time.

It is the error estimate with its samples reduced to their energies. That is cheap enough to survey
the whole box in a fit, and to check each query on the host.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..alignment import Clock
from ..data.labels import Labels, channel_owners
from ..data.runs import AT_REST
from ..numerics.backend import adjoint, squared
from ..numerics.sampling import unpad
from ..utils.pytree import pytree, static
from .terms import Uncertainty, nearness

# The table's samples are averaged over at most this many stretches of equal length.
_STRETCHES = 64
# A run's size is known exactly, so unlike its error it need not be averaged with its neighbours'.
_BLUR = 0.01
# A field whose variation is below these shares of the distance between the runs, or of its
# magnitude, does not change in time. Its errors are measured against those instead.
_OF_DISTANCE, _OF_MAGNITUDE = 1e-6, 1e-9
# The same for selected channels, as a share of the variation of those that they were among.
_OF_FIELD = 1e-5


class Expected(NamedTuple):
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
        *errors, signal = (np.einsum("qfs,qs->qf", part, weights) for part in parts)
        with np.errstate(all="ignore"):
            squares = np.array(errors) / np.maximum(signal, self.variation)
        return np.sqrt(np.nan_to_num(squares, nan=np.inf, posinf=np.inf))


@pytree
class Outlook:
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
    # As in `Uncertainty`, summed over each field's channels.
    noise: Float[np.ndarray, " field"]
    halfway: Float[np.ndarray, " field"]
    floor: Float[np.ndarray, " field"]
    # Whether a query inside the range could need a warning. If not, none pays for the check.
    watchful: bool = static(default=True)

    def negligible(self) -> Float[np.ndarray, " channel"]:
        """The variance below which a channel does not change, beside the others of its field."""
        counts = np.bincount(self.owners)[self.owners]
        return _OF_FIELD**2 * np.median(self.variation, axis=0)[self.owners] / counts

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Outlook":
        """Of the whole fields that these channels belong to."""
        fields, owners = np.unique(np.asarray(self.owners)[channels], return_inverse=True)
        by_row = "terms", "forecast", "motion", "signal", "variation"
        return dataclasses.replace(
            self,
            names=tuple(self.names[field] for field in fields),
            owners=owners,
            **{name: getattr(self, name)[:, fields] for name in by_row},
            **{name: getattr(self, name)[fields] for name in ("noise", "halfway", "floor")},
        )

    def expected(
        self,
        uncertainty: Uncertainty,
        clock: Clock,
        mus: Float[np.ndarray, "query param"],
        off_grid: Float[np.ndarray, " query"] | float = 0.5,
    ) -> Expected:
        """`off_grid` is 0 for times on the table's samples, and 1 for those halfway between."""
        weights = uncertainty.pooled(uncertainty.cardinal.weights(mus))
        near: Any = nearness(uncertainty.cardinal, mus, _BLUR)
        # Geometric means, since the runs may differ in size by decades.
        signal, variation = (
            np.exp(np.tensordot(near, np.log(x), 1))
            for x in (np.maximum(self.signal, self.variation[..., None]), self.variation)
        )
        factors = uncertainty.factors(mus)
        interpolation = np.tensordot(factors, self.terms, 1)
        if (drift := uncertainty.drift(clock, mus, factors)) is not None:
            # Out of phase altogether, a run is wrong by twice its variance.
            shifted = drift[:, None, None] * np.tensordot(near, self.motion, 1)
            interpolation += np.minimum(shifted, 2 * variation[..., None])
        # The runs' forecasts may err independently or all alike.
        forecast = np.maximum(
            np.tensordot(weights**2, self.forecast, 1),
            np.tensordot(weights, np.sqrt(self.forecast), 1) ** 2,
        )
        rough = weights**2 @ uncertainty.resampling + weights**2 @ uncertainty.coarseness * off_grid
        data = np.outer((weights**2).sum(axis=1), self.noise) + np.outer(rough, self.halfway)
        data = np.broadcast_to((data + self.floor[None])[..., None], forecast.shape)
        return Expected(interpolation, forecast, data, signal, variation)

    def shares(
        self, clock: Clock, positions: Float[np.ndarray, "query time"]
    ) -> Float[np.ndarray, "query stretch"]:
        """The share of each query's positions in the table that falls into each stretch."""
        count, (queries, times) = self.terms.shape[-1], positions.shape
        cells = np.clip((positions + 0.5) * count / clock.samples, 0, count - 1).astype(int)
        cells = cells + count * np.arange(queries)[:, None]
        return np.bincount(cells.ravel(), None, count * queries).reshape(-1, count) / times


def outlook_of(
    uncertainty: Uncertainty,
    clock: Clock,
    params: Float[np.ndarray, "run param"],
    table: Inexact[np.ndarray, "run phase rank"],
    decoder: Inexact[np.ndarray, "rank channel"],
    labels: Labels,
    negligible: Float[np.ndarray, " channel"] | float = 0.0,
) -> Outlook:
    """`table` holds the training runs at all of the clock's samples. No error is measured against
    less than a channel's `negligible` variance."""
    parts = [slice(start, stop) for _, start, stop in labels.fields]
    present, owners = np.unique(channel_owners(parts, decoder.shape[1]), return_inverse=True)
    names = ["", *(name for name, _, _ in labels.fields)]
    norms = [_squared_norm(decoder[:, owners == field]) for field in range(len(present))]
    phases, count = np.arange(clock.samples), min(_STRETCHES, clock.samples)
    edges = np.searchsorted((phases + 0.5) * count / clock.samples, np.arange(count))

    def energies(run: np.ndarray) -> Float[np.ndarray, "field phase"]:
        return np.array([norm(run) for norm in norms])

    def averaged(values: Any) -> np.ndarray:
        return np.add.reduceat(values, edges, axis=-1) / np.diff(edges, append=clock.samples)

    def of_samples(samples: Any) -> np.ndarray:
        return averaged(np.sum([energies(np.asarray(unpad(x))) for x in samples], axis=0))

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
    return Outlook(
        names=tuple(names[index] for index in present),
        owners=owners,
        terms=np.array([of_samples(term.samples) for term in uncertainty.terms]),
        forecast=np.array([of_samples(run) for run in uncertainty.forecast.swapaxes(0, 1)]),
        motion=np.array(motions),
        signal=np.array(signals),
        variation=np.maximum(variations, least[None]),
        noise=np.bincount(owners, uncertainty.noise),
        halfway=np.bincount(owners, uncertainty.halfway),
        floor=np.bincount(owners, uncertainty.floor),
    )


def _squared_norm(decoder: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From rows of coordinates to the squared norms of the channels that they decode to."""
    if decoder.shape[1] > len(decoder):
        values, vectors = np.linalg.eigh(decoder @ adjoint(decoder))
        decoder = vectors * np.sqrt(np.maximum(values, 0))
    return lambda rows: squared(rows @ decoder).sum(axis=1)
