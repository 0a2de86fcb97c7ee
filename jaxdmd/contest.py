"""The race between the routes: on the runs as they are, and in moving frames."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .encoding.transport import in_moving_frames, moving_fields
from .routes.contract import AbstractRoute, Entry, Fitted, Problem, RouteUnsuitable
from .selection import margins
from .selection.race import race, race_of
from .utils.checks import Unsuitable
from .utils.formatting import relative_error
from .utils.stopwatch import stage
from .utils.warnings import warn


class _Result(NamedTuple):
    winner: Entry
    # For each route that took part: its name, and its expected error or why it has none.
    scores: tuple[tuple[str, float | str], ...]
    notes: tuple[str, ...] = ()


def best_fit(routes: list[AbstractRoute], problem: Problem) -> Fitted:
    """`routes` come with the cheapest query first. The first must be able to serve the runs."""
    winner, scores, notes = _with_or_without_frames(routes, problem)
    fitted = winner.finish()
    assert fitted.validation is not None
    notes = *fitted.validation.notes, *notes
    return fitted._replace(
        validation=dataclasses.replace(fitted.validation, routes=scores, notes=notes)
    )


def traced_fit(route: AbstractRoute, problem: Problem) -> Fitted:
    transport = problem.settings.transport
    if transport is None and moving_fields(problem.data, problem.reduced, insist=False):
        warn(
            "Features seem to move, and under a JAX transformation fit cannot judge whether "
            "a moving frame helps, so it uses none. Give transport=True or False, such as "
            "the model.transport of a plain fit."
        )
    with _explained(route):
        return route.traced(_in_required_frames(problem) if transport else problem)


def _with_or_without_frames(routes: list[AbstractRoute], problem: Problem) -> _Result:
    if (transport := problem.settings.transport) is not None:
        return _between_routes(routes, _in_required_frames(problem) if transport else problem)
    try:
        plain = _between_routes(routes, problem)
    except Unsuitable:
        # A route or a clock that was given may suit the runs only in their frames.
        if (moving := _in_any_frames(routes, problem)) is None:
            raise
        return moving
    without = plain.winner.expected
    if without < margins.GOOD_ENOUGH or (moving := _in_any_frames(routes, problem)) is None:
        return plain
    within = moving.winner.expected
    margin = margins.of_dearer_query(without)
    if race_of([plain, moving], [_score(without), _challenging(within)], margin) is moving:
        note = f"Without a moving frame, the expected error is {relative_error(without)}."
        return moving._replace(notes=(note,))
    note = f"A moving frame is no clear gain: its expected error is {relative_error(within)}."
    return plain._replace(notes=(note,))


def _in_any_frames(routes: list[AbstractRoute], problem: Problem) -> _Result | None:
    if (framed := in_moving_frames(problem.data, problem.reduced, insist=False)) is None:
        return None
    try:
        return _between_routes(routes, dataclasses.replace(problem, framed=framed))
    except (Unsuitable, np.linalg.LinAlgError):
        return None


def _in_required_frames(problem: Problem) -> Problem:
    if (framed := in_moving_frames(problem.data, problem.reduced, insist=True)) is None:
        raise ValueError(
            "transport=True needs a real field on at least 16 nodes and 8 times, with a front "
            "or a spot that can be followed through every run, and found none. Give the "
            "snapshots their points or mesh, or leave transport out."
        )
    return dataclasses.replace(problem, framed=framed)


def _between_routes(routes: list[AbstractRoute], problem: Problem) -> _Result:
    """By their expected errors. Held-out errors alone would not do: those of runs on the edge stop
    growing near 100 %, on good routes too, and they leave out the error of each run's forecast."""
    leaders: list[Entry] = []
    scores: dict[str, float | str] = {}

    def score(route: AbstractRoute, bar: float) -> float:
        name = route.predictor.route
        try:
            entry = _entered(route, problem, leaders[-1] if leaders else None, bar)
        except (Unsuitable, np.linalg.LinAlgError) as reason:
            if not leaders and route is [x for x in routes if x.predictor.route == name][-1]:
                with _explained(route):
                    raise
            if isinstance(scores.get(name, ""), str):
                scores[name] = str(reason)
            return np.inf
        found = _challenging(entry.expected) if leaders else _score(entry.expected)
        if leaders and _lasts_longer(entry, leaders[-1]):
            found = min(found, np.nextafter(bar, -np.inf))
        if wins := not leaders or found < bar:
            leaders.append(entry)
        if wins or isinstance(scores.get(name, ""), str):
            scores[name] = entry.expected
        return found

    def margin(leader: AbstractRoute, rival: AbstractRoute) -> float:
        alike = leader.predictor.route == rival.predictor.route
        return 0.0 if alike else margins.of_dearer_query(leaders[-1].expected)

    race(routes, score, margin)
    return _Result(leaders[-1], tuple(scores.items()))


def _entered(route: AbstractRoute, problem: Problem, leader: Entry | None, bar: float) -> Entry:
    if leader is None:
        return route.enter(problem, np.inf)
    if leader.expected < margins.GOOD_ENOUGH:
        raise RouteUnsuitable("not needed")
    with stage(f"Route {route.predictor.route}"):
        return route.enter(problem, min(np.exp(bar), margins.USELESS))


def _lasts_longer(entry: Entry, leader: Entry) -> bool:
    """Where no model follows the runs to the end, as under chaos, the time that it does counts."""
    if leader.expected < margins.LOST:
        return False
    return _score(entry.trusted()) > _score(leader.trusted()) + margins.DEARER_QUERY


def _score(error: float) -> float:
    return float(np.log(error + 1e-300))


def _challenging(error: float) -> float:
    return _score(error) if error < margins.USELESS else np.inf


@contextlib.contextmanager
def _explained(route: AbstractRoute) -> Iterator[None]:
    try:
        yield
    except RouteUnsuitable as reason:
        raise Unsuitable(
            f"route={route.predictor.route!r} cannot serve these runs: {reason}. Give another "
            "route, or leave it out."
        ) from None
