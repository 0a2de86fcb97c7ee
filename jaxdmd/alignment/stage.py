"""The alignment stage: every clock that might suit the runs."""

import numpy as np
from jaxtyping import Float

from ..data.runs import ReducedRuns
from ..utils.checks import Unsuitable
from ..utils.memory import require_memory
from . import estimated, physical, warped, window
from .phases import MOST_STEPS, Alignment, Windows, lay_out

CLOCKS = ("physical", "window", "estimated", "warped")
# A clock that needs forecasts this many times longer than were asked for is not tried.
_LONGEST_DETOUR = {"physical": 12, "window": 12, "estimated": 60, "warped": 12}
# Shorter runs have no shape to match.
_LEAST_TO_MATCH = 8
# A fit holds the runs up to until at least this many times: forecasts, their errors, the table.
_COPIES = 8


def align(
    runs: ReducedRuns,
    until: Float[np.ndarray, " run"],
    kind: str | None,
    *,
    rivals: bool,
    may_backcast: bool,
    may_warp: bool,
) -> list[Alignment]:
    """The alignments of one kind of clock, or of all kinds, the simplest first.

    Without `rivals` there is one of each kind. With `may_backcast` a table may start before a run,
    and with `may_warp` its samples need not be even in time.
    """
    asked = np.maximum((until - runs.starts) / runs.steps, runs.lengths)
    size = _COPIES * asked.sum() * runs.states[0][0].nbytes
    require_memory(size, f"Forecasting {asked.max():,.0f} steps", "Lower until or max_basis.")
    together = np.ptp(runs.starts) <= runs.steps.min() / 2
    own = Windows(runs, np.full(len(until), runs.starts.min()) if together else runs.starts)
    proposals = []
    if kind in (None, "physical"):
        proposals += physical.propose(own, until)
    if kind == "window" or (kind is None and not window.is_physical(own)):
        proposals += window.propose(own)
    if kind == "estimated" or (kind is None and runs.lengths.min() >= _LEAST_TO_MATCH):
        proposals += estimated.propose(own, rivals, may_backcast, forced=kind is not None)
    if may_warp and kind in (None, "warped") and runs.lengths.min() >= _LEAST_TO_MATCH:
        proposals += warped.propose(own, rivals, forced=kind is not None)
    if kind == "warped" and not proposals:
        raise Unsuitable(
            "clock='warped' needs a switch, kink or front inside every run, and found none that "
            "they all share. Leave clock out, or use longer runs."
        )

    def is_feasible(alignment: Alignment, insist: bool) -> bool:
        limit = _LONGEST_DETOUR[alignment.clock.kind] * asked
        if insist and not alignment.backcast_steps.any():
            limit = np.inf
        needed = alignment.lengths() + alignment.backcast_steps
        return bool((needed <= np.minimum(limit, MOST_STEPS)).all())

    alignments = [lay_out(proposal, until) for proposal in proposals]
    feasible = [x for x in alignments if is_feasible(x, insist=kind is not None)]
    if not feasible and kind is None:
        plain = "physical" if window.is_physical(own) else "window"
        feasible = [x for x in alignments if x.clock.kind == plain and is_feasible(x, insist=True)]
    if not feasible:
        given, remedy = (
            (f"With clock={kind!r}, the", ", or leave clock out") if kind else ("The", "")
        )
        raise Unsuitable(
            f"{given} runs do not overlap in time, or one would have to be forecast over more "
            f"than {MOST_STEPS:,} steps. Lower until, or give one until a run{remedy}."
        )
    return feasible
