"""A long query in blocks of time, with bounded memory and the warnings of one query."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..utils.warnings import AccuracyWarning, ExtrapolationWarning

# 32 MB: enough to hide the cost of a call.
_BLOCK_VALUES = 2**22
# What a time takes beside its channels: a large basis, once for each sample of the errors.
_WORKING_VALUES = 2**12


def in_blocks(
    query: Callable[[np.ndarray], ArrayLike], t: Float[np.ndarray, "*point time"], channels: int
) -> Iterator[tuple[slice, Inexact[np.ndarray, "*point block channel"]]]:
    """`query(t)` piece by piece, each with its place among the times."""
    count = t.shape[-1]
    most = max(_BLOCK_VALUES // (channels + _WORKING_VALUES), 2)
    if count <= most:
        yield slice(0, count), np.asarray(query(t))
        return
    size = math.ceil(count / math.ceil(count / most))
    # Times from end to end stand for all: they give the warnings, and any error before the work.
    query(t[..., np.linspace(0, count - 1, size).round().astype(int)])
    for start in range(0, count, size):
        # The last time fills up the last block, so that there is one shape to compile.
        with already_warned():
            block = query(t[..., np.minimum(np.arange(start, start + size), count - 1)])
        yield slice(start, start + size), np.asarray(block)[..., : count - start, :]


@contextlib.contextmanager
def already_warned() -> Iterator[None]:
    """For a query that repeats the point and the times of another."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        warnings.simplefilter("ignore", ExtrapolationWarning)
        yield
