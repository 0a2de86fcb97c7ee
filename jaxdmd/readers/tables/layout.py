"""Finding the delimiter, the header and the rows of data among the lines of a table."""

import collections
import csv
import dataclasses
import itertools
import re
from collections.abc import Callable

import numpy as np

from ..options import is_time
from ..units import is_unit, time_unit
from .dates import is_stamp
from .numerals import MISSING, is_number
from .text import SAMPLE, Line

# The number of a line, and its cells.
Row = tuple[int, list[str]]
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)+ *')
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)
# The number of the line in which `as_lines` names its delimiter. Those of a file count from 1.
_OWN_HINT = 0
# A row of names may be followed by one of units and one of remarks.
_HEADER_ROWS = 3
# Ten times the longest names that instruments write. The patterns for names are not made for more.
_LONGEST_NAME = 1000
# The start of a line is enough to tell its delimiter.
_VOTING_CHARACTERS = 2000


@dataclasses.dataclass(frozen=True)
class TableLayout:
    rows: list[Row]
    width: int
    # A row that ends before this many cells has lost a number.
    least_width: int
    header: Row | None
    units: list[str]
    notes: list[str]


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    if delimiter == " ":
        return line.split()
    cells = line.split(delimiter)
    padded = " " in line or (delimiter != "\t" and "\t" in line)
    return [cell.strip() for cell in cells] if padded else cells


def find_rows(lines: list[Line], delimiter: str | None) -> tuple[list[Row], str]:
    """The cells of each line that is no comment, and the delimiter."""
    _, content, delimiter = _content(lines, delimiter)
    return [(number, split(text, delimiter)) for number, text in content], delimiter


def as_lines(rows: list[Row]) -> list[Line]:
    """Cells from elsewhere as the lines of a table that names its own delimiter."""

    def quoted(cell: str) -> str:
        cell = " ".join(cell.split())
        return '"{}"'.format(cell.replace('"', '""')) if '"' in cell else cell

    lines = [(n, "\t".join(map(quoted, cells))) for n, cells in rows if any(cells)]
    return [(_OWN_HINT, "sep=\t"), *lines]


def _content(lines: list[Line], delimiter: str | None) -> tuple[list[Line], list[Line], str]:
    """The lines with and without comments, and the delimiter."""
    number, top = lines[0]
    if hint := _SEPARATOR_HINT.fullmatch(top.strip(" ")):
        # The user's delimiter overrules a file's hint, but says nothing of rewritten lines.
        if number == _OWN_HINT or not delimiter:
            delimiter = hint[1]
        lines = lines[1:]
    content = _joined_quotes([line for line in lines if not _COMMENT.match(line[1])])
    return lines, content, delimiter or _vote([text for _, text in content[-SAMPLE:]])


def find_layout(lines: list[Line], delimiter: str | None, where: str) -> TableLayout:
    lines, content, delimiter = _content(lines, delimiter)
    rows = [(number, split(text, delimiter)) for number, text in content]
    width, numeric = _shape(rows, where)
    least_width = numeric[-1] + 1

    def is_data(cells: list[str]) -> bool:
        return len(cells) >= least_width and all(is_number(cells[column]) for column in numeric)

    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    while start and _is_damaged_data(rows, start - 1, numeric):
        start -= 1
    stop = len(rows)
    while stop > start + 1 and not any(re.match(r"[+-]?\.?\d", c) for c in rows[stop - 1][1]):
        stop -= 1
    notes = []
    if stop < len(rows):
        notes.append(f"{where}: the text from line {rows[stop][0]} on was left out.")

    above = [line for line in lines if line[0] < rows[start][0]]
    header, units = _header(above, content[:start], delimiter, least_width, width)
    # Without a header, the line above the data may still be repeated further down.
    heading_line, names = header or rows[start - 1]
    if header and max(map(len, names), default=0) > _LONGEST_NAME:
        raise ValueError(
            f"{where}, line {heading_line} has a name of more than {_LONGEST_NAME:,} characters. "
            "Shorten it, or check delimiter=."
        )
    if header and any(map(is_number, names)):
        notes.append(f"{where}: line {heading_line} holds numbers, but was taken as the header.")
    heading = [cells for line, cells in rows[:start] if line >= heading_line]
    body = _without_headings(rows[start:stop], heading, is_data)
    return TableLayout(body, width, least_width, header, units, notes)


