"""A route that lays the runs on a clock: from its candidates to its entry in the contest."""

import abc
import contextlib
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ...alignment import CLOCKS, Alignment, align
from ...data.snapshots import Snapshots
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...forecasting import candidates as variants
from ...identification.settings import GeneratorDMD, SubspaceDMD
from ...rbf import RBF, search
from ...selection import margins
from ...utils.checks import Unsuitable, is_traced, require_choice
from ...utils.formatting import percent
from ...utils.warnings import warn
from ..contract import (
    LEAST_SNAPSHOTS,
    AbstractRoute,
    Entry,
    Fitted,
    Problem,
    RouteUnsuitable,
    Settings,
    require_length,
)
from ..driven.settings import DrivenDMD
from .candidate import AbstractCandidate, Trained
from .erratic import erratic_term
from .estimate import Estimate, estimated
from .judge import first_round, judge
from .predictor import ClockedPredictor
from .report import decoder_of, finished
from .survey import Surveyor
from .suspects import find_suspects


class AlignedRoute(AbstractRoute):
    # Whether it can use several variants at once.
    takes_committee: ClassVar[bool] = False

    @abc.abstractmethod
    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        """The simplest first. This, or a candidate's work, may raise `Unsuitable`."""

    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> ClockedPredictor:
        """For `traced`."""
        raise RouteUnsuitable(
            "it chooses a setting by validation, which a JAX transformation does not allow"
        )

    @classmethod
    def checked(cls, data: Snapshots, settings: Settings) -> Settings:
        rbf, dmd, clock = settings.rbf, settings.dmd, settings.clock
        dmd = tuple(dmd) if isinstance(dmd, Sequence) and not isinstance(dmd, str) else dmd
        require_choice("clock", clock, (None, *CLOCKS))
        if clock == "warped" and not cls.warps:
            raise ValueError(
                f"route={cls.name!r} needs even steps in time, which clock='warped' does not keep. "
                "Leave one of them out."
            )
        if rbf is not None and not isinstance(rbf, RBF):
            raise TypeError(f"rbf is {rbf!r}. Give an object such as jaxdmd.RBF('gaussian').")
        members = (
            () if isinstance(dmd, GeneratorDMD) else _checked_members(dmd, cls.takes_committee)
        )
        if len(data) < 2:
            alone = ", or decompose this one alone with jaxdmd.ExactDMD().fit(states, dt)"
            raise ValueError(
                "Too few runs: there is 1, and interpolation needs at least 2. Add runs"
                f"{alone * (not data.steady)}."
            )
        if data.steady:
            return cls._checked_steady(data, settings)
        require_length(data, max([LEAST_SNAPSHOTS, *(x._least_snapshots() for x in members)]))
        if is_traced(rbf, dmd) and not (
            clock is not None
            and rbf is not None
            and search.is_complete(rbf)
            and isinstance(dmd, AbstractDMD)
            and variants.is_complete(dmd)
        ):
            raise ValueError(
                "Under a JAX transformation fit cannot choose settings. Give clock= (such as "
                "'physical'), rbf= with a shape, and one dmd= with a rank and any kernel width."
            )
        transport = cls._transport(data, dmd, settings.transport)
        return dataclasses.replace(settings, dmd=dmd, transport=transport)

    @classmethod
    def _checked_steady(cls, data: Snapshots, settings: Settings) -> Settings:
        if settings.dmd is not None or settings.clock not in (None, "physical"):
            raise ValueError(
                "Steady runs have no time to forecast or align. Leave dmd and clock out."
            )
        if is_traced(rbf := settings.rbf) and rbf is not None and not search.is_complete(rbf):
            raise ValueError(
                "Under a JAX transformation fit cannot choose settings. Give rbf= with a shape."
            )
        return dataclasses.replace(
            settings, transport=cls._transport(data, None, settings.transport)
        )

    def enter(self, problem: Problem, bar: float) -> Entry:
        route, design = self._in_coordinates(problem), problem.cleaned.runs.design
        candidates = route.candidates(problem.cleaned, problem.alignments)
        if np.isinf(bar):
            trained, estimate = _decided(judge(candidates, design), problem, bar)
        else:
            # In rounds of rising cost, which end once the route cannot get below the bar.
            hopeful = [x for x in candidates if all(low < bar for low in x.lower_bounds())]
            if not hopeful:
                raise RouteUnsuitable(f"stopped early, unlikely to beat {percent(bar, 2)}")
            best = first_round(hopeful, design)
            trained, estimate = _decided([best], problem, bar)
            if best.refined() is not best and _is_within_reach(estimate, bar):
                trained, estimate = _decided(judge([best], design), problem, bar)

        def finish() -> Fitted:
            suspects = find_suspects(trained, partial(route._quick_candidates, trained.dmd))
            # It is too small to matter to a whole field, and so to the contest.
            erratic = None if problem.framed else erratic_term(trained, estimate.errors)
            final = estimate if erratic is None else estimated(trained, problem, erratic)
            return finished(problem, trained, final, suspects)

        def trusted() -> float:
            surveyor = Surveyor.on_host(estimate.errors, estimate.budget, trained.alignment.clock)
            return surveyor.trusted_share(estimate.survey)

        return Entry(estimate.survey.typical, finish, trusted)

    def traced(self, problem: Problem) -> Fitted:
        route, cleaned = self._in_coordinates(problem), problem.cleaned
        rbf, dmd = route.settings.rbf, route.settings.dmd
        assert rbf is not None
        for message in cleaned.warnings:
            warn(message)
        predictor = route.train(cleaned, problem.alignments[0], rbf, dmd)
        slack = problem.alignments[0].end_slack
        return Fitted(
            predictor, decoder_of(cleaned, problem.framed), rbf, dmd, dmd, end_slack=slack
        )

    def _in_coordinates(self, problem: Problem) -> Self:
        if not isinstance(dmd := self.settings.dmd, AbstractDMD):
            return self
        return self._with(dmd=dmd._in_coordinates(problem.cleaned.decoder))

    def _with(self, **settings: Any) -> Self:
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, **settings))

    def _quick_candidates(self, dmd: Any, cleaned: Cleaned) -> list[AbstractCandidate]:
        """For some of the runs, up to the end of their windows."""
        runs, clock = cleaned.runs, self.settings.clock
        alignments = align(
            runs, runs.ends, clock, rivals=False, may_backcast=False, may_warp=self.warps
        )
        return self._with(dmd=dmd, progress=False).candidates(cleaned, alignments)

    @classmethod
    def _transport(cls, data: Snapshots, dmd: Any, transport: Any) -> bool | None:
        """None if validation is to decide."""
        if transport is not None and not isinstance(transport, bool | np.bool_):
            raise TypeError(f"transport is {transport!r}. Give True or False, or leave it out.")
        # A dictionary is a function of the channels themselves.
        if hasattr(dmd, "dictionary"):
            if transport:
                raise ValueError(
                    "ExtendedDMD cannot work in a moving frame. Give KernelDMD instead."
                )
            return False
        # Bare channels need not lie on a line, so a method given by hand gets them as they are.
        by_hand = not cls.contends or (cls.takes_committee and isinstance(dmd, AbstractDMD))
        if transport is None:
            return False if by_hand and data.points is None else None
        return bool(transport)


