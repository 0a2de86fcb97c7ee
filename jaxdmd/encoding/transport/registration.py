"""Matching one image to a template, by Levenberg and Marquardt's method."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...numerics.backend import Array
from ...numerics.compiling import quick_jit
from ...numerics.least_squares import Linearised, minimise
from ...utils.pytree import pytree, static
from .images import blurred, slopes, steepness
from .lattice import Lattice
from .motion import Motion, motions_of
from .spline import evaluate

# The template is compared at no more points than this, where its slope, spread over some cells,
# passes a share of the largest.
_MOST_POINTS, _SPREAD, _FLAT = 2048, 2.0, 0.003
# The weight of the first guess, beside the template's. It decides where a feature is out of sight.
_INERTIA = 1e-4
# An image with less than this share of the template's squared contrast is blank.
_BLANK = 1e-8
# Points count less within this many cells of the mesh's edge, where blurring distorts.
_EDGE = 2.0
# A step is the last if it is below the tolerance, or this share of what stays unexplained.
_MOST_STEPS, _TOLERANCE, _OF_UNEXPLAINED = 30, 1e-8, 1e-4


@pytree
class Template:
    points: Float[Array, "point dimension"]
    # With unit norm about their mean.
    values: Float[Array, "point component"]
    # The displacement of each point by each mode, in units that change the values by about 1.
    modes: Float[Array, "point dimension mode"]
    # The norm that was divided out.
    contrast: Any
    periodic: tuple[bool, ...] = static()

    def with_modes(self, count: int) -> "Template":
        """The others become zero, so that one compiled program serves every degree."""
        return dataclasses.replace(
            self, modes=self.modes * (np.arange(self.modes.shape[2]) < count)
        )


def template_of(
    image: Float[np.ndarray, "*lattice component"], lattice: Lattice, noise: float
) -> tuple[Template, list[Motion]]:
    """Also the motions of each degree, in the template's units."""
    steep = steepness(image[None], lattice).reshape(1, *lattice.shape, 1)
    near = np.sqrt(np.maximum(blurred(steep, lattice, _SPREAD).ravel() - 2 * noise, 0))
    near = near if near.any() else np.sqrt(steep.ravel())
    rows = np.flatnonzero((near > _FLAT * near.max()) & (lattice.gaps.ravel() == 0))
    if len(rows) > _MOST_POINTS:
        odds = np.sqrt(near[rows])
        rows = np.random.default_rng(0).choice(rows, _MOST_POINTS, False, odds / odds.sum())
    points, values = lattice.points()[rows], image.reshape(-1, image.shape[-1])[rows]
    values = values - values.mean(axis=0)
    contrast = np.linalg.norm(values)
    gradient = slopes(image[None], lattice).reshape(-1, values.shape[1], points.shape[1])[rows]
    motions = motions_of(points, gradient / contrast, lattice.periodic)
    modes = np.einsum("pt,mtd->pdm", motions[-1].terms(points), motions[-1].modes)
    return Template(points, values / contrast, modes, contrast, lattice.periodic), motions


def visibility(
    template: Template, amounts: Float[np.ndarray, " mode"], lattice: Lattice
) -> Float[np.ndarray, " point"]:
    """From 1 on the mesh to 0 off it, smoothly."""
    positions: Any = template.points + template.modes @ amounts
    depths = np.minimum(positions, np.array(lattice.shape) - 1 - positions)
    depths = np.where(
        np.array(lattice.periodic) | (np.array(lattice.shape) < 4 * _EDGE), np.inf, depths
    )
    depth = np.minimum(depths.min(axis=1), _EDGE) - lattice.outside(positions) * _EDGE
    return np.sin(np.pi / 2 * np.clip(depth / _EDGE, 0, 1)) ** 2


@quick_jit
def register(
    template: Template,
    spline: Float[Array, "*lattice component"],
    guess: Float[Array, " mode"],
    weights: Float[Array, " point"],
) -> tuple[Float[Array, " mode"], Float[Array, ""]]:
    """The amounts of the modes, and the share of the template's square that the moved image leaves
    unexplained. A gain and offsets are free, so a feature may grow or fade."""
    dimension, identity = template.points.shape[1], jnp.eye(len(guess))

    def centred(values: Any) -> Any:
        mean = jnp.tensordot(weights**2, values, 1) / (weights @ weights + 1e-300)
        weighted = (values - mean[None]) * weights.reshape(-1, *[1] * (values.ndim - 1))
        return weighted.reshape(-1, *values.shape[2:])

    target = centred(template.values)

    def linearised(amounts: Any) -> Linearised:
        positions = template.points + template.modes @ amounts
        values, slope = jax.linearize(
            lambda x: evaluate(spline, x, template.periodic) / template.contrast, positions
        )
        gradient = jax.vmap(slope)(jnp.eye(dimension)[:, None] + 0 * positions[None])
        moved = centred(values)
        changes = centred((gradient.transpose(1, 2, 0)[..., None] * template.modes[:, None]).sum(2))
        square = moved @ moved + _BLANK
        gain = jnp.maximum(moved @ target, 0) / square
        residual = target - gain * moved
        jacobian = gain * (changes - jnp.outer(moved, moved @ changes) / square)
        pull = _INERTIA * (guess - amounts)
        cost = residual @ residual + pull @ (guess - amounts)
        normal = jacobian.T @ jacobian + _INERTIA * identity
        return Linearised(cost, normal, jacobian.T @ residual + pull)

    def is_worth_trying(step: Any, cost: Any) -> Any:
        return step @ step > _TOLERANCE**2 + _OF_UNEXPLAINED**2 * cost

    return minimise(jnp, linearised, guess, _MOST_STEPS, is_worth_trying)
