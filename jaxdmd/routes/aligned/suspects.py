"""Finding runs that disagree with their neighbours far more than the others do.

One bad run spoils the clock, the RBF and its neighbours' errors, so the winner's test can only
nominate it. The verdict comes from fitting again without it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...data.snapshots import Snapshots
from ...encoding.cleaning import Cleaned
from ...numerics.backend import squared
from ...rbf.design import level_labels, unit_points
from ...uncertainty.report import UNTRUSTED
from ...utils.checks import Unsuitable
from ...utils.formatting import percent
from ...utils.stopwatch import stage
from .candidate import AbstractCandidate, HeldOut, Trained
from .judge import first_round
from .predictor import ClockedPredictor

# A smaller disagreement, relative to the variation, is not worth the user's time.
_NOTABLE = 0.02
# A run is nominated if its error, for its distance from the others, passes the largest to expect
# of as many normal values by this many times their median.
_NOMINATED = 0.5
# Runs within this share of the highest score tie, and of those the largest error is nominated.
_TIED = 0.7
# It is named if the others miss it by this many times what the worst of them leads one to expect.
_NAMED = 5
# Fewer runs cannot outvote one. Each nominee costs a fit, and bad runs are taken to be rare.
_LEAST_OTHERS, _MOST_NOMINEES = 5, 3
# The median size of this many nearest runs is sound if two of them are bad.
_NEIGHBOURS = 5
# A parameter with no more levels than this may be a switch.
_MOST_LEVELS = 3


Candidates = Callable[[Cleaned], list[AbstractCandidate]]


class Suspect(NamedTuple):
    run: int
    # How far the sound runs miss it, and typically each other.
    error: float
    usual: float

    def describe(self, data: Snapshots) -> str:
        return (
            f"{data._describe_run(self.run)} disagrees with its neighbours by "
            f"{percent(self.error, 2)} of the variation, where the others agree to "
            f"{percent(self.usual, 2)}. It may be corrupted or mislabelled, or lie on a sharp "
            "feature: check it, then fit without it or add runs around it."
        )


@stage("Suspects")
def find_suspects(winner: Trained, candidates: Candidates) -> list[Suspect]:
    """`candidates` gives those of a quick fit to some of the runs."""
    runs = winner.cleaned.runs
    kept, test = np.arange(len(runs.params)), winner.held_out(runs.design.singles)
    # A bad run may be huge, and a sound one at rest, so errors count against the size nearby.
    centres = test.cardinal.features.centres
    nearest = np.argsort(np.linalg.norm(centres[:, None] - centres[None], axis=2))[:, :_NEIGHBOURS]
    to_nearby = runs.sizes / np.median(runs.sizes[nearest], axis=1)
    first_errors, judged = test.window, ~_set_apart(runs.params)
    nominated: dict[int, float] = {}
    suspects: list[Suspect] = []
    while len(nominated) < _MOST_NOMINEES and len(kept) > _LEAST_OTHERS:
        if (place := _nominee(test, to_nearby[kept], judged[kept], first=not nominated)) is None:
            break
        nominated[int(kept[place])], kept = test.window[place], np.delete(kept, place)
        try:
            others, test = _tested_on(kept, winner, candidates)
        except (Unsuitable, np.linalg.LinAlgError):
            # The route or the given clock cannot do without the run.
            break
        # All nominees are judged again: a second bad run may have hidden the first.
        suspects = _confirmed(nominated, others, test, winner.cleaned, np.minimum(to_nearby, 1))
    # Without its neighbours a sound run is left alone, and then stands out too.
    return [suspect for suspect in suspects if first_errors[suspect.run] > _NOTABLE]


def _confirmed(
    nominated: dict[int, float],
    others: AbstractCandidate,
    test: HeldOut,
    cleaned: Cleaned,
    shrink: Float[np.ndarray, " run"],
) -> list[Suspect]:
    """`nominated` holds each run's held-out error, and `test` is that of the `others`."""
    usual, worst = float(np.median(test.window)), _studentised(test).max()
    distances = test.cardinal.variance(cleaned.runs.params) ** 0.5
    limits = np.maximum(_NAMED * np.maximum(worst * distances, usual), _NOTABLE)
    accused = sorted(run for run, error in nominated.items() if shrink[run] * error > limits[run])
    if not accused:
        return []
    predictor = others.predictor
    # Beyond their range the others' clock may fall short, so both tests must agree.
    errors = {k: shrink[k] * min(_missed(predictor, cleaned, k), nominated[k]) for k in accused}
    return [Suspect(run, error, usual) for run, error in errors.items() if error > limits[run]]


def _studentised(test: HeldOut) -> Float[np.ndarray, " run"]:
    return test.window / np.sqrt(test.variances)


def _set_apart(params: Float[np.ndarray, "run param"]) -> Bool[np.ndarray, " run"]:
    """Runs on a rare level of a switch, as a few fine ones among coarse ones are. They are meant
    to differ from the rest, and are too few to outvote each other."""
    apart = np.zeros(len(params), bool)
    for labels in map(level_labels, unit_points(params).T):
        counts = np.bincount(labels)
        if len(counts) <= _MOST_LEVELS and 2 * counts.max() > len(params):
            apart |= counts[labels] < _LEAST_OTHERS
    return apart


def _nominee(
    test: HeldOut,
    to_nearby: Float[np.ndarray, " run"],
    judged: Bool[np.ndarray, " run"],
    first: bool,
) -> int | None:
    scores = _studentised(test) * to_nearby
    usual, scores = np.median(scores), scores * judged
    # A bad run on the edge is excused by its distance, and ties with its neighbour.
    worst = int(np.argmax(test.window * to_nearby * (scores > _TIED * scores.max())))
    stands_out = scores[worst] > (np.sqrt(2 * np.log(len(scores))) + _NOMINATED) * usual
    # One bad run can spoil the clock, and so all the others' errors.
    spoilt = first and judged[worst] and test.window[worst] > UNTRUSTED
    return worst if (stands_out and test.window[worst] > _NOTABLE) or spoilt else None


def _tested_on(
    kept: Int[np.ndarray, " kept"], winner: Trained, candidates: Candidates
) -> tuple[AbstractCandidate, HeldOut]:
    cleaned = winner.cleaned.subset(kept)
    best = first_round(candidates(cleaned), cleaned.runs.design)
    return best, best.held_out(cleaned.runs.design.singles)


def _missed(predictor: ClockedPredictor, cleaned: Cleaned, run: int) -> float:
    runs = cleaned.runs
    times, values, _ = runs.samples(run)
    covered = np.asarray(predictor.clock.covers(runs.params[run], times))
    misfit = values[covered] - predictor.coordinates(runs.params[run], times[covered])
    return float(np.sqrt(squared(misfit).sum() / max(covered.sum(), 1)) / runs.sizes[run])
