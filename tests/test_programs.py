"""Jobs give their results in order, however their calls are grouped."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from program_modes import compiled, padded_in_numpy

from jaxdmd.numerics import programs

doubled = programs.Program(lambda values: 2 * values)


def job(length, rounds):
    values = np.ones(length)
    for _ in range(rounds):
        values = yield from doubled.result(values)
    return values.sum()


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 3))), st.sampled_from([0, 40, 2**20]))
def test_jobs_of_any_length_in_any_room(shapes, room):
    with padded_in_numpy(), mock.patch.object(programs, "_ROUND_BYTES", room):
        found = list(programs.run(job(*shape) for shape in shapes))
    assert found == [length * 2**rounds for length, rounds in shapes]


def test_no_more_jobs_start_than_there_is_room_for():
    with mock.patch.object(programs, "_ROUND_BYTES", 200):
        assert len(next(programs.jointly(job(10, 1) for _ in range(100)))) == 3


def test_a_failure_of_lapack_reaches_only_the_job_that_asked():
    def inverse(value):
        try:
            return (yield from programs.Program(np.linalg.inv).result(np.array([[value]]))).item()
        except np.linalg.LinAlgError:
            return None

    nested = programs.jointly([inverse(2.0), programs.jointly([inverse(0.0), inverse(4.0)])])
    assert list(programs.run([nested])) == [[0.5, [None, 0.25]]]


@pytest.mark.parametrize("most", [100, 10_000])
def test_padded_sizes_are_few_and_not_much_larger(most):
    with compiled():
        sizes = {size: programs.padded_size(size) for size in range(1, most)}
    assert all(size <= padded <= max(1.25 * size, size + 63) for size, padded in sizes.items())
    assert len(set(sizes.values())) <= 2 * np.log2(most)
