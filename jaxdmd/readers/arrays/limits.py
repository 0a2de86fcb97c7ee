"""Limits on what a file of arrays may hold, so that walking it always ends soon."""

from collections.abc import Callable, Hashable
from typing import Any

from .stored import Refusal, unreadable

# People nest groups, cells and structs about 5 deep. Python's stack ends near 300 such levels.
DEEPEST = 64
# Arrays, groups and cells together. 10,000 runs with 10 variables each are a tenth of this, and
# the description of each takes about 1 kB of memory.
MOST_VARIABLES = 1_000_000


def require_few(count: int, where: str) -> None:
    if count > MOST_VARIABLES:
        raise Refusal(
            f"{where} holds more than {MOST_VARIABLES:,} variables, groups and cells, counting "
            "each as often as links lead to it. Save the runs by themselves, as a few large arrays."
        )


class Walk:
    """One pass over the nested parts of a file."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._count = 0
        self._open: list[Hashable] = []
        self._seen: dict[Hashable, tuple[Any, int]] = {}

    def expect(self, count: int) -> None:
        """Counts parts as the file declares them, before any is read."""
        self._count += count
        require_few(self._count, self._where)

    def inside(self, container: Hashable, count: int, parts: Callable[[], Any]) -> Any:
        """What `parts` makes of a container of `count` parts, unless that would lead too far."""
        if container in self._open:
            return unreadable("links back to something that holds it. Choose another variable.")
        if len(self._open) > DEEPEST:
            return unreadable(
                f"is nested more than {DEEPEST} deep, and is not read. Save it nearer the top.",
                hides=True,
            )
        # Links can lead to one container by exponentially many ways. It is counted for each.
        key = container, len(self._open)
        if key in self._seen:
            self.expect(self._seen[key][1])
        else:
            before = self._count
            self.expect(count)
            self._open.append(container)
            self._seen[key] = parts(), self._count - before
            self._open.pop()
        return self._seen[key][0]
