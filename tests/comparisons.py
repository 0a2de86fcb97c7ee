"""Assertions and numerical derivatives that several test files share."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def assert_close(actual, expected, tolerance):
    """Same shape, finite, and equal within `tolerance` times the largest expected entry."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    error = np.abs(actual - expected).max() / np.abs(expected).max()
    assert error <= tolerance, f"the relative error is {error:.3g}"


def matching(found, expected):
    """For each expected eigenvalue, the index of its own partner among those found."""
    assert len(found) >= len(expected)
    return linear_sum_assignment(np.abs(np.subtract.outer(expected, np.asarray(found))))[1]


def assert_among(found, expected, tolerance):
    assert_close(np.asarray(found)[matching(found, expected)], expected, tolerance)


def assert_parallel(actual, expected, tolerance):
    """Each column is a multiple of the expected one."""
    factors = (expected.conj() * actual).sum(axis=0) / (np.abs(expected) ** 2).sum(axis=0)
    assert_close(actual / factors, expected, tolerance)


def difference(function, x, step=1e-3):
    """The central difference of fourth order."""
    near, far = (np.asarray(function(x + h)) - function(x - h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)
