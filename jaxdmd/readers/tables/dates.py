"""Dates, times of day and durations, as seconds."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86400
_MONTH_NAMES = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")
}
_WORD = r"[^\W\d_]{3,9}\.?"
_DATE = (
    rf"(?:{_WORD},? )??(?P<date>\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}"
    rf"|\d{{1,4}}\.?[-/ ]?{_WORD}[-/, ]{{0,2}}\d{{1,4}}|{_WORD}[-/ ]\d\d?[-/, ]{{1,2}}\d{{2,4}})"
)
_CLOCK = (
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d))?(?:[.,](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)"
)
_MOMENT = re.compile(rf"{_DATE}(?:(?:,? +|[t_]){_CLOCK})?", re.IGNORECASE)
_DURATION = re.compile(
    rf"(?:(?P<days>\d{{1,6}})(?: ?d(?:ays?)?,? +|[.:](?=\d+:\d+:)))?{_CLOCK}", re.I
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:[T_ -]?([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)?Z?)?"
)
# From this two-digit year on, the century is the last one, as in POSIX.
_PIVOT = 69
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


class UnclearTime(ValueError):
    """The cell in `row` is no time, or may be several. The message goes on from the cell."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_date(cell: str) -> bool:
    return _MOMENT.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return _DURATION.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    return is_date(cell) or is_clock(cell)


def spelled_date(cell: str) -> str:
    """A date that is written as a number, 20240131 or a spreadsheet's 45322, in ISO 8601."""
    if re.fullmatch(r"\d{5}", cell):
        return (_SPREADSHEET_EPOCH + datetime.timedelta(int(cell))).isoformat()
    return expanded(cell)


def is_compact(cell: str) -> bool:
    return _COMPACT.fullmatch(cell) is not None


def expanded(cell: str) -> str:
    """20240131 or 20240131T120000 with separators. Any other cell stays as it is."""
    if (match := _COMPACT.fullmatch(cell)) is None:
        return cell
    clock = ":".join(filter(None, match.groups()[3:]))
    return f"{'-'.join(match.groups()[:3])} {clock}".rstrip()


def seconds_of(cells: Sequence[str], order: str | None, unit: str) -> Float[np.ndarray, " row"]:
    """The seconds since the first cell that holds anything; an empty cell gives NaN."""
    dated = is_date(next(filter(None, cells)))
    matches = {
        row: (_MOMENT if dated else _DURATION).fullmatch(c) for row, c in enumerate(cells) if c
    }
    parts = {}
    for row, match in matches.items():
        if match is None:
            raise UnclearTime(row, "is no time. Write 2024-01-31 12:00:00, or seconds")
        parts[row] = match
    rows = list(parts)
    # Apart, so that the days cost no digits of the fractions.
    whole = np.array([_whole_seconds(row, match, dated, unit) for row, match in parts.items()])
    fraction = np.array([float(f"0.{match['fraction'] or 0}") for match in parts.values()])
    if dated:
        days = _days({match["date"]: row for row, match in reversed(parts.items())}, order)
        whole += DAY * np.array([days[match["date"]] for match in parts.values()])
    seconds = np.full(len(cells), np.nan)
    seconds[rows] = (whole - whole[0]) + (fraction - fraction[0])
    if not dated and whole.max() < DAY and len(rows) > 1:
        seconds[rows] = _past_midnight(seconds[rows])
    return seconds


def _whole_seconds(row: int, match: re.Match[str], dated: bool, unit: str) -> int:
    hours, minutes, seconds = (int(match[name] or 0) for name in ("hours", "minutes", "seconds"))
    if not (dated or match["seconds"] or match["half"]):
        if match["fraction"] or re.fullmatch(r"m+(in)?:s+(ec)?", unit, re.IGNORECASE):
            hours, minutes, seconds = 0, hours, minutes
        elif not re.fullmatch(r"h+:m+(in)?", unit, re.IGNORECASE):
            raise UnclearTime(
                row,
                "may be hours and minutes, or minutes and seconds. Write h:mm:ss, or give the "
                "column the unit (h:mm) or (mm:ss)",
            )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    if zone := match["zone"]:
        sign = -1 if zone[0] == "-" else 1
        minutes -= sign * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
    days = 0 if dated else int(match["days"] or 0)
    return DAY * days + 3600 * hours + 60 * minutes + seconds


def _days(rows: dict[str, int], order: str | None) -> dict[str, int]:
    """Each date's number. The order of its parts must be settled, or make no difference."""
    readings = {each: {date: _day(date, each) for date in rows} for each in _ORDERS}
    readings = {order: readings[order]} if order else readings
    valid = {each: days for each, days in readings.items() if all(days.values())}
    if not valid:
        row = max(min(rows[d] for d in rows if not days[d]) for days in readings.values())
        how = f"in the order {order!r}" if order else "in the order of those before it"
        raise UnclearTime(row, f"is no date {how}. Correct it, or check dates=")
    first = min(rows, key=rows.__getitem__)
    for date in sorted(rows, key=rows.__getitem__):
        if len({days[date] - days[first] for days in valid.values()}) > 1:
            choices = " or ".join(f"dates={each!r}" for each in valid)
            other = "month" if {"dmy", "mdy"} <= valid.keys() else "year"
            raise UnclearTime(
                rows[date], f"is ambiguous: no date tells the day from the {other}. Give {choices}"
            )
    return next(iter(valid.values()))


def _day(date: str, order: str) -> int:
    """0 if there is no such day. A date that shows its order is read in that, whatever `order`."""
    parts = re.findall(r"\d+|[^\W\d_]+", date)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not (parts[0].isdigit() and parts[1].isdigit()):
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return 0
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    number = int(month) if month.isdigit() else _MONTHS.get(month[:3].lower(), 0)
    try:
        return datetime.date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return 0


def _past_midnight(seconds: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    """A time of day that falls by a day, less an ordinary step, went on into the next day."""
    steps = np.diff(seconds)
    wraps = (steps < -DAY / 2) & (steps + DAY <= 2 * max(steps.max(), 1))
    return seconds + DAY * np.append(0, np.cumsum(wraps))
