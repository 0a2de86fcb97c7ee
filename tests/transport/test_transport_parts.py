"""Splines, lattices and displacements, against SciPy and closed forms."""

import numpy as np
import pytest
from comparisons import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates
from scipy.stats import qmc

from jaxdmd.encoding.transport.images import best_shift
from jaxdmd.encoding.transport.lattice import lattice_over, lattice_points
from jaxdmd.encoding.transport.registration import register, template_of, visibility
from jaxdmd.encoding.transport.spline import coefficients, evaluate, spline_degree

SHAPES = st.lists(st.integers(7, 11), min_size=1, max_size=3).map(tuple)
SEEDS = st.integers(0, 99)
T = np.linspace(0, 1, 21)[:, None]
X = np.linspace(0, 1, 41)[None]


@given(SHAPES, st.booleans(), SEEDS)
def test_splines_are_those_of_scipy(shape, wraps, seed):
    rng, periodic = np.random.default_rng(seed), (wraps,) * len(shape)
    image = rng.normal(size=shape)
    positions = rng.uniform(0, np.array(shape) - 1, (20, len(shape))) * (3 if wraps else 1)
    spline = coefficients(image[None, ..., None], periodic)[0]
    mode, order = "grid-wrap" if wraps else "mirror", spline_degree(len(shape))
    expected = map_coordinates(image, positions.T, order=order, mode=mode)
    assert_close(evaluate(spline, positions, periodic)[:, 0], expected, 1e-9)


@given(SHAPES, SEEDS)
def test_a_grid_in_any_order_and_units_keeps_its_values(shape, seed):
    rng = np.random.default_rng(seed)
    image, order = rng.normal(size=shape), rng.permutation(np.prod(shape))
    sites = (lattice_points(shape) * rng.uniform(0.1, 10, len(shape)) - 3).astype(np.float32)
    found = lattice_over(sites[order].astype(float)).images(image.reshape(1, -1, 1)[:, order])
    np.testing.assert_array_equal(found[0, ..., 0], image)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_scattered_nodes_give_a_quadratic_exactly(dimension):
    lattice = lattice_over(qmc.Halton(dimension, seed=0).random(600))

    def bowl(x):
        return ((x - 2) ** 2).sum(axis=1)

    found = lattice.images(bowl(lattice.sites)[None, :, None]).ravel()
    inner = np.all(np.abs(lattice.points() / (np.array(lattice.shape) - 1) - 0.5) < 0.35, axis=1)
    assert_close(found[inner], bowl(lattice.points())[inner], 1e-6)


def test_a_tilted_plane_has_two_dimensions():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert len(lattice_over(lattice_points((12, 9)) @ turn[:2]).shape) == 2


@pytest.mark.parametrize(
    ("values", "period"),
    [
        (np.exp(3 * np.cos(2 * np.pi * (X - T))), 40),
        (np.exp(3 * np.cos(2 * np.pi * (X * 40 / 41 - T))), 41),
        (np.exp(3 * np.cos(2 * np.pi * (0.7 * X - T))), None),
        (np.tanh((X - 0.2 - 0.5 * T) / 0.05), None),
        (np.tanh((np.abs(X - 0.5) - 0.1 - 0.2 * T) / 0.02), None),
        (np.exp(-(((X - 0.3 - 0.4 * T) / 0.05) ** 2)) + T, None),
        (np.sin(9 * (X - 0.5) ** 2 - 6 * T), None),
    ],
    ids=["repeated end", "ring", "open", "front", "two fronts", "rising level", "mirror"],
)
def test_only_edges_that_pass_a_feature_on_are_joined(values, period):
    lattice = lattice_over(X.T).with_seams(values[..., None])
    assert (lattice.periodic, lattice.shape) == ((period is not None,), (period or 41,))


def test_a_shifted_stretched_and_faded_spot_is_found():
    lattice, shift = lattice_over(lattice_points((48, 40))), np.array([9.3, -4.6])
    points, centre = lattice.points(), np.array([[18.0, 22.0]])

    def spot(middle, width):
        return np.exp(-(((points - middle) / width) ** 2).sum(axis=1)).reshape(48, 40, 1)

    before, after = spot(centre, 3.0), 0.5 * spot(centre + shift, 3.6) + 2
    assert_close(rough := best_shift(before, after, lattice), shift.round(), 0)
    template, (shifts, stretches, *_) = template_of(before, lattice, 0.0)
    count, guess = len(stretches.modes), np.zeros(template.modes.shape[2])
    guess[:2] = np.linalg.solve(shifts.modes[:, 0].T, rough)
    spline, seen = (
        coefficients(after[None], lattice.periodic)[0],
        visibility(template, guess, lattice),
    )
    amounts = np.asarray(register(template.with_modes(count), spline, guess, seen)[0])[:count]
    moved = stretches.forward(template.points, amounts)
    assert_close(moved, centre + shift + 1.2 * (template.points - centre), 1e-3)
    assert_close(stretches.backward(moved, amounts), template.points, 1e-10)