def _without_headings(
    rows: list[Row], heading: list[list[str]], is_data: Callable[[list[str]], bool]
) -> list[Row]:
    """Files that were joined end to end repeat their header, and any title above it."""
    body: list[Row] = []

    def is_title(row: Row) -> bool:
        _, cells = row
        # A title may hold one number, as in "Run,2".
        return not (is_data(cells) or is_number(cells[0]) or any(map(is_number, cells[2:])))

    for line, cells in rows:
        if cells not in heading:
            body.append((line, cells))
            continue
        while body and is_title(body[-1]):
            body.pop()
    return body


def _joined_quotes(lines: list[Line]) -> list[Line]:
    """A spreadsheet cell may hold a line break."""
    joined: list[Line] = []
    for number, text in lines:
        last = joined[-1][1] if joined else ""
        if last.count('"') % 2 and text.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', last):
            joined[-1] = joined[-1][0], f"{last} {text}"
        else:
            joined.append((number, text))
    return joined


def _vote(lines: list[str]) -> str:
    """Each line votes for the delimiter that leaves it with the fewest cells of text."""
    votes: dict[str, float] = dict.fromkeys(_DELIMITERS, 0.0)
    for line in lines:
        ballots = []
        for rank, delimiter in enumerate(_DELIMITERS):
            cells = split(line[:_VOTING_CHARACTERS], delimiter)
            numbers = sum(map(is_number, cells))
            words = sum(not (is_number(cell) or is_stamp(cell)) for cell in cells if cell)
            if numbers and len(cells) > 1:
                # A line that is mostly text, as in a preamble, has little say.
                ballots.append((words, rank, (numbers / (numbers + words)) ** 3))
        if ballots:
            _, rank, weight = min(ballots)
            votes[_DELIMITERS[rank]] += weight
    return max(votes, key=votes.__getitem__)


