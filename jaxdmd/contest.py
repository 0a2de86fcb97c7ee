"""The contest between routes: the judge picks a winner of each, and the best of those wins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .alignment import Alignment
from .encoding.cleaning import Cleaned
from .encoding.transport import Framed
from .rbf.design import Design
from .routes.aligned.estimate import Estimate
from .routes.aligned.judge import first_round, judge
from .routes.contract import AbstractCandidate, AbstractRoute, Trained, Unsuitable
from .uncertainty.report import UNTRUSTED
from .utils.formatting import percent, relative_error
from .utils.stopwatch import stage

# A route with a dearer query must expect an error this many times smaller.
_MARGIN = 2
# A moving frame is also worth its dearer query if it saves this share of the variation.
_WORTHWHILE = 0.01
# A dearer search seldom makes a route's error more than this many times smaller.
_HOPE = 4
# A route that expects to do no better than the mean of a run displaces none.
_USELESS = 1.0
# Below this expected error, a further route is not worth its time.
_GOOD_ENOUGH = 1e-4


class Result(NamedTuple):
    route: AbstractRoute
    winner: Trained
    estimate: Estimate
    # For each route that took part: its name, and its expected error or why it has none.
    scores: tuple[tuple[str, float | str], ...]
    # The moving frames that the winner was trained in, and what became of trying them.
    framed: Framed | None = None
    notes: tuple[str, ...] = ()

    @property
    def expected(self) -> float:
        return self.estimate.survey.typical

    @property
    def good_enough(self) -> bool:
        return self.expected < _GOOD_ENOUGH


def contest(
    routes: list[AbstractRoute],
    cleaned: Cleaned,
    alignments: list[Alignment],
    estimated: Callable[[Trained], Estimate],
) -> Result:
    """`routes` come with the cheapest query first. The first must be able to serve the runs.

    Held-out errors alone would not do: those of runs on the edge stop growing near 100 %, on good
    routes too, and they leave out the error of each run's own forecast.
    """
    design, scores = cleaned.runs.design, dict[str, float | str]()
    leader, *rivals = routes
    best = judge(leader.candidates(cleaned, alignments), design)
    estimate = estimated(best)
    scores[leader.predictor.route] = estimate.survey.typical
    for route in rivals:
        name, bar = route.predictor.route, min(estimate.survey.typical / _MARGIN, _USELESS)
        try:
            if estimate.survey.typical < _GOOD_ENOUGH:
                raise Unsuitable("not needed")
            with stage(f"Route {name}"):
                candidates = route.candidates(cleaned, alignments)
                rival, own = _challenger(candidates, design, bar, estimated)
        except (Unsuitable, np.linalg.LinAlgError) as reason:
            scores[name] = str(reason)
            continue
        scores[name] = own.survey.typical
        # Where both forecasts fail, what a user can still have is the window.
        usable = own.survey.typical < UNTRUSTED or _in_window(rival) < _in_window(best)
        if own.survey.typical < bar and usable:
            leader, best, estimate = route, rival, own
    return Result(leader, best, estimate, tuple(scores.items()))


def with_or_without_frames(plain: Result, moving: Result) -> Result:
    if moving.expected < min(max(plain.expected / _MARGIN, plain.expected - _WORTHWHILE), _USELESS):
        note = f"Without a moving frame, the expected error is {relative_error(plain.expected)}."
        return moving._replace(notes=(*moving.notes, note))
    note = (
        f"A moving frame is no clear gain: its expected error is {relative_error(moving.expected)}."
    )
    return plain._replace(notes=(note,))


def _challenger(
    candidates: list[AbstractCandidate],
    design: Design,
    bar: float,
    estimated: Callable[[Trained], Estimate],
) -> tuple[Trained, Estimate]:
    """A route's winner, in rounds of rising cost that end once it cannot get below the `bar`."""
    hopeful = [x for x in candidates if all(hope < bar for hope in x.hopes())]
    if not hopeful:
        raise Unsuitable(f"dropped, with no hope of getting below {percent(bar, 2)}")
    best = first_round(hopeful, design)
    estimate = estimated(trained := best.trained())
    if best.refined() is not best and estimate.survey.typical < _HOPE * bar:
        estimate = estimated(trained := judge([best], design))
    return trained, estimate


def _in_window(trained: Trained) -> float:
    return float(np.median(trained.held_out(trained.cleaned.runs.design.singles).window))
