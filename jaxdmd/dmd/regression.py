"""The regression that all variants share: from a lifted run to the maps of its features."""

from typing import NamedTuple

from jaxtyping import Bool, Inexact

from ..numerics.backend import EPS, Array, adjoint, frozen, namespace, squared
from .subspace import Decomposition, decompose

# Below these shares of the run's size, a singular value is rounding: by SVD, and by a Gram matrix.
_FLOOR, _GRAM_FLOOR = 50 * EPS, 1e-7


class Moments(NamedTuple):
    """The normal equations, in features of which the last may be a constant.

    The features of a lower rank are among them, so one set serves all ranks.
    """

    used: Bool[Array, " rank"]
    # The products of the features with themselves, and with those of the next snapshots.
    gram: Inexact[Array, "rank rank"]
    shifted: Inexact[Array, "rank rank"]
    # Their products with the states, and with the next states.
    current: Inexact[Array, "rank channel"]
    following: Inexact[Array, "rank channel"]
    last: Inexact[Array, " rank"]


class Maps(NamedTuple):
    """From the features to the next features, to the state, and to the next state."""

    operator: Inexact[Array, "rank rank"]
    readout: Inexact[Array, "rank channel"]
    advance: Inexact[Array, "rank channel"]


class Features(NamedTuple):
    """They are `lifted @ directions + offset`."""

    directions: Inexact[Array, "lifted rank"]
    offset: Inexact[Array, " rank"]


def decomposed(
    values: Inexact[Array, "time lifted"], affine: bool, by_gram: bool
) -> tuple[Inexact[Array, " lifted"], Decomposition]:
    """The centre of a lifted run, and the decomposition about it."""
    before = values[:-1]
    centre = before.sum(axis=0) * (affine / len(before))
    size = namespace(values).sqrt(frozen(squared(before).sum()))
    floor = (_GRAM_FLOOR if by_gram else _FLOOR) * size
    return centre, decompose(before - centre[None], floor, by_gram)


def moments_of(
    values: Inexact[Array, "time lifted"],
    states: Inexact[Array, "time channel"],
    centre: Inexact[Array, " lifted"],
    leading: tuple[Inexact[Array, "lifted rank"], Bool[Array, " rank"]],
    affine: bool,
) -> tuple[Features, Moments]:
    xp, (directions, used) = namespace(values, leading), leading
    features, offset = (values - centre[None]) @ directions, -centre @ directions
    if affine:
        level = (len(values) - 1.0) ** -0.5
        features = xp.concatenate([features, xp.full((len(features), 1), level)], axis=1)
        directions = xp.concatenate([directions, xp.zeros((len(directions), 1))], axis=1)
        offset, used = xp.append(offset, level), xp.append(used, True)
    before = features[:-1]
    rights = before, features[1:], states[:-1], states[1:]
    gram, shifted, current, following = (adjoint(before) @ right for right in rights)
    moments = Moments(used, gram, shifted, current, following, features[-1])
    return Features(directions, offset), moments


def solved(moments: Moments) -> Maps:
    # The features are orthonormal up to rounding, so the normal equations lose nothing.
    xp = namespace(moments)
    inverse = xp.linalg.inv(moments.gram + xp.diag(1.0 * ~moments.used))
    return Maps(inverse @ moments.shifted, inverse @ moments.current, inverse @ moments.following)
