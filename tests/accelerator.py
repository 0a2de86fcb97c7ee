"""Sending work down an accelerator's path, on whatever device there is."""

import contextlib
from unittest import mock

from jaxdmd.alignment import matching
from jaxdmd.numerics import batching
from jaxdmd.rbf import scoring
from jaxdmd.systems import batch


@contextlib.contextmanager
def as_accelerator(sizes=(2,)):
    """Yields a list that gets the function, the items and the settings of each batch."""
    with contextlib.ExitStack() as stack:
        for module in (batch, batching, matching, scoring):
            stack.enter_context(mock.patch.object(module, "on_accelerator", lambda: True))
        batches, plain = [], batching._on_device
        stack.enter_context(mock.patch.object(batching, "_BATCH_SIZES", sizes))
        stack.enter_context(
            mock.patch.object(batching, "_on_device", lambda *x: batches.append(x) or plain(*x))
        )
        yield batches
