"""What a dialect makes of a file, and the means that dialects share."""

import dataclasses
import math
import re
from collections.abc import Sequence

from ..layout import Row
from ..numerals import number
from ..text import Line

# A program shows itself within this many lines; the longest preambles have about a hundred.
_PREAMBLE = 300


@dataclasses.dataclass(frozen=True)
class Rewritten:
    lines: list[Line]
    notes: Sequence[str] = ()
    # The columns that the file itself declares as parameters.
    params: Sequence[int] = ()
    # What the numbers of the lines count in the file.
    place_name: str = "line"


def marked(lines: list[Line], mark: re.Pattern[str]) -> Line | None:
    """The first line near the top that begins with `mark`."""
    return next((line for line in lines[:_PREAMBLE] if mark.match(line[1])), None)


def setting(row: Row, column: int, where: str) -> float:
    """A number from a preamble, with either decimal mark."""
    line, cells = row
    cell = cells[column] if column < len(cells) else ""
    value = number(cell, "," if "," in cell else ".")
    if not isinstance(value, float):
        raise ValueError(f"{where}, line {line}: {cell!r:.60} is not a number. Export it again.")
    return value


def spelled(value: float) -> str:
    """A computed number without a decimal mark, so that it fits in any table."""
    if not math.isfinite(value):
        return "nan"
    # Fifteen digits undo the rounding of a product such as 3 * 0.1.
    digits, exponent = f"{value:.14e}".replace(".", "").split("e")
    return f"{digits}e{int(exponent) - 14}"
