"""The labels of runs, and which heading of a table each row of its design file stands for."""

import re
from collections.abc import Callable, Sequence

from ..options import is_counter, listing, plain
from .index import is_unnamed_index
from .table import Table

_RUN = re.compile(
    r"(run|case|exp(eriment)?|test|sample|specimen|sim(ulation)?|trial|id|name|label"
    r"|design[ -]?point)"
    r"\.? ?(#|n[or]\.?|num(ber)?|id|index|name|label)?"
)
_PART = re.compile(r"(\d+(?:[.,]\d+)?)|([^\W\d_])")
# For each label, its letters and its numbers.
_Keys = list[tuple[str | float, ...]]


def run_labels(design: Table) -> list[int]:
    """The columns that are called like a run, and hold names or whole numbers."""
    return [
        k
        for k, name in enumerate(design.names)
        if _RUN.fullmatch(plain(name)) and (design.is_text(k) or _whole_numbers(design, k))
    ]


def matched(headings: list[str], table: Table, design: Table) -> list[int]:
    """For each row, the position of its heading: by the surest label, or else by its place."""
    cells, in_order = design.cells.T.tolist(), list(range(len(headings)))
    named = run_labels(design)
    others = [k for k in range(len(cells)) if k not in named and not design.holds_dates(k)]
    texts = [k for k in others if design.is_text(k)]
    counters = [k for k in others if is_counter(design.names[k]) or is_unnamed_index(design, k)]

    def order_by(labels: list[str], *spellings: Callable[[Sequence[str]], _Keys]) -> list[int]:
        for spelling in (spellings or (_varying, _varying_numbers)) if table.has_header else ():
            places = {key: place for place, key in enumerate(spelling(headings))}
            if len(places) == len(headings) and set(keys := spelling(labels)) == set(places):
                return [places[key] for key in keys]
        return []

    def unclear(column: int, remedy: str) -> ValueError:
        return ValueError(
            f"{table.where} has the runs {listing(headings)}, but {design.where} lists "
            f"{listing(cells[column])} as {design.names[column]!r}. {remedy}"
        )

    by_heading = "Put each run's heading in a column 'run'."
    for orders in (
        {k: order_by(cells[k], _parts) for k in named + texts},
        {k: order_by(cells[k]) for k in named},
        {0: order_by(_as_headings(design, headings[0]))},
        # What only numbers the rows must not stand in for a run's own label.
        {k: order_by(cells[k]) for k in ([] if named else texts)},
        {k: order_by(cells[k]) for k in ([] if named else counters)},
    ):
        found = {tuple(order): k for k, order in orders.items() if order}
        if len(found) > 1:
            first, second, *_ = found.values()
            raise unclear(first, f"{design.names[second]!r} has another order. {by_heading}")
        if found:
            return list(*found)
    numbered = table.has_header and all(_varying_numbers(headings))
    for k, labels in enumerate(cells):
        numbers = _whole_numbers(design, k) if k in named + counters else []
        shuffled = len(set(numbers)) == len(numbers) and numbers != sorted(numbers)
        foreign = k in named and (numbered if numbers else table.has_header)
        in_part = (
            k in texts and table.has_header and set(_varying(labels)) & set(_varying(headings))
        )
        if shuffled or foreign or in_part:
            raise unclear(k, "Name them alike, or remove that column to match them by order.")
        if order_by(labels) not in ([], in_order):
            raise unclear(k, f"These may be the runs in another order. {by_heading}")
    table.notes.append(
        f"The runs {listing(headings)} were matched with the rows of {design.where} by their order."
    )
    return in_order


def _whole_numbers(design: Table, column: int) -> list[int]:
    found = [re.fullmatch(r"(\d+)([.,]0+)?", cell) for cell in design.cells[:, column]]
    return [int(match[1]) for match in found if match] if all(found) else []


def _as_headings(design: Table, heading: str) -> list[str]:
    """The rows as `Re100 Ma0.3`, by the columns that a heading names."""
    words = re.findall(r"[^\W\d_]+", heading.casefold())
    columns = [k for word in words for k, name in enumerate(design.names) if plain(name) == word]
    return [" ".join(plain(design.names[k]) + row[k] for k in columns) for row in design.cells]


def _parts(labels: Sequence[str]) -> _Keys:
    """`run 7` and `Run_007` are one label."""
    return [
        tuple(letter or float(n.replace(",", ".")) for n, letter in _PART.findall(x.casefold()))
        for x in labels
    ]


def _varying(labels: Sequence[str]) -> _Keys:
    """Without the start and the end that all share, so that `CO2_run7` is `7`."""
    keys = _parts(labels)
    for _ in ("start", "end"):
        shared = [*(len(set(parts)) == 1 for parts in zip(*keys, strict=False)), False].index(False)
        keys = [key[shared:][::-1] for key in keys]
    return keys


def _varying_numbers(labels: Sequence[str]) -> _Keys:
    return [tuple(x for x in key if isinstance(x, float)) for key in _varying(labels)]
