"""The losses of many rival RBFs.

One program serves all kernels, tails and scales. NumPy solves a stack of rivals at once instead,
and keeps their trials for other values at the same points.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..numerics.backend import Array, namespace
from ..numerics.programs import Program
from ..numerics.threads import threaded
from . import kernels
from .interpolant import RBF
from .loss import Trial, loss, trial_of
from .nodes import Nodes, Setup
from .targets import Targets, Values

# A kernel with its order.
Form = tuple[str, int]
FORMS: tuple[Form, ...] = (*((kernel, 2) for kernel in kernels.KERNELS), ("thin_plate", 4))
# Numbers of points are padded to multiples of this.
POINT_STEP = 16
# Rivals in one call: enough to hide its overhead, and few enough for NumPy's stacks to stay small.
_AT_ONCE = 16
# With fewer points, the solves are over before a second thread would help.
_LEAST_FOR_THREADS = 32
# The most entries of one map in all the trials that are kept, which then take 128 MB.
_MOST_KEPT = 2**23


class Rival(NamedTuple):
    """An `RBF`'s settings, without the cost of checking them, and hashable."""

    kernel: str
    shape: tuple[float, ...]
    scales: tuple[str, ...]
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

    # An index into the program's forms.
    form: Int[Array, "*stack"]
    shape: Float[Array, "*stack param"]
    smoothing: Float[Array, "*stack"]

    @classmethod
    def of(cls, rivals: Sequence[Rival], forms: tuple[Form, ...]) -> "Kernels":
        rows = [(forms.index(rival.form), rival.shape, rival.smoothing) for rival in rivals]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def trial(self, setup: Setup, forms: tuple[Form, ...]) -> Trial:
        xp, places = namespace(self.shape, setup.places), setup.places
        gaps = (places.T[:, :, None] - places.T[:, None, : len(setup.tail)]) ** 2
        squares = xp.einsum("...p,pij->...ij", self.shape**2, gaps)
        profiles = [functools.partial(kernels.evaluate, *form, setup.has_tail) for form in forms]
        if xp is np:
            radial = np.array([profiles[k](x) for k, x in zip(self.form, squares, strict=True)])
        else:
            radial = jax.lax.switch(self.form, profiles, squares)
        return trial_of(radial, self.smoothing, setup)


def _first_losses(
    setup: Setup, values: Values, rivals: Kernels, count: Any, *, forms: tuple[Form, ...]
) -> Float[Array, " rival"]:
    """Of the first `count` rivals, in turn: on a CPU, batched LAPACK calls can wait for ever."""

    def step(index: Any, found: Any) -> Any:
        trial = Kernels(*(x[index] for x in rivals)).trial(setup, forms)
        return found.at[index].set(loss(trial, values, setup.is_real))

    return jax.lax.fori_loop(0, count, step, np.zeros(_AT_ONCE))


first_losses = Program(_first_losses).dense


def scores(rivals: Sequence[Rival], targets: Targets) -> Float[np.ndarray, " rival"]:
    """The loss of each; infinite for one that fails."""
    known = targets.known_scores
    batches = list(_batches([rival for rival in dict.fromkeys(rivals) if rival not in known]))
    forms = tuple(dict.fromkeys([*FORMS, *(rival.form for rival in rivals)]))
    if first_losses.compiles:
        found = first_losses.map([_padded(x, targets, forms) for x in batches], forms=forms)
    else:
        spread: Any = threaded if len(targets.points) >= _LEAST_FOR_THREADS else map
        with np.errstate(all="ignore"):
            found = list(spread(lambda batch: _losses_by_numpy(batch, targets, forms), batches))
    for batch, losses in zip(batches, found, strict=True):
        known.update(zip(batch, np.where(np.isfinite(losses), losses, np.inf), strict=False))
    return np.array([known[rival] for rival in rivals])


def score(rbf: RBF, targets: Targets) -> float:
    return float(scores([Rival.of(rbf, targets.points)], targets)[0])


def _batches(rivals: list[Rival]) -> Iterator[list[Rival]]:
    """Of rivals that have one `Setup`."""
    alike: dict[tuple[tuple[str, ...], int], list[Rival]] = {}
    for rival in rivals:
        alike.setdefault((rival.scales, rival.degree), []).append(rival)
    for members in alike.values():
        yield from (members[first : first + _AT_ONCE] for first in range(0, len(members), _AT_ONCE))


def _padded(batch: list[Rival], targets: Targets, forms: tuple[Form, ...]) -> tuple[Any, ...]:
    size, first = first_losses.size(len(targets.points), POINT_STEP), batch[0]
    return (
        targets.nodes.setup(first.scales, first.degree).padded(size),
        targets.values(first.degree).padded(size),
        Kernels.of(batch + [first] * (_AT_ONCE - len(batch)), forms),
        np.int64(len(batch)),
    )


def _losses_by_numpy(batch: list[Rival], targets: Targets, forms: tuple[Form, ...]) -> Any:
    try:
        return loss(_trials(batch, targets.nodes, forms), targets.values(batch[0].degree))
    except np.linalg.LinAlgError:
        # One that fails must not take the others with it.
        if len(batch) == 1:
            return np.array([np.inf])
        return np.concatenate([_losses_by_numpy([rival], targets, forms) for rival in batch])


def _trials(batch: list[Rival], nodes: Nodes, forms: tuple[Form, ...]) -> Trial:
    solved = {}
    if new := [rival for rival in batch if rival not in nodes.trials]:
        stack = Kernels.of(new, forms).trial(nodes.setup(new[0].scales, new[0].degree), forms)
        solved = dict(zip(new, zip(*stack, strict=True), strict=True))
        if len(nodes.trials) * len(nodes.design.points) ** 2 < _MOST_KEPT:
            nodes.trials.update(solved)
    trials = (solved.get(rival) or nodes.trials[rival] for rival in batch)
    return Trial(*map(np.array, zip(*trials, strict=True)))
