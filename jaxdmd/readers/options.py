"""The options of `read`, checked once, and how a name in them is matched."""

import codecs
import collections
import dataclasses
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .units import split_time_unit, split_unit

Key = str | int
TIME_NAMES = {"time", "times", "timestamp", "elapsed time", "test time", "zeit", "temps", "tiempo"}
# These number the runs or the rows, and say nothing of the physics.
COUNTERS = {"run", "id", "run id", "index", "case", "no", "#", "trial", "repeat", "replicate"}
_COORDINATE = re.compile(
    r"[xyzr]([ -]?(coord(inate)?|pos(ition)?))?|position|distance|points:[012]"
    r"|(node|cell) ?(number|id|label)"
)
# The remedy wherever parameters are missing.
OR_DRIVEN = "Runs that differ in a signal or in their start take controls= or vary_initial=True."
# And wherever the time is.
OR_STEADY = "If the runs have no time, give steady=True."
# The options that only runs in time have.
IN_TIME = ("times", "time_step", "time_range", "time_origin", "controls")
# The options that say how a table is written.
TABLE_FORMAT = ("delimiter", "decimal", "encoding", "dates", "sheets")
# More names would bury the message that lists them.
_MOST_LISTED = 20


@dataclasses.dataclass(frozen=True)
class Options:
    params: Sequence[Key] | None = None
    times: Key | None = None
    states: Sequence[Key] | None = None
    controls: Sequence[Key] | None = None
    vary_initial: bool = False
    steady: bool = False
    # Whether `steady` is only tried, as the source was refused without it.
    guessed: bool = False
    names: Sequence[str] | None = None
    axes: Sequence[str] | None = None
    time_step: float | None = None
    time_range: tuple[float, float] | None = None
    time_origin: str | None = None
    keep: Any = None
    repeats: str = "refuse"
    faults: str = "refuse"
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    sheets: Sequence[Key] | None = None

    def __post_init__(self) -> None:
        choices = {
            "repeats": ("refuse", "mean", "first"),
            "faults": ("refuse", "drop", "keep"),
            "time_origin": (None, "file", "start"),
            "decimal": (None, ".", ","),
            "dates": (None, "dmy", "mdy", "ymd"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} is {getattr(self, name)!r}. Give one of {allowed}.")
        if self.steady:
            self.refuse("steady runs", *IN_TIME)
            if self.vary_initial or "time" in (self.axes or ()):
                option = "vary_initial=True" if self.vary_initial else "the axis 'time'"
                raise ValueError(f"Steady runs have no time. Leave out {option} or steady=True.")
        if self.params is not None and not (self.params or self.driven):
            raise ValueError(
                "params= takes names or positions, and got none. Only runs with controls= or "
                "vary_initial=True can do without parameters."
            )
        if self.time_step is not None and not 0 < self.time_step < np.inf:
            raise ValueError(f"time_step is {self.time_step}. Give a positive number.")
        if self.time_step is not None and self.times is not None:
            raise ValueError("Both times and time_step are given. Give one of them.")
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"delimiter is {self.delimiter!r}. Give one character.")
        if self.axes is not None and (
            set(self.axes) - {"run", "time", "channel"}
            or self.axes.count("time") != (not self.steady)
            or self.axes.count("run") > 1
        ):
            raise ValueError(
                f"axes is {self.axes}. Name each axis 'run', 'time' or 'channel', as in "
                "['channel', 'time', 'run']; only 'channel' may repeat. With steady=True there "
                "is no 'time'."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"The encoding {self.encoding!r} is unknown. Give one such as 'cp1252'."
            ) from None

    @property
    def driven(self) -> bool:
        """Whether runs differ in more than their parameters, which may then repeat or be absent."""
        return self.controls is not None or self.vary_initial

    @property
    def may_be_steady(self) -> bool:
        given = any(getattr(self, name) is not None for name in (*IN_TIME, "axes"))
        return not (self.steady or self.vary_initial or given)

    def end_guess_if(self, sign_of_time: object) -> None:
        """Raises if `steady` was only `guessed`. `read` then gives its refusal of runs in time."""
        if self.guessed and sign_of_time:
            raise ValueError(OR_STEADY)

    def refuse(self, source: str, *names: str) -> None:
        """An option that had no effect would leave the user with a wrong picture of the data."""
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{name}= does not apply to {source}. Leave it out.")


