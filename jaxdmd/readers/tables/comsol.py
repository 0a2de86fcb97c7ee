"""COMSOL's spreadsheet export of a sweep: a row a node, a column an expression, time and run."""

import re

import numpy as np

from ..options import (
    OR_STEADY,
    Options,
    is_time,
    listing,
    pick,
    pick_all,
    refuse_controls,
    without_units,
)
from ..raw import Raw, Run, fields_of
from .table import parse_table
from .text import Line

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SEPARATORS = ' \t,;|"'
# An export's settings and labels come within this many lines.
_PREAMBLE = 40


def comsol_header(lines: list[Line]) -> Line | None:
    """The line that labels the columns, if this is such an export."""
    labelled = (line for line in lines[:_PREAMBLE] if re.match(r'\s*"?%.* @ .*=', line[1]))
    return next(labelled, None) if _declared(lines, "Dimension") is not None else None


def read_comsol(lines: list[Line], header: Line, where: str, options: Options) -> Raw:
    refuse_controls(options, "a COMSOL export")
    options.refuse("a COMSOL export", "names", "time_step", "axes")
    place, dimension = f"{where}, line {header[0]}", _declared(lines, "Dimension") or 0
    labels, variables, settings = _columns(header[1], dimension, place)
    points, values = _values(lines, header, dimension, labels, where, options)

    named = [index for index, name in enumerate(variables) if is_time(name)]
    notes = []
    if options.steady:
        options.end_guess_if(named)
        notes = [f"{variables[index]!r} was taken as a parameter." for index in named]
        # One more variable, which is 0 throughout, stands for the time.
        named, settings = [len(variables)], np.pad(settings, ((0, 0), (0, 1)))
    if options.times is None and len(named) != 1:
        raise ValueError(
            f"{place}: the sweep is over {listing(variables)}, with no time among them. Export a "
            f"time-dependent study, or say which stands for the time with times=. {OR_STEADY}"
        )
    time = named[0] if options.times is None else pick(options.times, variables, place, "variable")
    swept = [index for index in range(len(variables)) if index != time]
    chosen = pick_all(options.params, [variables[index] for index in swept], place, "parameter")
    expressions = list(dict.fromkeys(labels))
    wanted = [expressions[k] for k in pick_all(options.states, expressions, place, "expression")]

    found: dict[tuple[float, ...], dict[str, list[int]]] = {}
    for column, (label, row) in enumerate(zip(labels, settings[:, swept].tolist(), strict=True)):
        found.setdefault(tuple(row), {name: [] for name in expressions})[label].append(column)
    runs = []
    for point, columns in found.items():
        values_at = (f"{variables[k]}={v:g}" for k, v in zip(swept, point, strict=True))
        origin = ", ".join([where, *values_at])
        times = settings[columns[wanted[0]], time]
        if any(not np.array_equal(settings[columns[name], time], times) for name in wanted):
            raise ValueError(f"{origin}: the expressions differ in times. Choose with states=.")
        if len(np.unique(times)) < len(times):
            raise ValueError(
                f"{origin}: several columns have the same time and parameters, perhaps through "
                "rounding in the header. Export fewer times, and each expression once."
            )
        states = np.hstack([values[:, columns[name]].T for name in wanted])
        runs.append(Run(np.array(point)[chosen], times, states, origin, np.arange(len(times))))
    names, nodes = without_units(wanted), len(values)
    return Raw(
        runs,
        fields_of(names, [nodes] * len(names)),
        [variables[swept[index]] for index in chosen],
        [f"{name}[{node}]" for name in names for node in range(nodes)],
        steady=options.steady,
        notes=notes,
        points=points,
    )


def _declared(lines: list[Line], key: str) -> int | None:
    matches = (
        re.match(rf'\s*"?% *{key}\W+(\d+)', text, re.IGNORECASE) for _, text in lines[:_PREAMBLE]
    )
    return next((int(match[1]) for match in matches if match), None)


def _columns(header: str, dimension: int, place: str) -> tuple[list[str], list[str], np.ndarray]:
    """Each column's expression, the names of the swept variables, and each column's values."""
    # Labels hold unquoted commas and spaces. Only the last has a plain end, so it is the template.
    last = header.rpartition(" @ ")[2].rstrip(_SEPARATORS)
    settings = re.findall(rf"([^\s,;=\"]+)=({_NUMBER})([^,;\t\"]*)", last)
    between = r"[\s,;\"]+"
    template = between.join(
        rf"{re.escape(name)}=({_NUMBER}){re.escape(unit.rstrip())}" for name, _, unit in settings
    )
    parts = re.split(rf" @ (?:\d+: )?{template}", header.lstrip(' "%'))
    stride = len(settings) + 1
    labels = [label.strip(_SEPARATORS) for label in parts[:-1:stride]]
    if not settings or len(labels) != header.count(" @ ") or len(settings) != last.count("="):
        raise ValueError(
            f"{place}: the columns are not all labelled like 'u @ t=0, k=1'. Export one sweep "
            "over numbers, in the spreadsheet format."
        )
    labels[0] = (
        re.split(r'[\s,;|"]+', labels[0], maxsplit=dimension)[-1] if dimension else labels[0]
    )
    values = np.array([parts[offset::stride] for offset in range(1, stride)], float).T
    return labels, [name for name, _, _ in settings], values


def _values(
    lines: list[Line], header: Line, dimension: int, labels: list[str], where: str, options: Options
) -> tuple[np.ndarray | None, np.ndarray]:
    """The coordinates, for steady runs, and the values at them."""
    body = [line for line in lines if line[0] > header[0]]
    if not body:
        raise ValueError(f"{where} ends after its header, on line {header[0]}. Export it again.")
    table = parse_table(body, where, options, of_sites=True)
    rows, columns = table.cells.shape
    nodes = _declared(lines, "Nodes") or rows
    if (rows, columns) != (nodes, dimension + len(labels)):
        raise ValueError(
            f"{where} announces {nodes} nodes and {dimension + len(labels)} columns, but holds "
            f"{rows} and {columns}. It may have been cut short: export it again."
        )
    placed = options.steady and dimension
    points = table.parameters(list(range(dimension)), "coordinate") if placed else None
    return points, np.column_stack([table.numbers(column) for column in range(dimension, columns)])
