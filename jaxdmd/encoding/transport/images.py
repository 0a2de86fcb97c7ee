"""Blurring, slopes and shifts of fields on a lattice."""

import numpy as np
import scipy
from jaxtyping import Float

from .lattice import Lattice

# Images are blurred until noise gives less than this share of their squared slopes.
_NOISY = 0.05
# A blur wider than this share of the lattice leaves no features.
_WIDEST_BLUR = 1 / 16
# The median of a standard normal's absolute value.
_MEDIAN_DEVIATION = 0.6745


def blurred(
    images: Float[np.ndarray, "image *lattice component"], lattice: Lattice, width: float
) -> Float[np.ndarray, "image *lattice component"]:
    from scipy.ndimage import gaussian_filter1d

    for axis, wraps in enumerate(lattice.periodic, 1):
        images = gaussian_filter1d(images, width, axis, mode="wrap" if wraps else "reflect")
    return images


def slopes(
    images: Float[np.ndarray, "image *lattice component"], lattice: Lattice
) -> Float[np.ndarray, "image *lattice component dimension"]:
    """Zero off the mesh."""
    found = [
        (np.roll(images, -1, axis) - np.roll(images, 1, axis)) / 2
        if wraps
        else np.gradient(images, axis=axis)
        for axis, wraps in enumerate(lattice.periodic, 1)
    ]
    return np.stack(found, axis=-1) * (lattice.gaps == 0)[..., None, None]


def steepness(
    images: Float[np.ndarray, "image *lattice component"], lattice: Lattice
) -> Float[np.ndarray, "image point"]:
    """The squared slope."""
    return np.array([(slopes(x[None], lattice) ** 2).sum(axis=(-2, -1)).ravel() for x in images])


def blur_widths(lattice: Lattice) -> list[float]:
    """From one cell upwards. Less would let the lattice show in an estimated motion."""
    widest = max(_WIDEST_BLUR * max(lattice.shape), 1)
    return [2.0**power for power in range(int(np.log2(widest)) + 1)]


def robust_deviation(values: Float[np.ndarray, "..."]) -> float:
    """The standard deviation of normal values about 0, whatever a minority of others does."""
    return float(np.median(np.abs(values))) / _MEDIAN_DEVIATION


def least_blur(
    images: Float[np.ndarray, "image *lattice component"], lattice: Lattice
) -> tuple[float, float]:
    """The width at which features stand out from the noise, and the noise's steepness there."""
    order, axis = 4, 1 + int(np.argmax(lattice.shape))
    # Features are local, so the median of a high difference sees only the noise.
    level = robust_deviation(np.diff(images, order, axis)) / np.linalg.norm(np.poly(np.ones(order)))
    noise = level * np.random.default_rng(0).standard_normal(images[:1].shape)
    for width in blur_widths(lattice):
        floor, whole = (
            steepness(blurred(x, lattice, width), lattice).mean() for x in (noise, images)
        )
        if floor <= _NOISY * whole:
            break
    return width, float(floor)


def best_shift(
    before: Float[np.ndarray, "*lattice component"],
    after: Float[np.ndarray, "*lattice component"],
    lattice: Lattice,
) -> Float[np.ndarray, " dimension"]:
    """The whole cells by which `before` moves to where their slopes correlate best."""
    sizes = [
        size if wraps else scipy.fft.next_fast_len(2 * size, real=True)
        for size, wraps in zip(lattice.shape, lattice.periodic, strict=True)
    ]
    axes = range(len(sizes))
    first, second = (
        scipy.fft.rfftn(x, sizes, axes) for x in slopes(np.array([before, after]), lattice)
    )
    match = scipy.fft.irfftn((second * first.conj()).sum(axis=(-2, -1)), sizes, axes)
    half = np.array(sizes) // 2
    return (np.array(np.unravel_index(match.argmax(), sizes)) + half) % sizes - 1.0 * half
