"""The error measures, on numbers small enough to check by eye."""

import jax
import numpy as np
import pytest
from comparisons import assert_close

from jaxdmd.metrics import relative_error, time_average_error, variation_error

TRUTH = np.array([[1.0, 10], [-4, 20], [0, 30]])
GUESS = np.array([[2.0, 10], [-4, 23], [2, 24]])
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (relative_error, [[0.25, 0], [0, 0.1], [0.5, 0.2]]),
        (time_average_error, [0.25, 0.1]),
        (variation_error, (50 / 214) ** 0.5),
    ],
)
def test_values(wrap, measure, expected):
    assert_close(wrap(measure)(TRUTH, GUESS), expected, 1e-14)


def test_a_complex_scalar_series():
    assert_close(relative_error([3 + 4j, 1], [3 + 3j, 1]), [0.2, 0], 1e-14)
    assert_close(variation_error([1j, -1j], [1 + 1j, -1j]), 0.5**0.5, 1e-14)


def test_predicting_the_mean_scores_one_whatever_the_offset():
    truth = TRUTH + 1e6
    assert_close(variation_error(truth, np.tile(truth.mean(axis=0), (3, 1))), 1.0, 1e-12)


def test_a_truth_without_size_scores_zero_if_met_and_infinity_if_not():
    zeros = np.zeros((2, 2))
    assert time_average_error(zeros, [[0, 0], [0, 1]]).tolist() == [0, np.inf]
    assert variation_error(zeros + 3, zeros + 3) == 0
    assert variation_error(zeros + 3, zeros) == np.inf


@pytest.mark.parametrize("measure", [relative_error, variation_error])
@pytest.mark.parametrize("truth", [TRUTH, 0 * TRUTH])
def test_nan_in_a_prediction_is_not_hidden(measure, truth):
    assert np.isnan(measure(truth, np.nan * GUESS)).all()


def test_a_perfect_prediction_has_a_zero_gradient():
    gradient = jax.jit(jax.grad(variation_error, 1))(TRUTH, TRUTH)
    np.testing.assert_array_equal(gradient, 0)


@pytest.mark.parametrize("shapes", [((3, 1), (3,)), ((3, 2), (2, 3)), ((2, 3, 2), (2, 3, 2))])
def test_shapes_are_never_broadcast(shapes):
    with pytest.raises(ValueError, match="same shape"):
        relative_error(*map(np.ones, shapes))
