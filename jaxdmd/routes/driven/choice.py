"""The race among the kinds of driven model. Direct solves come first, so that a search for a
recurrence cannot miss a simple answer, and is spared where one is found."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ...data.labels import Groups
from ...identification.settings import GeneratorDMD, SubspaceDMD
from ...selection import margins
from ...uncertainty.report import UNTRUSTED
from ...utils.checks import Unsuitable
from .chaos import Chaos, chaos_of, within_horizon
from .direct import Direct, DirectTrial
from .folds import Folds
from .records import Records
from .search import Search
from .settings import DrivenDMD
from .standings import GOOD, NOTABLE, Standings
from .testing import AbstractTrial


class Choice(NamedTuple):
    members: list[AbstractTrial]
    chaos: Chaos | None


def chosen(records: Records, folds: Folds, groups: Groups, given: Any, bar: Any) -> Choice:
    """`given` is None, or holds the settings of each member."""
    direct = Direct(records, folds)
    if given is not None:
        return _as_given(direct, groups, given, bar)
    standings = Standings()
    with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
        search = direct.field_search(GeneratorDMD())
        trial = direct.field_trial(
            search.best if search.of_slopes < np.log(UNTRUSTED) else search.first_round
        )
        if chaos := chaos_of(trial):
            # A blend of runs that have parted would lie off the attractor.
            return Choice([trial.judged(within_horizon(folds, chaos))], chaos)
        standings.trials.append(trial)
    if records.controls.size and not _is_good(standings, GOOD):
        with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
            standings.trials += (joint := direct.hidden_trials(SubspaceDMD()))
            if not _is_good(standings, NOTABLE) and (
                by_field := direct.trial_by_field(groups, [SubspaceDMD()])
            ):
                standings.trials.append(by_field)
                mixed = direct.mixed_trial(standings.leader(joint), by_field)
                standings.trials += filter(None, [mixed])
    if not _is_good(standings, margins.GOOD_ENOUGH):
        Search(records, folds, {}, standings, bar).run()
    return Choice(standings.members(), None)


def _is_good(standings: Standings, error: float) -> bool:
    scores = map(standings.score, standings.trials)
    return standings.is_settled or min(scores, default=np.inf) < np.log(error)


def _as_given(direct: Direct, groups: Groups, given: tuple[Any, ...], bar: Any) -> Choice:
    members: list[AbstractTrial] = []
    for dmd in given:
        standings = Standings()
        if isinstance(dmd, DrivenDMD):
            Search(direct.records, direct.folds, dmd._given(), standings, bar).run()
        elif isinstance(dmd, GeneratorDMD):
            standings.trials.append(trial := direct.field_trial(direct.field_search(dmd).best))
            if len(given) == 1 and (chaos := chaos_of(trial)):
                return Choice([trial.judged(within_horizon(direct.folds, chaos))], chaos)
        elif isinstance(dmd, SubspaceDMD):
            standings.trials += direct.hidden_trials(dmd)
        else:
            standings.trials.append(_by_field(direct, groups, dmd))
        members += standings.members() if len(given) == 1 else [standings.leader()]
    return Choice(members, None)


def _by_field(direct: Direct, groups: Groups, dmds: tuple[SubspaceDMD, ...]) -> DirectTrial:
    count = len(direct.field_directions(groups))
    if len(dmds) != count or (trial := direct.trial_by_field(groups, list(dmds))) is None:
        raise ValueError(
            f"dmd has a model for each of {len(dmds)} fields, and {count} of the runs' fields "
            "vary. Give one SubspaceDMD for each of two to four fields, or one for all."
        )
    return trial
