"""Statements with their places in memory: none that is unused, and buffers that take turns."""

import bisect
import collections
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .statements import BUFFER, TABLE, Assignment, Block, Statement, Writer


class Port(NamedTuple):
    """A part of the memory that outlasts a call."""

    first: int
    size: int


class Listing(NamedTuple):
    functions: dict[str, list[Statement]]
    ports: dict[str, Port]
    constants: Float[np.ndarray, " constant"]
    # In doubles. The ports come first.
    memory: int


def link(writer: Writer, ports: dict[str, Port], bodies: Mapping[str, list[Statement]]) -> Listing:
    """The ports are the writer's first buffers."""
    fixed = {buffer: port.first for buffer, port in enumerate(ports.values())}
    memory = base = sum(port.size for port in ports.values())
    functions, starts, count = {}, {}, 0
    for name, body in bodies.items():
        body = _pruned(body, _needed(body, set(fixed)))
        for text in _texts(body):
            for table in map(int, TABLE.findall(text)):
                if table not in starts:
                    starts[table], count = count, count + len(writer.tables[table])
        spans = {x: span for x, span in _lifetimes(body).items() if x not in fixed}
        places = _allocated(spans, writer.sizes, base)
        memory = max([memory, *(first + writer.sizes[x] for x, first in places.items())])
        functions[name] = _placed(body, places | fixed, starts)
    constants = np.concatenate([np.zeros(0), *(writer.tables[table] for table in starts)])
    return Listing(functions, ports, constants, memory)


def _buffers(text: str) -> set[int]:
    return set(map(int, BUFFER.findall(text)))


def _assignments(body: list[Statement], conditions: str = "") -> Iterator[tuple[Assignment, str]]:
    for statement in body:
        if isinstance(statement, Assignment):
            yield statement, conditions
        else:
            inner = [*(statement.head or []), *statement.body]
            yield from _assignments(inner, conditions + statement.condition)


def _texts(body: list[Statement]) -> Iterator[str]:
    return (x.text + conditions for x, conditions in _assignments(body))


def _needed(body: list[Statement], wanted: set[int]) -> set[int]:
    reads: dict[int, set[int]] = collections.defaultdict(set)
    for assignment, conditions in _assignments(body):
        reads[assignment.target] |= _buffers(assignment.text + conditions)
    pending = list(wanted)
    while pending:
        new = reads[pending.pop()] - wanted
        wanted |= new
        pending += new
    return wanted


def _pruned(body: list[Statement], needed: set[int]) -> list[Statement]:
    kept: list[Statement] = []
    for statement in body:
        if isinstance(statement, Assignment):
            kept += [statement] * (statement.target in needed)
        elif inner := _pruned(statement.body, needed):
            head = None if statement.head is None else _pruned(statement.head, needed)
            kept.append(Block(statement.condition, inner, head))
    return kept


def _lifetimes(body: list[Statement]) -> dict[int, tuple[int, int]]:
    """The first and the last statement for which each buffer must keep its place."""
    spans: dict[int, tuple[int, int]] = {}
    loops, now = [], 0

    def touch(text: str) -> None:
        nonlocal now
        now += 1
        for buffer in _buffers(text):
            spans[buffer] = spans.get(buffer, (now,))[0], now

    def walk(statements: list[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, Assignment):
                touch(statement.text)
                continue
            first = now + 1
            walk(statement.head or [])
            touch(statement.condition)
            walk(statement.body)
            if statement.head is not None:
                loops.append((first, now))

    walk(body)
    # What a loop shares with the outside must last through all its turns. Inner loops come first.
    for start, end in loops:
        for buffer, (first, last) in spans.items():
            if (start <= first <= end) != (start <= last <= end):
                spans[buffer] = min(first, start), max(last, end)
    return spans


def _allocated(spans: dict[int, tuple[int, int]], sizes: list[int], base: int) -> dict[int, int]:
    """Each buffer takes the first gap that is wide enough."""
    places: dict[int, int] = {}
    taken: list[tuple[int, int, int]] = []
    for buffer, (first, last) in sorted(spans.items(), key=lambda item: (item[1], item[0])):
        taken, place = [x for x in taken if x[2] >= first], base
        for start, stop, _ in taken:
            if start - place >= sizes[buffer]:
                break
            place = stop
        places[buffer] = place
        bisect.insort(taken, (place, place + sizes[buffer], last))
    return places


def _placed(
    body: list[Statement], places: dict[int, int], starts: dict[int, int]
) -> list[Statement]:
    def filled(text: str) -> str:
        text = BUFFER.sub(lambda found: str(places[int(found[1])]), text)
        return TABLE.sub(lambda found: str(starts[int(found[1])]), text)

    def placed(x: Statement) -> Statement:
        if isinstance(x, Assignment):
            return x._replace(text=filled(x.text))
        head = None if x.head is None else list(map(placed, x.head))
        return Block(filled(x.condition), list(map(placed, x.body)), head)

    return list(map(placed, body))
