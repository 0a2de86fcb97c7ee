"""Finding the delimiter, the header and the rows of data among the lines of a table."""

import collections
import csv
import dataclasses
import re

from ..options import is_time, split_unit
from .numerals import MISSING, is_number
from .text import Line

Row = tuple[int, list[str]]
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)+ *')
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)
_TIME_UNITS = {"s", "ms", "us", "µs", "μs", "ns", "sec", "secs", "seconds", "min", "h", "hours"}
# The shape of the data is judged on the last lines, since a preamble may be of any length.
_SAMPLE = 25


@dataclasses.dataclass(frozen=True)
class Layout:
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


def find_layout(lines: list[Line], delimiter: str | None, where: str) -> Layout:
    if hint := _SEPARATOR_HINT.fullmatch(lines[0][1].strip(" ")):
        lines, delimiter = lines[1:], delimiter or hint[1]
    content = _joined_quotes([line for line in lines if not _COMMENT.match(line[1])])
    delimiter = delimiter or _vote([text for _, text in content[-_SAMPLE:]])
    rows = [(number, split(text, delimiter)) for number, text in content]
    width, numeric = _shape(rows, where)

    def is_data(cells: list[str]) -> bool:
        return len(cells) > numeric[-1] and all(is_number(cells[column]) for column in numeric)

    start = next((index for index, row in enumerate(rows) if is_data(row[1])), len(rows) - 1)
    while start and _is_damaged_data(rows, start - 1, numeric):
        start -= 1
    stop = len(rows)
    while stop > start + 1 and not any(re.match(r"[+-]?\.?\d", c) for c in rows[stop - 1][1]):
        stop -= 1
    notes = []
    if stop < len(rows):
        notes.append(f"{where}: the text from line {rows[stop][0]} on was left out.")

    above = [line for line in lines if line[0] < rows[start][0]]
    header, units = _header(above, content[:start], delimiter, numeric[-1] + 1, width)
    if header and any(map(is_number, header[1])):
        notes.append(f"{where}: line {header[0]} holds numbers, but was taken as the header.")
    # Files that were joined end to end repeat their header.
    repeated = [cells for _, cells in rows[max(start - 2, 0) : start]]
    body = [row for row in rows[start:stop] if row[1] not in repeated]
    return Layout(body, width, numeric[-1] + 1, header, units, notes)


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
            cells = split(line[:2000], delimiter)
            numbers = sum(map(is_number, cells))
            words = sum(map(bool, cells)) - numbers
            if numbers and len(cells) > 1:
                ballots.append((words, rank, (numbers / (numbers + words)) ** 3))
        if ballots:
            _, rank, weight = min(ballots)
            votes[_DELIMITERS[rank]] += weight
    return max(votes, key=votes.__getitem__)


def _shape(rows: list[Row], where: str) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that hold numbers."""
    sample = [[is_number(cell) for cell in cells] for _, cells in rows[-_SAMPLE:]]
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
    return width, [column for column, count in enumerate(hits) if 2 * count >= max(hits)]


def _is_damaged_data(rows: list[Row], index: int, numeric: list[int]) -> bool:
    """A first row with a bad cell must be reported, not mistaken for a header or a preamble."""
    cells = rows[index][1]
    if len(cells) > numeric[0] and is_number(cells[numeric[0]]):
        return len(cells) > 1 or len(numeric) == 1
    before = _trimmed(rows[index - 1][1]) if index else []
    under_header = min(len(before), len(cells)) > numeric[-1] and all(before[1:])
    values = [cells[column] for column in numeric if column < len(cells)]
    lost = all(value.casefold() in MISSING for value in values) and any(cells)
    if under_header:
        return any(map(is_number, values)) or (lost and cells[0] not in MISSING)
    # Numbers name the columns only after a name for the time, or as pandas counts them.
    counted = cells[1:] == [str(column) for column in range(len(cells) - 1)]
    named = is_time(cells[0]) or counted or (len(cells) == 2 and cells[0].casefold() not in MISSING)
    return len(cells) > numeric[-1] and 2 * sum(map(is_number, values)) >= len(values) and not named


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _labels(text: str, delimiter: str, least: int, width: int) -> list[str]:
    if comment := _COMMENT.match(text):
        counter = text.startswith("#" + delimiter) and delimiter != " "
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
        worded = [line for line in source[-4:] if re.search(r"\w", line[1])]
        candidates.append([(n, _labels(text, delimiter, least, width)) for n, text in worded[-2:]])
    for rows in candidates:
        if len(rows) == 2 and least <= len(rows[0][1]) <= width:
            names, below = rows[0][1], rows[1][1]
            if len(below) <= len(names) and all(names[1:]) and _are_units(below, names):
                # Between spaces, a missing unit shifts the others.
                aligned = delimiter != " " or len(below) == len(names)
                return rows[0], [cell.strip("()[]") for cell in below] if aligned else []
        if rows and least <= len(rows[-1][1]) <= width:
            return rows[-1], []
    misfit = candidates[0][-1] if candidates[0] else None
    return (misfit if misfit and len(misfit[1]) > 1 else None), []


def _are_units(cells: list[str], names: list[str]) -> bool:
    if any(map(is_time, cells)) or any(map(is_number, names[:1])):
        return False
    return (
        all(split_unit(f"x {cell}")[1] for cell in cells if cell)
        or any(cell.strip("()[]") in _TIME_UNITS for cell in cells)
        or (len(names) > 2 and any(map(is_time, names)))
    )
