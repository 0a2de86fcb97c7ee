"""The span of a stream of blocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdmd.encoding.basis.span import Span
from jaxdmd.numerics.backend import EPS


def halving(seed, rank=40):
    """A block whose singular values halve from each to the next."""
    random = np.random.default_rng(seed)
    left, right = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in (90, 300))
    return left * 0.5 ** np.arange(rank) @ right.T


@given(st.integers(0, 1000), st.integers(2, 8))
def test_it_meets_its_tolerance_without_taking_all_that_the_first_block_has(seed, digits):
    block, tolerance = halving(seed), 10.0**-digits
    span = Span(block.shape[1], tolerance, EPS, 256)
    coordinates, _ = span.absorb(block)
    assert np.linalg.norm(coordinates @ span.rows - block) < tolerance * np.linalg.norm(block)
    assert len(span.rows) < np.log2(1 / tolerance) + 13


@pytest.mark.parametrize("rank", [3, 10])
def test_it_takes_no_rounding_errors_for_directions(rank):
    block = halving(0, rank).astype(np.float32)
    span = Span(block.shape[1], 1e-9, float(np.finfo(block.dtype).eps), 256)
    span.absorb(block.astype(float))
    assert len(span.rows) == rank
