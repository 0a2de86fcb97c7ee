"""The leave-one-out losses of many candidate RBFs, each of which is a `Rival`.

On a CPU, NumPy solves a stack of rivals at once, and keeps the solutions for other values at the
same points. On an accelerator, one compiled function serves all kernels, tails and scales.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..numerics.backend import Array, namespace
from ..numerics.batching import batch_map
from ..numerics.devices import on_accelerator
from ..numerics.threads import threaded
from . import kernels
from .interpolant import RBF
from .loss import ErrorMaps, error_maps, loss
from .nodes import Nodes, Setup
from .scaling import Scales
from .targets import Targets, Values

# A kernel with its order.
Form = tuple[str, int]
FORMS: tuple[Form, ...] = (*((kernel, 2) for kernel in kernels.KERNELS), ("thin_plate", 4))
# Compiled code takes the points in multiples of this, so that it serves neighbouring sizes.
_POINT_STEP = 16
# Rivals in one call: enough to hide its overhead, and few enough for NumPy's stacks to stay small.
_AT_ONCE = 16
# With fewer points, the solves are over before a second thread would help.
_LEAST_FOR_THREADS = 32
# The most points squared, summed over the `ErrorMaps` that are kept. They then take 128 MB.
_MOST_KEPT = 2**23


class Rival(NamedTuple):
    """An `RBF`'s settings, without the cost of checking them, and hashable."""

    kernel: str
    shape: tuple[float, ...]
    scales: Scales
    degree: int
    smoothing: float = 0.0
    order: int = 2

    @classmethod
    def of(cls, rbf: RBF, points: Float[np.ndarray, "point param"]) -> "Rival":
        """Raises if `rbf` does not suit the points."""
        scales = rbf._features(points).scaling.scales
        shape = np.broadcast_to(1.0 if rbf.shape is None else rbf.shape, len(scales))
        smoothing = float(rbf.smoothing)
        return cls(rbf.kernel, tuple(shape.astype(float)), scales, rbf.degree, smoothing, rbf.order)

    @property
    def form(self) -> Form:
        return self.kernel, self.order if self.kernel == "thin_plate" else 2

    @property
    def rbf(self) -> RBF:
        return RBF(
            self.kernel,
            np.array(self.shape),
            scale=self.scales,
            degree=self.degree,
            smoothing=self.smoothing,
            order=self.order,
        )


class Kernels(NamedTuple):
    """What rivals with one `Setup` differ in. Only NumPy takes a stack of them at once."""

    # An index into the forms that are passed along.
    form: Int[Array, "*stack"]
    shape: Float[Array, "*stack param"]
    smoothing: Float[Array, "*stack"]

    @classmethod
    def of(cls, rivals: Sequence[Rival], forms: tuple[Form, ...]) -> "Kernels":
        rows = [(forms.index(rival.form), rival.shape, rival.smoothing) for rival in rivals]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def solve(self, setup: Setup, forms: tuple[Form, ...]) -> ErrorMaps:
        xp, places = namespace(self.shape, setup.places), setup.places
        gaps = (places.T[:, :, None] - places.T[:, None, : len(setup.tail)]) ** 2
        squares = xp.einsum("...p,pij->...ij", self.shape**2, gaps)
        profiles = [functools.partial(kernels.evaluate, *form, setup.has_tail) for form in forms]
        if xp is not np:
            radial = jax.lax.switch(self.form, profiles, squares)
        else:
            each = [profiles[k](squares[at]) for at, k in np.ndenumerate(self.form)]
            radial = np.reshape(each, squares.shape)
        return error_maps(radial, self.smoothing, setup)


class Problem(NamedTuple):
    """One rival's interpolation, in shapes that neither its kernel nor its tail changes."""

    setup: Setup
    values: Values
    kernel: Kernels

    @classmethod
    def of(cls, rival: Rival, targets: Targets, forms: tuple[Form, ...]) -> "Problem":
        size = _padded_size(targets)
        return cls(
            targets.nodes.setup(rival.scales, rival.degree).padded(size),
            targets.values(rival.degree).padded(size),
            Kernels(*map(np.array, (forms.index(rival.form), rival.shape, rival.smoothing))),
        )

    def loss(self, *, forms: tuple[Form, ...]) -> Float[Array, ""] | float:
        try:
            return loss(self.kernel.solve(self.setup, forms), self.values, self.setup.is_real)
        except np.linalg.LinAlgError:
            return np.inf


def _padded_size(targets: Targets) -> int:
    return -(-len(targets.points) // _POINT_STEP) * _POINT_STEP


def scores(rivals: Sequence[Rival], targets: Targets) -> Float[np.ndarray, " rival"]:
    """The loss of each; infinite for one that fails."""
    known = targets.known_scores
    batches = list(_batches([rival for rival in dict.fromkeys(rivals) if rival not in known]))
    new = list(itertools.chain(*batches))
    forms = tuple(dict.fromkeys([*FORMS, *(rival.form for rival in rivals)]))
    if on_accelerator():
        problems = ((Problem.of(rival, targets, forms),) for rival in new)
        losses = list(batch_map(Problem.loss, problems, forms=forms))
    else:
        loop: Any = threaded if len(targets.points) >= _LEAST_FOR_THREADS else map
        with np.errstate(all="ignore"):
            losses = list(itertools.chain(*loop(lambda x: _losses(x, targets, forms), batches)))
    known.update(zip(new, np.where(np.isfinite(losses), losses, np.inf), strict=True))
    return np.array([known[rival] for rival in rivals])


def score(rbf: RBF, targets: Targets) -> float:
    return float(scores([Rival.of(rbf, targets.points)], targets)[0])


def _batches(rivals: list[Rival]) -> Iterator[list[Rival]]:
    """Of rivals that have one `Setup`."""
    alike: dict[tuple[Scales, int], list[Rival]] = {}
    for rival in rivals:
        alike.setdefault((rival.scales, rival.degree), []).append(rival)
    for members in alike.values():
        yield from (members[first : first + _AT_ONCE] for first in range(0, len(members), _AT_ONCE))


def _losses(batch: list[Rival], targets: Targets, forms: tuple[Form, ...]) -> Any:
    try:
        return loss(_error_maps(batch, targets.nodes, forms), targets.values(batch[0].degree))
    except np.linalg.LinAlgError:
        # One that fails must not take the others with it.
        if len(batch) == 1:
            return np.array([np.inf])
        return np.concatenate([_losses([rival], targets, forms) for rival in batch])


def _error_maps(batch: list[Rival], nodes: Nodes, forms: tuple[Form, ...]) -> ErrorMaps:
    solved = {}
    if new := [rival for rival in batch if rival not in nodes.solved]:
        stack = Kernels.of(new, forms).solve(nodes.setup(new[0].scales, new[0].degree), forms)
        solved = dict(zip(new, zip(*stack, strict=True), strict=True))
        if len(nodes.solved) * len(nodes.design.points) ** 2 < _MOST_KEPT:
            nodes.solved.update(solved)
    maps = (solved.get(rival) or nodes.solved[rival] for rival in batch)
    return ErrorMaps(*map(np.array, zip(*maps, strict=True)))
