"""Gamry's .dta files: several named tables, of which the curves make up the measurement."""

import re

from ...options import Options, listing
from ..layout import Row, as_lines, find_rows, split
from ..text import Line
from .rewritten import Rewritten, marked

_TITLE = re.compile(r'[" ]*(\w+)[" ]*[\t;, ][" ]*TABLE\b', re.IGNORECASE)
_CURVE = re.compile(r"CURVE\d*", re.IGNORECASE)


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if (first := marked(lines, _TITLE)) is None:
        return None
    lines = [line for line in lines if line[0] >= first[0]]
    delimiter = find_rows(lines[-100:], options.delimiter)[1]
    # The rows of a table are indented; a setting or a remark after it is not.
    if len(lines) < 4 or delimiter == " " or split(lines[1][1], delimiter)[0]:
        return None
    tables: list[tuple[str, list[Row]]] = []
    stray: list[Row] = []
    for number, text in lines:
        if title := _TITLE.match(text):
            tables.append((title[1], []))
            stray = []
        elif (cells := split(text, delimiter))[0]:
            stray.append((number, cells))
        else:
            # Text in the midst of a table is damage, which the general rules report.
            tables[-1][1].extend([*stray, (number, ["-" if c == "#" else c for c in cells])])
            stray = []
    curves = [table for table in tables if _CURVE.fullmatch(table[0])] or tables[-1:]
    others = [table[0] for table in tables if table not in curves]
    notes = [f"Left out, as they are no curves: the table(s) {listing(others)}."] * bool(others)
    return Rewritten(as_lines([row for _, rows in curves for row in rows]), notes)
