"""Oscilloscopes that write their settings beside the samples, and not above them."""

import re

from ...options import Options, is_time
from ..layout import as_lines, find_rows
from ..numerals import is_number
from ..text import Line
from .rewritten import Rewritten, marked, setting, spelled

_TEKTRONIX = re.compile(r'"?Record Length"?([,;\t])(?:.*?\1){2}.*\d.*\1.*\d', re.IGNORECASE)
_RIGOL = re.compile(r'[" ]*X[" ]*[,;\t].*\bStart[" ]*[,;\t][" ]*Increment\b', re.IGNORECASE)
# Any suffix but the s of seconds stays with its number, which is then refused.
_SECONDS = r"([-+.,\de]*\d(?: ?(?!s\b|tInc)[^\s\d,;\"]+)?) ?s?"
_RIGOL_TIMES = re.compile(rf".*\bt0 ?= ?{_SECONDS}\W+tInc ?= ?{_SECONDS}", re.IGNORECASE)
# A channel of a Tektronix file: a setting, its value and its unit, the time, the sample, a gap.
_BLOCK, _TIME, _SAMPLE = 6, 3, 4


def rewrite_tektronix(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if (first := marked([(n, text[:200]) for n, text in lines[:20]], _TEKTRONIX)) is None:
        return None
    rows = [row for row in find_rows(lines, options.delimiter)[0] if row[0] >= first[0]]
    top = rows[0][1]
    starts = [
        k for k in range(0, len(top) - _SAMPLE, _BLOCK) if top[k].casefold() == top[0].casefold()
    ]
    if not starts or not is_number(top[_TIME]) or is_number(top[2]):
        return None
    width = starts[-1] + _SAMPLE + 1
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    settings = [{cells[k].casefold(): cells[k + 1] for _, cells in rows[:30]} for k in starts]
    names = [each.get("source") or f"CH{index}" for index, each in enumerate(settings, 1)]
    units = [settings[0].get("horizontal units") or "s"]
    units += [each.get("vertical units", "") for each in settings]
    body = []
    for line, cells in rows:
        if len({cells[k + _TIME] for k in starts}) > 1:
            raise ValueError(
                f"{where}, line {line}: the channels do not share their times. Save those of one "
                "time base."
            )
        body.append((line, [cells[_TIME], *(cells[k + _SAMPLE] for k in starts)]))
    heading = [(first[0] - 2, ["time", *names]), (first[0] - 1, [f"[{unit}]" for unit in units])]
    return Rewritten(as_lines(heading + body))


def rewrite_rigol_without_counts(
    lines: list[Line], where: str, options: Options
) -> Rewritten | None:
    """The row of names ends in `t0 = ..., tInc = ...`, and the rows hold only samples."""
    top = [(number, text[:200]) for number, text in lines[:20]]
    if (first := marked(top, _RIGOL_TIMES)) is None:
        return None
    given = first[0], list(_RIGOL_TIMES.findall(first[1])[0])
    start, step = (setting(given, column, where) for column in (0, 1))
    rows = find_rows([line for line in lines if line[0] >= first[0]], options.delimiter)[0]
    names = [cell for cell in rows[0][1] if cell and "=" not in cell]
    if not names or any(map(is_time, names)):
        return None
    body = [(n, [spelled(start + step * k), *cells]) for k, (n, cells) in enumerate(rows[1:])]
    return Rewritten(as_lines([(first[0], ["time (s)", *names]), *body]))


def rewrite_rigol(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    """The samples are counted, and the row of units ends in the first time and the step."""
    if (first := marked(lines, _RIGOL)) is None:
        return None
    rows = [row for row in find_rows(lines, options.delimiter)[0] if row[0] >= first[0]]
    if len(rows) < 3 or "start" not in (roles := [cell.casefold() for cell in rows[0][1]]):
        return None
    width = roles.index("start")
    start, step = (setting(rows[1], column, where) for column in (width, width + 1))
    heading = [
        (rows[0][0], ["time", *rows[0][1][1:width]]),
        (rows[1][0], [f"[{unit}]" for unit in ("s", *rows[1][1][1:width])]),
    ]
    body = [
        (
            line,
            [spelled(start + step * int(cells[0])) if cells[0].isdigit() else cells[0], *cells[1:]],
        )
        for line, cells in rows[2:]
    ]
    return Rewritten(as_lines(heading + body))