def _shape(rows: list[Row], where: str) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that hold numbers."""
    sample = [[is_number(cell) for cell in cells] for _, cells in rows[-SAMPLE:]]
    # A line of text ends the data, seen from below, unless it is a footer.
    data: list[list[bool]] = []
    for marks in reversed(sample):
        if any(marks):
            data.append(marks)
        elif len(data) > 1:
            break
    if not data:
        raise ValueError(
            f"{where} does not end in rows of numbers. If it is a table, give its delimiter=."
        )
    counts = collections.Counter(len(marks) for marks in reversed(data))
    width = counts.most_common(1)[0][0]
    hits = [sum(c) for c in zip(*(marks for marks in data if len(marks) == width), strict=True)]
    return width, np.flatnonzero(2 * np.array(hits) >= max(hits)).tolist()


def _is_damaged_data(rows: list[Row], index: int, numeric: list[int]) -> bool:
    """A first row with a bad cell must be reported, not mistaken for a header or a preamble."""
    cells = rows[index][1]
    if len(cells) > numeric[0] and is_number(cells[numeric[0]]):
        return len(cells) > 1 or len(numeric) == 1
    below = rows[index + 1][1]
    if len(cells) == len(below) and is_stamp(cells[0]) and is_stamp(below[0]):
        return True
    before = _trimmed(rows[index - 1][1]) if index else []
    under_header = min(len(before), len(cells)) > numeric[-1] and all(before[1:])
    values = [cells[column] for column in numeric if column < len(cells)]
    lost = all(value.casefold() in MISSING for value in values) and any(cells)
    if under_header and all(map(is_unit, cells)) and any(c.strip("1-") for c in cells):
        # The unit of a pure number is 1.
        return lost and not any(map(time_unit, cells))
    if under_header:
        return any(map(is_number, values)) or (lost and cells[0] not in MISSING)
    # Numbers name the columns only after a name for the time, or as pandas counts them.
    counted = cells[1:] == [str(column) for column in range(len(cells) - 1)]
    named = is_time(cells[0]) or counted or (len(cells) == 2 and cells[0].casefold() not in MISSING)
    return len(cells) > numeric[-1] and 2 * sum(map(is_number, values)) >= len(values) and not named


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _labels(text: str, delimiter: str, least: int, width: int) -> list[str]:
    """A line of the header, split so that it has from `least` to `width` cells if it can."""
    if comment := _COMMENT.match(text):
        counter = text.replace('"', "").startswith("#" + delimiter) and delimiter != " "
        text = text if counter and len(split(text, delimiter)) == width else text[comment.end() :]
    # NumPy's savetxt takes the header as it is, whatever delimiter the numbers have.
    choices = [_trimmed(split(text, mark)) for mark in (delimiter, *("," if comment else ""))]
    if delimiter == " ":
        choices.append(re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text))
        choices.append(re.split(r"\s{2,}|\t", text.strip()))
    return next((cells for cells in choices if least <= len(cells) <= width), choices[0])


def _header(
    above: list[Line], content: list[Line], delimiter: str, least: int, width: int
) -> tuple[Row | None, list[str]]:
    """The row of names and the row of units. A header that does not fit the data is given too."""
    candidates = []
    # Comments may lie between the header and the data, or be the header.
    for source in (content, above):
        worded = [line for line in source[-2 * _HEADER_ROWS :] if re.search(r"\w", line[1])]
        last = worded[-_HEADER_ROWS:]
        candidates.append([(n, _labels(text, delimiter, least, width)) for n, text in last])
    for rows in candidates:
        # The lowest pair first, unless a higher one names the time: units and remarks follow that.
        pairs = list(itertools.pairwise(rows))[::-1]
        pairs.sort(key=lambda pair: not any(map(is_time, pair[0][1])))
        for (number, names), (line, below) in pairs:
            remarks = [cells for later, cells in rows if later > line]
            fits = least <= len(names) <= width and len(below) <= len(names) and all(names[1:])
            if fits and _are_units(below, names, remarks):
                # Between spaces, a missing unit shifts the others.
                aligned = delimiter != " " or len(below) == len(names)
                return (number, names), [cell.strip("()[]") for cell in below] if aligned else []
        if rows and least <= len(rows[-1][1]) <= width:
            return rows[-1], []
    misfit = candidates[0][-1] if candidates[0] else None
    return (misfit if misfit and len(misfit[1]) > 1 else None), []


def _are_units(cells: list[str], names: list[str], remarks: list[list[str]]) -> bool:
    if any(is_time(cell) for row in (cells, *remarks) for cell in row) or is_number(names[0]):
        return False
    given = [cell for cell in cells if cell]
    known = sum(map(is_unit, given))
    timed = any(time_unit(cell.strip("()[]")) for cell in given)
    if remarks:
        clocks = [column for column, name in enumerate(names) if is_time(name)]
        # A row that leaves the time's column blank cannot be the names.
        blank = all(not any(row[k : k + 1]) for row in remarks for k in clocks)
        return bool(clocks) and (blank or (timed and known == len(given)))
    # Single letters are names as often as units, and the line above them may be a preamble.
    letters = all(len(cell) == 1 for cell in given) and len(set(given)) == len(given)
    letters &= any(map(is_number, names)) or not set(given) <= set("sVAKNWJm1%-#")
    return (
        (known == len(given) and not letters)
        or (any(is_unit(cell) for cell in given if len(cell) > 1) and names[0] != cells[0] == "")
        or (timed and not (letters and set(given) & set("dSHD")))
        or (len(names) > 2 and any(map(is_time, names)))
        # Names do not repeat; units do.
        or (len(set(given)) < len(given) and len(set(names)) == len(names))
    )
