"""Excel's times, from the numbers of days that it stores. calamine rounds them to milliseconds."""

import datetime
import io
import re
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from .dates import DAY

TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta)
_STYLES = {"xl/styles.xml", "xl/styles.bin"}
# The cell formats of an .xls file: records of 24 bytes, of which two name the number format.
_FORMAT_RECORD = re.compile(rb"(\xe0\x00\x14\x00..)..(.{16})", re.DOTALL)
_FORMAT_TABLE = re.compile(rb"(?:\xe0\x00\x14\x00.{20}){2,}", re.DOTALL)
# Spreadsheets keep this many significant digits.
_DIGITS = 15


def without_number_formats(path: Path) -> io.BytesIO:
    """A copy of the workbook, in which times are plain numbers."""
    if not zipfile.is_zipfile(path):
        general = _FORMAT_TABLE.sub(
            lambda table: _FORMAT_RECORD.sub(rb"\1\0\0\2", table[0]), path.read_bytes()
        )
        return io.BytesIO(general)
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            if name.lower() not in _STYLES:
                target.writestr(name, source.read(name))
    copy.seek(0)
    return copy


def exact_time(value: Any, days: Any) -> Any:
    """The text of a time whose cell stores `days`. Any other value stays as it is."""
    if not (isinstance(value, TIME_TYPES) and isinstance(days, int | float) and days > 0):
        return value
    seconds = _shortest_seconds(Decimal(days))
    if not isinstance(value, datetime.date):
        return _clock(seconds)
    seconds %= DAY
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    # Rounding may have carried the value past midnight.
    date = (value + datetime.timedelta(seconds=DAY / 2 - float(seconds))).date()
    return f"{date}T{_clock(seconds)}" if seconds else date


def _shortest_seconds(days: Decimal) -> Decimal:
    """With the fewest decimals that the stored digits allow, so that whole seconds stay whole."""
    slack = DAY * Decimal(10) ** (days.adjusted() + 1 - _DIGITS)
    exact = DAY * days
    finest = -slack.adjusted() + 1
    return next(x for k in range(max(finest, 0) + 1) if abs((x := round(exact, k)) - exact) < slack)


def _clock(seconds: Decimal) -> str:
    whole, fraction = int(seconds), f"{seconds % 1:f}"[1:]
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{fraction}"
