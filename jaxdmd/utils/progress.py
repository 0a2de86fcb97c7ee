"""Progress bars."""

from collections.abc import Iterable
from typing import Any


def progress_bar(
    items: Iterable[Any] | None, label: str, show: bool | None, total: int | None = None
) -> Any:
    """A bar on standard error: always, never, or with `show=None` on a terminal only."""
    from tqdm import tqdm

    disable = None if show is None else not show
    return tqdm(items, desc=label, total=total, disable=disable, leave=False)
