"""RBF interpolation on its own."""

import itertools
import warnings

import jax
import numpy as np
import optax
import pytest
from comparisons import assert_close, difference
from scipy.interpolate import CubicSpline, RBFInterpolator

from jaxdmd import RBF, AccuracyWarning, tune_rbf

SCIPY_NAMES = {
    "inverse_multiquadric": "inverse_multiquadric",
    "gaussian": "gaussian",
    "multiquadric": "multiquadric",
    "linear": "linear",
    "cubic": "cubic",
    "thin_plate": "thin_plate_spline",
}
every_kernel = pytest.mark.parametrize("kernel", SCIPY_NAMES)
POINTS = np.random.default_rng(1).uniform([1, 0.5], [4, 2], (20, 2))
QUERIES = np.random.default_rng(2).uniform([1, 0.5], [4, 2], (7, 2))


def function(x):
    return np.stack([np.sin(x[:, 0]) * x[:, -1], np.exp(-x[:, 0] * x[:, -1])], axis=1)


VALUES = function(POINTS)


@every_kernel
@pytest.mark.parametrize("smoothing", [0.0, 0.01])
@pytest.mark.parametrize("degree", [None, 2])
def test_agrees_with_scipy(kernel, smoothing, degree):
    rbf = RBF(kernel, 1.5, scale="none", smoothing=smoothing, degree=degree)
    reference = RBFInterpolator(
        POINTS, VALUES, None, smoothing, SCIPY_NAMES[kernel], epsilon=1.5, degree=rbf.degree
    )
    assert_close(rbf.fit(POINTS, VALUES)(QUERIES), reference(QUERIES), 1e-9)


@pytest.mark.filterwarnings("ignore:`degree` should not be below")
@pytest.mark.parametrize("kernel", ["inverse_multiquadric", "gaussian", "multiquadric", "linear"])
def test_agrees_with_scipy_without_a_tail(kernel):
    reference = RBFInterpolator(POINTS, VALUES, kernel=kernel, epsilon=1.5, degree=-1)
    found = RBF(kernel, 1.5, scale="none", degree=-1).fit(POINTS, VALUES)
    assert_close(found(QUERIES), reference(QUERIES), 1e-9)


