"""Finding runs that disagree with their neighbours far more than the others do.

One bad run spoils the clock, the RBF and its neighbours' errors, so the winner's test can only
nominate it. The verdict comes from fitting again without it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..alignment import align
from ..cleaning import Cleaned
from ..data.snapshots import Snapshots
from ..routes.contract import AbstractCandidate, AbstractPredictor, AbstractRoute, HeldOut, Trained
from ..utils.backend import squared
from ..utils.formatting import percent
from .judge import first_round
from .report import UNTRUSTED

# A smaller disagreement, relative to the variation, is not worth the user's time.
_NOTABLE = 0.02
# A run is nominated if its error, for its distance from the others, passes the largest to expect
# of as many normal values by this many times their median.
_NOMINATED = 0.5
# It is named if the others miss it by this many times what the worst of them leads one to expect.
_NAMED = 5
# Fewer runs cannot outvote one. Each nominee costs a fit, and bad runs are taken to be rare.
_LEAST_OTHERS, _MOST_NOMINEES = 5, 3
# The median size of this many nearest runs is sound if two of them are bad.
_NEIGHBOURS = 5


class Suspect(NamedTuple):
    run: int
    # How far the sound runs miss it, and typically each other.
    error: float
    usual: float

    def describe(self, data: Snapshots) -> str:
        return (
            f"{data._describe_run(self.run)} disagrees with its neighbours by "
            f"{percent(self.error, 2)} of its variation, where the others agree to "
            f"{percent(self.usual, 2)}. It may be corrupted or mislabelled, or lie on a sharp "
            "feature: check it, then fit without it or add runs around it."
        )


def find_suspects(winner: Trained, route: AbstractRoute, clock: str | None) -> list[Suspect]:
    """`route` and `clock` are what the user gave."""
    cleaned = winner.cleaned
    everyone = np.arange(len(cleaned.runs.params))
    kept, test = everyone, winner.held_out(cleaned.runs.design.singles)
    own_errors, found = np.zeros(len(everyone)), list[Suspect]()
    for attempt in range(min(_MOST_NOMINEES, len(everyone) - _LEAST_OTHERS)):
        if (nominee := _nominee(test, cleaned.runs.sizes[kept], first=not attempt)) is None:
            break
        own_errors[kept[nominee]], kept = test.window[nominee], np.delete(kept, nominee)
        others, test = _tested_on(kept, winner, route, clock)
        usual, worst = float(np.median(test.window)), _studentised(test).max()
        distances = test.cardinal.variance(cleaned.runs.params) ** 0.5
        limits = np.maximum(_NAMED * np.maximum(worst * distances, usual), _NOTABLE)
        # Beyond their range the others' clock may fall short, so both tests must agree.
        accused = np.flatnonzero(own_errors > limits).tolist()
        predictor = others.trained().predictor if accused else winner.predictor
        errors = {run: min(_missed(predictor, cleaned, run), own_errors[run]) for run in accused}
        found = [Suspect(run, error, usual) for run, error in errors.items() if error > limits[run]]
    return found


def _studentised(test: HeldOut) -> Float[np.ndarray, " run"]:
    return test.window / np.sqrt(test.variances)


def _nominee(test: HeldOut, sizes: Float[np.ndarray, " run"], first: bool) -> int | None:
    # A bad run may be huge, and would then seem to be missed less than its neighbours are.
    centres = test.cardinal.features.centres
    nearest = np.argsort(np.linalg.norm(centres[:, None] - centres[None], axis=2))[:, :_NEIGHBOURS]
    scores = _studentised(test) * sizes / np.median(sizes[nearest], axis=1)
    worst = int(np.argmax(scores))
    stands_out = scores[worst] > (np.sqrt(2 * np.log(len(scores))) + _NOMINATED) * np.median(scores)
    # One bad run can spoil the clock, and so all the others' errors.
    spoilt = first and test.window[worst] > UNTRUSTED
    return worst if (stands_out and test.window[worst] > _NOTABLE) or spoilt else None


def _tested_on(
    kept: Int[np.ndarray, " kept"], winner: Trained, route: AbstractRoute, clock: str | None
) -> tuple[AbstractCandidate, HeldOut]:
    """A quick fit of some runs, up to the end of their windows and with the winner's DMD."""
    runs, raw = winner.cleaned.runs.subset(kept), [winner.cleaned.raw[run] for run in kept]
    cleaned = dataclasses.replace(winner.cleaned, runs=runs, raw=raw)
    alignments = align(runs, runs.ends, clock, rivals=False, may_backcast=False)
    route = dataclasses.replace(route, dmd=winner.dmd, progress=False)
    best = first_round(route.candidates(cleaned, alignments), runs.design)
    return best, best.held_out(runs.design.singles)


def _missed(predictor: AbstractPredictor, cleaned: Cleaned, run: int) -> float:
    runs = cleaned.runs
    times = runs.starts[run] + runs.steps[run] * np.arange(runs.lengths[run])
    covered = np.asarray(predictor.clock.covers(runs.params[run], times))
    misfit = runs.states[run][covered] - predictor.coordinates(runs.params[run], times[covered])
    return float(np.sqrt(squared(misfit).sum() / max(covered.sum(), 1)) / runs.sizes[run])
