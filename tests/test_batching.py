"""`batch_map` gives its results in order, however the items are grouped."""

import itertools
import operator
import threading
import time
from concurrent.futures import CancelledError
from unittest import mock

import jax
import numpy as np
import pytest
from accelerator import as_accelerator
from hypothesis import given
from hypothesis import strategies as st

from jaxdmd.numerics import batching, threads
from jaxdmd.numerics.batching import batch_map
from jaxdmd.numerics.devices import may_move_to_threads, on_one_cpu
from jaxdmd.utils.caching import cached_property


def scaled(values, offset, *, factor):
    return {"values": factor * values + offset}


@given(st.lists(st.integers(1, 3), max_size=20), st.integers(1, 400), st.booleans())
def test_results_keep_their_order_and_no_item_is_run_twice(lengths, room, with_threads):
    items = [(np.arange(length) + 0.5, np.float64(k)) for k, length in enumerate(lengths)]
    expected = [(2 * values + offset).tolist() for values, offset in items]

    def results():
        found = list(batch_map(scaled, items, threads=with_threads, factor=2))
        assert all(type(x["values"]) is np.ndarray for x in found)
        return [x["values"].tolist() for x in found]

    assert results() == expected
    with as_accelerator((4, 2)) as batches, mock.patch.object(batching, "_MOST_BYTES", room):
        assert results() == expected
    offsets = [offset for _, batch, _ in batches for _, offset in batch]
    assert len(set(offsets)) == len(offsets)


def test_what_fills_no_batch_is_left_to_numpy():
    items = [(np.ones(2), 1.0)] * 23 + [(np.ones(3), 1.0)] * 3
    with as_accelerator(batching._BATCH_SIZES) as batches:
        assert len(list(batch_map(scaled, items, factor=2))) == 26
    assert [len(batch) for _, batch, _ in batches] == [16, 4]


@pytest.mark.parametrize("with_threads", [False, True])
def test_items_are_taken_only_as_there_is_room(with_threads):
    def taken():
        count = itertools.count()
        items = ((np.ones(9), np.float64(next(count))) for _ in range(1000))
        next(batch_map(scaled, items, threads=with_threads, factor=2))
        return next(count)

    assert taken() <= threads._MOST_AHEAD + 1
    with as_accelerator(), mock.patch.object(batching, "_MOST_BYTES", 200):
        assert taken() == 3


def test_threads_compute_the_cached_properties_of_different_objects_at_once():
    meeting = threading.Barrier(2, timeout=20)

    class Slow:
        @cached_property
        def value(self):
            return [meeting.wait()]

    one, other, shared = Slow(), Slow(), Slow()
    with mock.patch.object(threads, "_cores", lambda: 2):
        assert sorted(threads.threaded(lambda x: x.value, [one, other])) == [[0], [1]]
        first, second = threads.threaded(lambda x: x.value, [shared, shared])
    assert first is second is shared.value


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_task_stops_once_nobody_waits_for_it(is_nested):
    began, outcomes = threading.Event(), []

    def long_task():
        began.set()
        try:
            for _ in range(2000):
                list(threads.threaded(abs, [1])) if is_nested else threads.stop_if_abandoned()
                time.sleep(0.01)
        except CancelledError:
            outcomes.append("stopped")

    def interrupted():
        began.wait(20)
        raise KeyboardInterrupt

    with mock.patch.object(threads, "_cores", lambda: 2), pytest.raises(KeyboardInterrupt):
        list(threads.threaded(operator.call, [interrupted, long_task]))
    assert outcomes == ["stopped"]
    threads.stop_if_abandoned()


@given(st.integers(1, 30), st.integers(1, 8))
def test_equal_parts_have_one_shape_and_give_each_row_once(count, parts):
    shapes = set()

    def rows_of(indices):
        shapes.add(indices.shape)
        return {"squares": indices**2, "nothing": None}

    found = threads.in_equal_parts(rows_of, count, parts)
    assert found["squares"].tolist() == [k**2 for k in range(count)]
    assert shapes == {(-(-count // parts),)} and found["nothing"] is None


def test_work_is_done_in_a_thread_that_outlives_the_main_one():
    ended = mock.Mock(**{"is_alive.return_value": False})
    with mock.patch.object(threading, "main_thread", lambda: ended):
        found = list(threads.threaded(lambda k: (k, threading.get_ident()), range(2)))
    assert found == [(k, threading.get_ident()) for k in range(2)]


def test_work_stays_in_a_thread_that_has_settings_of_its_own():
    values = np.ones(2)
    assert may_move_to_threads(values) == on_one_cpu()
    assert not may_move_to_threads(jax.device_put(values, jax.devices()[0]))
    for setting in (jax.disable_jit, jax.debug_nans):
        with setting(True):
            assert not may_move_to_threads(values)