def refuse_controls(options: Options, source: str) -> None:
    if options.controls is not None:
        raise ValueError(
            f"controls= cannot be read from {source}, which holds fields in space. Leave it out, "
            "or join the runs with their signals in Python, by jaxdmd.Snapshots."
        )


def as_keys(option: str, value: Any) -> list[Any] | None:
    if value is None:
        return None
    many = np.iterable(value) and not isinstance(value, str | Mapping)
    keys = list(value) if many else [os.fspath(value) if isinstance(value, os.PathLike) else value]
    named = all(isinstance(key, str | int | np.integer) for key in keys)
    if not named or not (keys or option == "params"):
        raise ValueError(
            f"{option}= takes names or positions, not {value!r:.60}. To give the values "
            "themselves, use jaxdmd.Snapshots(params, times, states)."
        )
    return keys


def as_range(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        first, last = [] if isinstance(value, str) else value
        span = float(-np.inf if first is None else first), float(np.inf if last is None else last)
        if span[0] < span[1]:
            return span
    except (TypeError, ValueError):
        pass
    raise ValueError(f"time_range= takes the first time and a later last one, not {value!r:.60}.")


def without_units(names: Sequence[str]) -> list[str]:
    """Brackets stay where they tell names apart, as in `V(in)` and `V(out)`."""
    stems = [split_unit(name)[0] for name in names]
    counts = collections.Counter(stems)
    return [name if counts[stem] > 1 else stem for name, stem in zip(names, stems, strict=True)]


def plain(name: str) -> str:
    """A name without its unit, letter case and spacing."""
    stem = unicodedata.normalize("NFKC", split_unit(name)[0])
    return re.sub(r"[\s_]+", " ", stem).strip().casefold()


def is_time(name: str) -> bool:
    stem, unit = split_time_unit(name)
    stem = stem if unit else re.sub(r"\s*/\s*\w+$", "", stem)
    # A capital T is a temperature more often than not, and so is a small one in degrees.
    return (stem == "t" and not re.fullmatch("°[CF]|K", unit)) or plain(stem) in TIME_NAMES


def is_coordinate(name: str) -> bool:
    return _COORDINATE.fullmatch(plain(name)) is not None


def is_counter(name: str) -> bool:
    return plain(name) in COUNTERS


def listing(names: Sequence[Any]) -> str:
    shown = ", ".join(repr(name) for name in names[:_MOST_LISTED])
    return shown + (f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else "")


def pick(key: Key, names: Sequence[str], where: str, kind: str = "column") -> int:
    """The position that a name or position stands for. The closest spelling wins."""
    if isinstance(key, str):
        spellings = (
            lambda name: name == key,
            lambda name: split_unit(name)[0] == key or name.rpartition("/")[0] == key,
            # A unit that the user spelled out has to agree.
            lambda name: (
                plain(key) in (plain(name), plain(name.rpartition("/")[0]))
                and split_unit(key)[1].casefold() in ("", split_unit(name)[1].casefold())
            ),
            lambda name: plain(split_time_unit(name)[0]) == plain(key) and not split_unit(key)[1],
        )
        for same in spellings:
            found = [index for index, name in enumerate(names) if same(name)]
            if len(found) > 1:
                raise ValueError(
                    f"{where} has {len(found)} {kind}s called {key!r}. Give a position: {found}."
                )
            if found:
                return found[0]
    if re.fullmatch(r"-?\d+", str(key)) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"{where} has no {kind} {key!r}. Give one of {listing(names)}, or a position from 0 to "
        f"{len(names) - 1}."
    )


def pick_all(
    keys: Sequence[Key] | None, names: Sequence[str], where: str, kind: str = "column"
) -> list[int]:
    """Like `pick`; all positions if there are no keys."""
    if keys is None:
        return list(range(len(names)))
    found = [pick(key, names, where, kind) for key in keys]
    if len(set(found)) < len(found):
        raise ValueError(f"{listing(keys)} name a {kind} of {where} twice. Give each once.")
    return found