@pytest.mark.parametrize("scale", ["linear", "log", ("log", "linear"), ("none", "log")])
def test_each_parameter_has_its_scale_and_shape_factor(scale):
    names, shapes = np.broadcast_to(scale, 2), np.array([2.0, 3.0])
    both = np.vstack([POINTS, QUERIES])
    both = np.where(names == "log", np.log(both), both)
    unit = shapes * both / np.where(names == "none", 1, np.ptp(both[:20], axis=0))
    reference = RBFInterpolator(unit[:20], VALUES, kernel="gaussian", epsilon=1, degree=0)
    found = RBF("gaussian", [2.0, 3.0], scale=scale).fit(POINTS, VALUES)
    assert_close(found(QUERIES), reference(unit[20:]), 1e-9)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_thin_plate_splines_solve_their_saddle_point_system(order):
    powers = [p for p in itertools.product(range(4), repeat=2) if sum(p) <= order // 2]

    def rows(x):
        r = np.linalg.norm(x[:, None] - POINTS[None], axis=2)
        tail = np.prod(x[:, None] ** np.array(powers)[None], axis=2)
        return np.hstack([r**order * np.log(r + (r == 0)), tail])

    top = rows(POINTS)
    system = np.vstack([top, np.pad(top[:, 20:].T, ((0, 0), (0, len(powers))))])
    weights = np.linalg.solve(system, np.pad(VALUES, ((0, len(powers)), (0, 0))))
    found = RBF("thin_plate", order=order, scale="none").fit(POINTS, VALUES)
    assert_close(found(QUERIES), rows(QUERIES) @ weights, 1e-8)


def test_one_parameter_gives_the_classical_splines():
    x, query = np.array([0.0, 0.3, 1.0, 1.4, 2.5, 3.0]), np.linspace(0, 3, 11)
    natural = CubicSpline(x, np.sin(x), bc_type="natural")
    assert_close(RBF("cubic").fit(x, np.sin(x))(query), natural(query), 1e-11)
    assert_close(RBF("linear").fit(x, np.sin(x))(query), np.interp(query, x, np.sin(x)), 1e-11)


@pytest.mark.parametrize("kernel", ["inverse_multiquadric", "gaussian", "multiquadric"])
@pytest.mark.parametrize("degree", [-1, 0])
def test_a_numerically_singular_matrix_still_interpolates(kernel, degree):
    x, query = np.linspace(0, 1, 40), np.linspace(0, 1, 101)
    assert np.linalg.cond(np.exp(-(np.subtract.outer(x, x) ** 2))) > 1e16
    found = RBF(kernel, 1.0, degree=degree).fit(x, np.sin(3 * x))
    assert_close(found(query), np.sin(3 * query), 1e-6)


@every_kernel
def test_points_that_nearly_coincide_do_no_harm(kernel):
    x, query = np.append(np.linspace(0, 1, 12), 1e-13), np.linspace(0, 1, 23)
    apart = RBF(kernel, 3.0).fit(x[:-1], np.sin(x[:-1]))
    assert_close(RBF(kernel, 3.0).fit(x, np.sin(x))(query), apart(query), 1e-4)


@every_kernel
def test_a_coordinate_that_never_varies_has_no_effect(kernel):
    padded, query = (np.pad(x, ((0, 0), (0, 1)), constant_values=7) for x in (POINTS, QUERIES))
    rbf = RBF(kernel, 3.0)
    assert_close(rbf.fit(padded, VALUES)(query), rbf.fit(POINTS, VALUES)(QUERIES), 1e-9)


def test_points_on_a_line_in_the_plane_are_interpolated_along_it():
    x, query = np.linspace(0, 1, 8), np.array([0.2, 0.77])
    found = RBF("cubic").fit(np.outer(x, [1, 2]), np.exp(x))(np.outer(query, [1, 2]))
    assert_close(found, CubicSpline(x, np.exp(x), bc_type="natural")(query), 1e-10)


def test_values_of_any_shape_and_complex_type_keep_both():
    values = (VALUES[:, :, None] * np.array([1, 1j, 2 - 1j])).reshape(20, 2, 3)
    found = RBF(shape=3.0).fit(POINTS, values)
    assert_close(found(POINTS[4]), values[4], 1e-10)
    assert_close(found(POINTS.reshape(4, 5, 2)), values.reshape(4, 5, 2, 3), 1e-10)
    assert found(np.zeros((0, 2))).shape == (0, 2, 3)


@every_kernel
def test_leave_one_out_equals_refitting(kernel):
    rbf = RBF(kernel, 1.5, scale="none")
    expected = [
        VALUES[k] - rbf.fit(np.delete(POINTS, k, 0), np.delete(VALUES, k, 0))(POINTS[k])
        for k in range(len(POINTS))
    ]
    assert_close(rbf.fit(POINTS, VALUES).leave_one_out_errors(), expected, 1e-8)


def test_leave_one_out_is_nan_where_the_tail_needs_the_point():
    assert np.isnan(RBF("cubic").fit([0.0, 1.0], [2.0, 3.0]).leave_one_out_errors()).all()


@every_kernel
def test_compiled_fit_has_the_right_value_and_gradient_at_a_centre(kernel):
    rbf, centre, direction = RBF(kernel, 3.0), POINTS[3], np.array([0.6, 0.8])
    compiled = jax.jit(jax.value_and_grad(lambda x, p, y: rbf.fit(p, y)(x)))
    value, gradient = compiled(centre, POINTS, VALUES[:, 0])
    eager = rbf.fit(POINTS, VALUES[:, 0])
    assert_close(value, VALUES[3, 0], 1e-9)
    slope = difference(lambda h: eager(centre + h * direction), 0.0, 1e-4)
    assert_close(np.asarray(gradient) @ direction, slope, 1e-6)


def test_vmap_over_right_hand_sides():
    rbf = RBF(shape=3.0)
    found = jax.jit(jax.vmap(lambda y: rbf.fit(POINTS, y)(QUERIES), 1, 1))(VALUES)
    assert_close(found, rbf.fit(POINTS, VALUES)(QUERIES), 1e-11)


def test_vmap_and_derivative_over_shape_factors():
    def interpolate(shape):
        return RBF("gaussian", shape).fit(POINTS, VALUES)(QUERIES)

    shapes = np.array([2.0, 3.0, 5.0])
    values, slopes = jax.jit(jax.vmap(lambda s: jax.jvp(interpolate, (s,), (1.0,))))(shapes)
    assert_close(values, [interpolate(shape) for shape in shapes], 1e-9)
    assert_close(slopes, [difference(interpolate, shape) for shape in shapes], 1e-6)


class TestTuning:
    points = np.random.default_rng(3).uniform(size=(40, 2))
    unseen = np.random.default_rng(4).uniform(0.1, 0.9, (50, 2))

    @staticmethod
    def ridge(x):
        return np.sin(9 * x[:, 0]) + 0.3 * x[:, 1]

    def error(self, rbf):
        found = rbf.fit(self.points, self.ridge(self.points))(self.unseen)
        return np.abs(found - self.ridge(self.unseen)).max()

    @pytest.mark.parametrize("optimizer", [None, optax.rmsprop(0.1)], ids=["default", "given"])
    def test_finds_the_direction_in_which_the_values_vary(self, optimizer):
        start = RBF("gaussian", 4.0, degree=-1)
        tuned = tune_rbf(self.points, self.ridge(self.points), start, optimizer=optimizer)
        assert (tuned.kernel, tuned.degree) == ("gaussian", -1)
        assert tuned.shape[0] > 3 * tuned.shape[1]
        assert self.error(tuned) < self.error(start) / 10

    def test_finds_a_log_scale(self):
        x, query = np.geomspace(1e-3, 1e3, 15), np.geomspace(2e-3, 500, 9)
        tuned = tune_rbf(x, np.sin(np.log(x) / 2))
        assert_close(tuned.fit(x, np.sin(np.log(x) / 2))(query), np.sin(np.log(query) / 2), 1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "quartic"}, "quartic.*Use one of.*gaussian"),
        ({"scale": ["linear", "sqrt"]}, "sqrt.*Use one of.*log"),
        ({"shape": 0.0}, "shape must be positive"),
        ({"shape": [1.0, np.nan]}, "shape must be positive"),
        ({"shape": "auto"}, "shape must be positive"),
        ({"smoothing": -1.0}, "smoothing must be zero or positive"),
        ({"smoothing": np.ones(20)}, "smoothing has shape.*one number"),
        ({"kernel": "thin_plate", "order": 3}, "odd"),
        ({"kernel": "cubic", "degree": 0}, "cubic.*at least 1"),
        ({"shape": [1.0, 2.0, 3.0]}, "2 parameter.*3 shape"),
        ({"degree": 5}, "Too few runs.*needs 21"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        RBF(**settings).fit(POINTS, VALUES)


@pytest.mark.parametrize(
    ("points", "values", "query", "message"),
    [
        ([1, 2, 3], [1, 2], 1, r"\(3,\) and values \(2,\)"),
        ([1, 2, 1], [1, 2, 3], 1, "repeated"),
        ([1, 2, 3], [1, np.inf, 3], 1, "Row 1 of values"),
        ([1, 0, 3], [1, 2, 3], 1, "run 1.*no logarithm"),
        ([1, 2j, 3], [1, 2, 3], 1, "points.*complex"),
        ([1, 2, 3], [1, 2, 3], 1j, "x.*complex"),
        ([[1, 2], [3, 4]], [1, 2], [1, 2, 3], r"x has shape \(3,\).*2 coordinate"),
    ],
)
def test_bad_data(points, values, query, message):
    with pytest.raises(ValueError, match=message):
        RBF(scale="log").fit(points, values)(query)


def test_an_interpolant_meets_its_values_or_warns():
    points = np.linspace(0, 10, 50)
    values = points + 4 * np.random.default_rng(0).normal(size=50)
    with pytest.warns(AccuracyWarning, match="misses its values.*Raise shape"):
        RBF("gaussian", 1.0, scale="none").fit(points, values)
    with warnings.catch_warnings(action="error"):
        assert_close(RBF("gaussian", 4.0, scale="none").fit(points, values)(points), values, 1e-9)
