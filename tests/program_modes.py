"""Small fits are left to NumPy. These make them take the paths of large ones."""

import contextlib
from unittest import mock

import numpy as np

from jaxdmd.numerics import programs


@contextlib.contextmanager
def compiled():
    """As on one CPU."""
    with mock.patch.object(programs, "_TINY", 0), programs.compiled_for(np.inf):
        yield


@contextlib.contextmanager
def batches():
    """As on several devices."""
    with mock.patch.object(programs, "on_one_cpu", lambda: False), compiled():
        yield


@contextlib.contextmanager
def padded_in_numpy():
    """With the padding of several devices, but no compilation."""

    def by_numpy(calls):
        return [call.program(*call.arguments, **dict(call.settings)) for call in calls]

    with mock.patch.object(programs, "_in_batches", by_numpy), batches():
        yield


@contextlib.contextmanager
def recorded_batches():
    """Yields a list that gets the first call of each batch."""
    firsts, plain = [], programs._in_batches

    def recorded(calls):
        firsts.append(calls[0])
        return plain(calls)

    with mock.patch.object(programs, "_in_batches", recorded), batches():
        yield firsts
