"""The race among the kinds of driven model. Direct solves come first, so that a search for a
recurrence cannot miss a simple answer, and is spared where one is found."""

import contextlib
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...data.labels import Groups
from ...identification.search import Found
from ...identification.settings import GeneratorDMD, SubspaceDMD
from ...numerics.threads import threaded
from ...selection import margins
from ...selection.race import is_hopeless
from ...uncertainty.report import UNTRUSTED
from ...utils.checks import Unsuitable
from .chaos import Chaos, chaos_of, within_horizon
from .direct import Direct, DirectTrial
from .folds import Folds
from .records import Records
from .search import Search
from .settings import DrivenDMD
from .standings import GOOD, NOTABLE, Standings, agreement_of
from .testing import AbstractTrial


class Choice(NamedTuple):
    members: list[AbstractTrial]
    chaos: Chaos | None


def chosen(records: Records, folds: Folds, groups: Groups, given: Any, bar: Any) -> Choice:
    """`given` is None, or holds the settings of each member."""
    direct = Direct(records, folds)
    if given is not None:
        return _as_given(direct, groups, given, bar)
    hidden = functools.cache(functools.partial(_hidden_trials, direct, groups))
    standings, field = Standings(), _best_field(direct, meanwhile=hidden)
    # A poor field is not worth the full test, if hidden states do far better.
    is_poor = field is None or field.score > np.log(UNTRUSTED)
    rivals = hidden() if is_poor else []
    # With the noise, as the field's own score has it.
    of_hidden = min((np.log(agreement_of([x])) / 2 for x in rivals), default=np.inf)
    if field is not None and not is_hopeless(field.score, of_hidden):
        with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
            if chaos := chaos_of(trial := direct.field_trial(field)):
                # A blend of runs that have parted would lie off the attractor.
                return Choice([trial.judged(within_horizon(folds, chaos))], chaos)
            standings.trials.append(trial)
    if is_poor or not _is_good(standings, GOOD):
        standings.trials += hidden()
    if not _is_good(standings, margins.GOOD_ENOUGH):
        Search(records, folds, {}, standings, bar).run()
    return Choice(standings.members(), None)


def _best_field(direct: Direct, meanwhile: Callable[[], Any]) -> Found | None:
    """`meanwhile` is needed unless the field is good, so until then other cores work on it."""
    with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
        search = direct.field_search(GeneratorDMD())
        if search.of_slopes < np.log(GOOD):
            return search.best

        def field() -> Found:
            return search.best if search.of_slopes < np.log(UNTRUSTED) else search.first_round

        with contextlib.closing(threaded(operator.call, [field, meanwhile])) as results:
            if (found := next(results)).score > np.log(GOOD):
                next(results)
        return found
    return None


def _hidden_trials(direct: Direct, groups: Groups) -> list[DirectTrial]:
    """For all fields together; and unless that is good, for each field, and the best of both."""
    found: list[DirectTrial] = []
    with contextlib.suppress(Unsuitable, np.linalg.LinAlgError):
        found += direct.hidden_trials(SubspaceDMD()) if direct.records.controls.size else []
        joint = Standings(found)
        if found and not _is_good(joint, NOTABLE):
            by_field = direct.trial_by_field(groups, [SubspaceDMD()])
            found += filter(None, [by_field])
            found += filter(None, [by_field and direct.mixed_trial(joint.leader(), by_field)])
    return found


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
