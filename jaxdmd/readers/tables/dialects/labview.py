"""LabVIEW measurement files: segments with headers of their own, and times that may be implied."""

import re

from ...options import Options
from ..layout import Row, as_lines, find_rows
from ..numerals import is_number
from ..text import Line
from .rewritten import Rewritten, marked, setting, spelled

_MARK = re.compile(r'"?LabVIEW Measurement', re.IGNORECASE)


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if marked(lines, _MARK) is None:
        return None
    settings: dict[str, Row] = {}
    heading: list[Row] = []
    body: list[Row] = []
    notes: list[str] = []
    names: list[str] = []
    columns, sample, implied = [], 0, False
    for row in find_rows(lines, options.delimiter)[0]:
        line, cells = row
        key = cells[0].casefold()
        if key == "x_value":
            if names and [cell for cell in cells if cell] != [cell for cell in names if cell]:
                raise ValueError(
                    f"{where}, line {line}: the channels change. Split the file there."
                )
            names, sample = cells, 0
            roles = [cell.casefold() for cell in cells]
            columns = [k for k, role in enumerate(roles) if role not in ("x_value", "comment", "")]
            clocks = [k for k, role in enumerate(roles) if role == "x_value"]
            heading = heading or _heading(row, columns, settings)
        elif not names or (key[:1].isalpha() and not is_number(key)) or key.startswith("***"):
            settings[key] = row
            sample = 0 if key == "x0" else sample
        else:
            cells = cells + [""] * (len(names) - len(cells))
            if len({cells[k] for k in clocks} - {""}) > 1:
                raise _unequal_times(line, where)
            time = cells[0]
            # In a file that writes its times, an empty one is missing and not implied.
            if not time and (implied or not body):
                implied = True
                start, step = (_shared(settings, name, where) for name in ("x0", "delta_x"))
                time, sample = spelled(start + sample * step), sample + 1
                notes = [
                    f"The times follow from Delta_X = {step:g}. If LabVIEW rounded that, give "
                    "time_step=."
                ]
            body.append((line, [time, *(cells[k] for k in columns)]))
    if not heading:
        return None
    if options.time_step is not None:
        return Rewritten(as_lines([(line, cells[1:]) for line, cells in heading + body]))
    return Rewritten(as_lines(heading + body), notes)


def _heading(names: Row, columns: list[int], settings: dict[str, Row]) -> list[Row]:
    line, cells = names
    labels = settings.get("y_unit_label", (0, []))[1] + [""] * len(cells)
    units = [f"[{labels[k]}]" for k in columns]
    return [(line - 1, [cells[0], *(cells[k] for k in columns)]), (line, ["[s]", *units])]


def _shared(settings: dict[str, Row], name: str, where: str) -> float:
    if name not in settings:
        raise ValueError(f"{where} has neither times nor {name.title()}. Export it with X values.")
    row = settings[name]
    values = {setting(row, column, where) for column, cell in enumerate(row[1]) if column and cell}
    if len(values) != 1:
        raise _unequal_times(row[0], where)
    return values.pop()


def _unequal_times(line: int, where: str) -> ValueError:
    return ValueError(
        f"{where}, line {line}: the channels do not share their times. Resample them, or export "
        "those of one rate."
    )
