"""Following a field's feature through every snapshot of every run, against one template."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...selection import margins
from ...utils.caching import cached_property
from .field import Field
from .images import best_shift, steepness
from .motion import Motion
from .registration import Template, register, template_of, visibility
from .spline import coefficients

# No motion of higher degree is tried once this share of the template's square is unexplained.
_MATCHED = 3e-3
# Below this share a feature keeps its shape, also if it rests in time and moves between the runs.
_KEEPS_SHAPE = 0.05
# A motion that leaves more than this share of the template's square follows no feature.
_LOST = 0.5
# So many snapshots of a run are enough for a mean, or to find a fold.
_GLANCES = 8
# A feature has appeared once it has this share of the largest steepness in its run.
_APPEARED = 0.05
# The feature may have been lost if the unexplained share grows by this factor, and this much.
_SLIP_FACTOR, _SLIP = 2.0, 0.02
# With more than this share of the template out of sight, a feature's place is a guess.
_GONE = 0.75
# Undoing a displacement must return to within this many cells, or it folds.
_ROUND_TRIP = 0.05


class Path(NamedTuple):
    amounts: Float[np.ndarray, "time mode"]
    # The mean over the later half of the times at which the feature is in sight. How its shape
    # changed before that does not bear on a forecast.
    unexplained: float
    # The first image with the feature in it, by which a neighbouring run finds it.
    anchor: int
    image: Float[np.ndarray, "*lattice component"]


class Tracks(NamedTuple):
    motion: Motion
    amounts: list[Float[np.ndarray, "time mode"]]
    unexplained: float
    # Where the feature is steep, in its frame.
    outline: Float[np.ndarray, "point dimension"]


def tracked(field: Field, insist: bool) -> Tracks | None:
    """The simplest motion that does about as well as any. None if each one folds or loses the
    feature or, without `insist`, if the field changes as much in a frame as it does at rest."""
    first = int(field.distances.max(axis=1).argmin())
    images = field.smooth(first)
    sharpest = _sharpest(steepness(images, field.lattice).sum(axis=1))
    if not np.ptp(images[sharpest].reshape(-1, field.components), axis=0).any():
        return None
    template, motions = template_of(images[sharpest], field.lattice, field.noise)
    trackers = [_Tracker(field, template, x, motions[0], first, sharpest) for x in motions]
    gain = np.exp(margins.MOTION)
    if not insist:
        threshold = max(_unexplained_at_rest(template, images, field) / gain, _KEEPS_SHAPE)
        # A quadratic motion is costly to track, and only refines a motion.
        if not any(x.first_path.unexplained < threshold for x in trackers[:2]):
            return None

    ranked: list[tuple[float, _Tracker]] = []
    probes = [first, int(field.distances[first].argmax())]
    for tracker in trackers:
        if ranked and ranked[-1][0] < _MATCHED:
            break
        found = tracker.tracks(probes)
        if found and (not ranked or gain * found.unexplained < ranked[-1][0]):
            ranked.append((found.unexplained, tracker))
    everywhere = (x.tracks(list(range(len(field.data))), _LOST) for _, x in ranked[::-1])
    return next(filter(None, everywhere), None)


def _unexplained_at_rest(
    template: Template, images: Float[np.ndarray, "time *lattice component"], field: Field
) -> float:
    later, rest = images[len(images) // 2 :], np.zeros(template.modes.shape[2])
    splines = coefficients(later[:: max(len(later) // _GLANCES, 1)], field.lattice.periodic)
    weights = visibility(template, rest, field.lattice)
    return float(np.mean([register(template.with_modes(0), x, rest, weights)[1] for x in splines]))


def _sharpest(energies: Float[np.ndarray, " time"]) -> int:
    """Among the later half of the times at which the feature is there."""
    there = np.flatnonzero(energies >= _APPEARED * energies.max())
    later = there[len(there) // 2 :]
    return int(later[energies[later].argmax()])


def _folds(motion: Motion, template: Template, amounts: Float[np.ndarray, " mode"]) -> bool:
    try:
        back = motion.backward(motion.forward(template.points, amounts), amounts)
    except np.linalg.LinAlgError:
        return True
    return not np.abs(back - template.points).max() < _ROUND_TRIP


@dataclasses.dataclass(frozen=True)
class _Tracker:
    field: Field
    template: Template
    motion: Motion
    shifts: Motion
    # The run and the time that the template is from.
    first: int
    sharpest: int

    @cached_property
    def first_path(self) -> Path:
        return self._path(self.first, self.sharpest)

    def tracks(self, runs: list[int], most_unexplained: float = np.inf) -> Tracks | None:
        """Through distinct `runs`, among them the first. None if the motion folds, and as soon as
        it is certain to leave too much unexplained."""
        found, total = {}, 0.0
        for run, path in self._paths(runs):
            found[run], total = path, total + path.unexplained
            if not total < most_unexplained * len(runs):
                return None
        paths = [found[run] for run in runs]
        amounts = [path.amounts[:, : len(self.motion.modes)] for path in paths]
        rows = (row for run in amounts for row in run[:: -max(len(run) // _GLANCES, 1)])
        if any(_folds(self.motion, self.template, row) for row in rows):
            return None
        image = self.field.smooth(self.first, slice(self.sharpest, self.sharpest + 1))
        steep = steepness(image, self.field.lattice)[0]
        outline = self.field.lattice.points()[steep >= _APPEARED * steep.max()]
        return Tracks(self.motion, amounts, total / len(runs), outline)

    def _paths(self, runs: list[int]) -> Iterator[tuple[int, Path]]:
        """Each run starts from its nearest neighbour among those that were asked for."""
        paths = {self.first: self.first_path}
        yield self.first, self.first_path
        while waiting := [run for run in runs if run not in paths]:
            pairs = itertools.product(paths, waiting)
            neighbour, run = min(pairs, key=self.field.distances.__getitem__)
            paths[run] = self._path(run, paths[neighbour])
            yield run, paths[run]

    def _path(self, run: int, start: int | Path) -> Path:
        """From the snapshot that is the template, or from a neighbouring run."""
        lattice, images = self.field.lattice, self.field.smooth(run)
        times, splines = self.field.data.run_times(run), coefficients(images, lattice.periodic)
        energies = steepness(images, lattice).sum(axis=1)
        anchor = int(np.argmax(energies >= _APPEARED * energies.max()))
        amounts = np.zeros((len(times), self.template.modes.shape[2]))
        left, unseen = np.zeros((2, len(times)))

        def settle(
            time: int, guess: np.ndarray, known: np.ndarray, image: np.ndarray, threshold: float
        ) -> None:
            """Past the `threshold` it searches all shifts for the feature of `image` at `known`."""
            amounts[time], left[time], unseen[time] = self._register(splines[time], guess)
            if left[time] > threshold:
                shifted = known + self._amounts_of(best_shift(image, images[time], lattice))
                other, other_left, other_unseen = self._register(splines[time], shifted)
                if _SLIP_FACTOR * (other_left + other_unseen) < left[time] + unseen[time]:
                    amounts[time], left[time], unseen[time] = other, other_left, other_unseen

        if isinstance(start, Path):
            known = start.amounts[start.anchor]
            settle(anchor, known, known, start.image, -1.0)
        origin = anchor if isinstance(start, Path) else start
        for way, end in ((1, len(times)), (-1, -1)):
            for time in range(origin + way, end, way):
                last, earlier = time - way, time - 2 * way
                guess, threshold = amounts[last], -1.0
                if (earlier - origin) * way >= 0 or (way < 0 and earlier < len(times)):
                    ratio = (times[time] - times[last]) / (times[last] - times[earlier])
                    guess = guess + ratio * (guess - amounts[earlier])
                    threshold = _SLIP_FACTOR * left[last] + _SLIP
                settle(time, guess, amounts[last], images[last], threshold)
        seen = left[unseen < _GONE] if unseen.min() < _GONE else np.ones(1)
        return Path(amounts, float(seen[len(seen) // 2 :].mean()), anchor, images[anchor])

    def _register(self, spline: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Also the share of the template's square that is out of sight."""
        weights = visibility(self.template, guess, self.field.lattice)
        amounts, left = register(
            self.template.with_modes(len(self.motion.modes)), spline, guess, weights
        )
        values = np.asarray(self.template.values)
        seen = values - weights**2 @ values / (weights @ weights + 1e-300)
        return np.asarray(amounts), float(left), float(1 - weights**2 @ (seen**2).sum(axis=1))

    def _amounts_of(self, shift: Float[np.ndarray, " dimension"]) -> Float[np.ndarray, " mode"]:
        amounts = np.linalg.lstsq(np.asarray(self.shifts.modes)[:, 0].T, shift)[0]
        return np.pad(amounts, (0, self.template.modes.shape[2] - len(amounts)))