def _decided(
    finalists: list[AbstractCandidate], problem: Problem, bar: float
) -> tuple[Trained, Estimate]:
    """The first; but where that is poor, the error estimate may show that a close rival is not.
    The test that ranked them cannot see all errors of a forecast."""
    winner, *others = finalists
    estimate = estimated(trained := winner.trained(), problem)
    if estimate.survey.typical < margins.POOR or not _is_within_reach(estimate, bar):
        return trained, estimate
    for rival in [*others, *winner.runners_up()]:
        with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
            own = estimated(other := rival.trained(), problem)
            if own.survey.typical < estimate.survey.typical * np.exp(-margins.SECOND_OPINION):
                trained, estimate = other, own
    return trained, estimate


def _is_within_reach(estimate: Estimate, bar: float) -> bool:
    return bool(estimate.survey.typical < bar * np.exp(margins.GAIN_OF_REFINING))


def _checked_members(dmd: Any, takes_committee: bool) -> tuple[AbstractDMD, ...]:
    members = () if dmd is None else dmd if isinstance(dmd, tuple) else (dmd,)
    if any(isinstance(member, GeneratorDMD) for member in members):
        raise ValueError("Without controls a GeneratorDMD joins no committee. Give it alone.")
    if any(isinstance(member, SubspaceDMD) for member in members):
        raise ValueError("SubspaceDMD needs Snapshots with controls=.")
    if any(isinstance(member, DrivenDMD) for member in members):
        raise ValueError("DrivenDMD needs Snapshots with controls= or vary_initial=True.")
    if not all(isinstance(member, AbstractDMD) for member in members):
        raise TypeError(f"dmd is {dmd!r}. Give an object such as jaxdmd.ExactDMD(rank=10).")
    if isinstance(dmd, tuple) and (
        not dmd
        or not takes_committee
        or not all(variants.is_complete(x) and not hasattr(x, "dictionary") for x in dmd)
    ):
        raise ValueError(
            "A committee needs members, route='forecast_first', a rank or tolerance and any "
            "kernel width for each member, and no ExtendedDMD. Or give a single variant."
        )
    return members
