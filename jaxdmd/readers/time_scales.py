"""The unit and reference date of a time, which CF writes as `days since 2021-03-01 12:00 +1`."""

import re
from fractions import Fraction
from typing import NamedTuple

from .units import time_unit

_DAY = 86400
_SECONDS: dict[str, Fraction | int] = {
    **{f"{prefix}s": Fraction(1, 1000**power) for power, prefix in enumerate("mμnpf", start=1)},
    **{"s": 1, "min": 60, "h": 3600, "d": _DAY, "wk": 7 * _DAY},
}
_MONTHS = {"mon": 1, "month": 1, "year": 12, "yr": 12, "common_year": 12}
# The days of a year, in the calendars of climate models.
_MODEL_YEARS = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}
_TRUE_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian", "julian")
_FIRST_GREGORIAN = (1582, 10, 15)
_NO_UNIT = re.compile(r"[-1]*|none|n/a|unknown|(dimension|unit)less|non-?dim\w*", re.IGNORECASE)
_SINCE = re.compile(r"\s+(?:since|after|from|ref|@)\s+", re.IGNORECASE)
_DATE = re.compile(
    r"(-?\d{1,6})(?:-(1[0-2]|0?[1-9])(?:-(\d\d?))?)?"
    r"(?:(?:T|\s+)(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?(?:\s*([-+ ])(\d\d?)(?::?(\d\d))?)?",
    re.IGNORECASE,
)


class TimeScale(NamedTuple):
    # As the file has it.
    text: str
    # "seconds", or "months" where these have no fixed length. An unknown unit is its own.
    measure: str
    # The unit and the reference date, in that measure.
    unit: Fraction
    epoch: Fraction | None
    # Only dates in one calendar can be compared.
    calendar: str

    @property
    def is_known(self) -> bool:
        return self.measure in ("seconds", "months")


def time_scale(units: str, calendar: str = "") -> TimeScale | None:
    """None if `units` declares no unit."""
    word, *since = _SINCE.split(units.strip(), maxsplit=1)
    word, calendar = word.strip("[]() "), calendar.strip().lower()
    if _NO_UNIT.fullmatch(word):
        return None
    year, months = _MODEL_YEARS.get(calendar), _MONTHS.get(word.lower().removesuffix("s"))
    if time_unit(word) in _SECONDS:
        measure, unit = "seconds", Fraction(_SECONDS[time_unit(word)])
    elif months is None:
        own = word[0] + re.sub(r"[\s_]+|s$", "", word[1:].lower())
        # Only as a prefix does a capital differ from its small letter.
        return TimeScale(
            units.strip(), own if own[0] == "M" else own.lower(), Fraction(1), None, ""
        )
    elif year == 360 or (year and months == 12):
        measure, unit = "seconds", Fraction(_DAY * year * months, 12)
    else:
        measure, unit = "months", Fraction(months)
    known = year or calendar in _TRUE_CALENDARS
    epoch = _epoch(since[0], calendar, measure) if since and known else None
    return TimeScale(units.strip(), measure, unit, epoch, f"{year or 'true'} days")


def _epoch(text: str, calendar: str, measure: str) -> Fraction | None:
    if not (match := _DATE.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", text))):
        return None
    year, month, day = (int(part or 1) for part in match.groups()[:3])
    hour, minute, second, ahead, minutes_ahead = (Fraction(match[k] or 0) for k in (4, 5, 6, 8, 9))
    zone = (60 * ahead + minutes_ahead) * (-1 if match[7] == "-" else 1)
    seconds = 3600 * hour + 60 * (minute - zone) + second
    if measure == "months":
        return 12 * year + month + (day - 1 + seconds / _DAY) * 12 / Fraction("365.25")
    return _DAY * _day_number(year, month, day, calendar) + seconds


def _day_number(year: int, month: int, day: int, calendar: str) -> int:
    length = _MODEL_YEARS.get(calendar)
    if length == 360:
        return 360 * year + 30 * month + day
    proleptic = calendar == "proleptic_gregorian"
    julian = calendar == "julian" or (not proleptic and (year, month, day) < _FIRST_GREGORIAN)
    # Historians have no year 0.
    year += year < 0 and not (length or proleptic)
    # In a year that starts in March, the leap day is the last.
    year, month = year - (month < 3), (month - 3) % 12
    days = day + (153 * month + 2) // 5
    if length:
        return length * year + days
    return 365 * year + days + year // 4 + (-2 if julian else year // 400 - year // 100)
