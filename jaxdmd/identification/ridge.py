"""Ridge regression on terms times coefficients, judged by the pieces that are left out."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from ..selection import margins
from ..utils.caching import cached_property
from .field import Coefficients
from .library import Table
from .quadratic import Normal, Quadratic

# The most that are solved for, and the most that a normal matrix holds.
_MOST_UNKNOWNS, _MOST_HELD = 1024, 1400
# A relative square below this is the rounding of the normal equations.
_ROUNDING = 1e-15
# A model of all runs does better than those of the folds, and worse than on its own runs. This is
# the share of the former in the logarithm of its error (Efron, 1983).
_OF_HELD_OUT = 0.632


@dataclasses.dataclass(frozen=True, eq=False)
class RidgeFit:
    """Each ridge is solved when it is first asked for."""

    param_degree: int
    table: Table
    coefficients: Coefficients
    whole: Normal
    # Of each fold.
    parts: list[Normal]
    penalties: Float[np.ndarray, "ridge unknown"]
    first_guess: int

    def weights(self, ridge: int) -> Float[np.ndarray, "unknown column"]:
        return self._solutions(ridge)[0]

    def folds(self, ridge: int) -> Float[np.ndarray, "fold unknown column"]:
        """The weights without each fold."""
        return self._solutions(ridge)[1:]

    @cached_property
    def likeliest(self) -> int:
        ridge, last = self.first_guess, None
        while ridge != last:
            rivals = (x for x in (ridge, ridge + 1, ridge - 1) if 0 <= x < len(self.penalties))
            last, ridge = ridge, min(rivals, key=self._score)
        return ridge

    @cached_property
    def score(self) -> float:
        """The logarithm of the least relative error."""
        return self._score(self.likeliest)

    def _score(self, ridge: int) -> float:
        missed = sum(map(Normal.after, self.parts, self.folds(ridge)))
        held_out = missed / (sum(part.squares for part in self.parts) + 1e-300)
        own = self.whole.after(self.weights(ridge)) / (self.whole.squares + 1e-300)
        logs = np.log(np.maximum(np.nan_to_num([held_out, own], nan=np.inf), 0) + _ROUNDING) / 2
        return float(_OF_HELD_OUT * logs[0] + (1 - _OF_HELD_OUT) * logs[1])

    def _solutions(self, ridge: int) -> np.ndarray:
        if ridge not in self._known:
            normals = [self.whole, *map(self.whole.minus, self.parts)]
            found = [x.solved(0 * x.descent, self.penalties[ridge]) for x in normals]
            self._known[ridge] = np.array(found)
        return self._known[ridge]

    @cached_property
    def _known(self) -> dict[int, np.ndarray]:
        return {}


def ridge_fit(
    quadratic: Quadratic,
    penalties: Float[np.ndarray, " term"],
    mus: Float[np.ndarray, "piece param"],
    tables: Sequence[tuple[int, Table]],
    held_out: Sequence[Bool[np.ndarray, " piece"]],
    ridges: Sequence[float],
    linear: int | None = None,
) -> RidgeFit:
    """With the best of the `tables` of coefficients. It goes on while a higher degree helps.

    For want of room, only the first `linear` terms depend on the parameters.
    """
    best: RidgeFit | None = None
    for degree, table in tables:
        unit = np.outer(table.penalties, penalties)
        if linear and unit.size > _MOST_UNKNOWNS // 2:
            unit[1:, linear:] = np.inf
        too_large = np.isfinite(unit).sum() > _MOST_UNKNOWNS or unit.size > _MOST_HELD
        if best and (too_large or degree > max(best.param_degree, 1) + 1):
            break
        # From the second degree on, a table only extends the best so far.
        if best and degree > 1 and not set(best.table.products) < set(table.products):
            continue
        coefficients = dataclasses.replace(Coefficients.over(mus), factors=table.factors())
        values = coefficients(mus)
        whole, parts = quadratic.summed(values), [quadratic.summed(values, x) for x in held_out]
        # The first term is the constant, whose square counts the rows.
        own = np.outer(ridges, unit) * whole.matrix[0, 0]
        guess = best.likeliest if best else len(ridges) // 2
        found = RidgeFit(degree, table, coefficients, whole, parts, own, guess)
        if best is None or found.score < best.score - margins.COEFFICIENTS:
            best = found
    assert best is not None
    return best
