"""Which combinations of the runs' coordinates are the state of a vector field."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

# Up to so many channels are a state as they stand, in which a physical law has few terms.
_FEW = 6
_RANKS = (2, 3, 4, 6, 8, 12, 16, 24)
# A component below this share of the first is the rounding of the basis.
_NEGLIGIBLE = 1e-7


class Channels(NamedTuple):
    """`coordinates @ matrix + offset` gives the user's own quantities."""

    matrix: Float[np.ndarray, "coordinate channel"]
    offset: Float[np.ndarray, " channel"]


class Embedding(NamedTuple):
    """The state `(coordinates - mean) @ encoder` has an rms of 1 in each entry."""

    mean: Float[np.ndarray, " coordinate"]
    encoder: Float[np.ndarray, "coordinate state"]
    decoder: Float[np.ndarray, "state coordinate"]
    # If the entries are channels: their rms and their mean.
    units: Float[np.ndarray, "2 state"] | None
    # The share of the variation that `decoder` misses.
    lost: float

    @property
    def sizes(self) -> Float[np.ndarray, " state"]:
        """Each entry's share of the variation."""
        norms = np.linalg.norm(self.decoder, axis=1)
        return norms / np.linalg.norm(norms)


def embeddings(
    rows: Float[np.ndarray, "row coordinate"], channels: Channels | None, rank: int | None
) -> Iterator[Embedding]:
    """By rising rank. Errors are measured by the norm of the coordinates."""
    mean = rows.mean(axis=0)
    triangle = np.linalg.qr(rows - mean, mode="r") / len(rows) ** 0.5
    _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
    full = int((sizes > _NEGLIGIBLE * sizes[0]).sum())
    ranks = [full] if full <= _FEW else [min(x, full) for x in _RANKS]
    for count in dict.fromkeys(ranks if rank is None else [min(rank, full)]):
        encoder, decoder = axes[:count].T / sizes[:count], sizes[:count, None] * axes[:count]
        lost = float(np.linalg.norm(sizes[count:]) / np.linalg.norm(sizes)) * (count < full)
        if not count:
            return
        if channels is None or count < full or channels.matrix.shape[1] > _FEW:
            yield Embedding(mean, encoder, decoder, None, lost)
            continue
        # A channel that is constant, or follows from the others, is left out.
        mixing = decoder @ channels.matrix
        scales = np.linalg.norm(mixing, axis=0)
        least = _NEGLIGIBLE**2 * np.abs(mean @ channels.matrix + channels.offset) + 1e-300
        order = scipy.linalg.qr(mixing / np.maximum(scales, least / _NEGLIGIBLE), pivoting=True)[2]
        kept = np.sort(order[:count])
        mixing = mixing[:, kept] / scales[kept]
        units = np.array([scales, mean @ channels.matrix + channels.offset])[:, kept]
        yield Embedding(mean, encoder @ mixing, np.linalg.solve(mixing, decoder), units, 0.0)
