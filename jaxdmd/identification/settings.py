"""The settings of the models that are identified from all runs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..utils.checks import whole_number

MOST_DEGREE = 5


class _Settings:
    """What is None is left to the search."""

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self._given().items())
        return f"{type(self).__name__}({given})"

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def _check(self, flags: tuple[str, ...], **ranges: tuple[int, float]) -> None:
        for name, value in self._given().items():
            if name in flags:
                if value not in (True, False):
                    raise ValueError(f"{name} is {value!r}. Give True or False.")
                value = bool(value)
            elif (
                name in ranges
                and (value := whole_number(name, value, ranges[name][0])) > ranges[name][1]
            ):
                raise ValueError(f"{name} is {value}. Give at most {ranges[name][1]}.")
            object.__setattr__(self, name, value)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, repr=False)
class GeneratorDMD(_Settings):
    """A vector field in continuous time: the Koopman generator (Klus et al., 2020) on the state.

    The slope is a linear map of a dictionary of the state and the controls, times one of the
    parameters. `jaxdmd.fit` chooses whatever is left out.

    Args:
        rank: how many leading coordinates are integrated. The others are read off the dictionary.
        order: 2 adds the rate of each coordinate as a hidden state, as for a measured position.
        degree: of the monomials in states and controls; 1 is linear, and 5 the most.
        param_degree: of the polynomial in the parameters that multiplies each monomial; at most 5.
        angles: whether the sine and cosine of each channel, in radians, enter the monomials.
        friction: whether the sign of each channel, and of its rate, is a term. This and `angles`
            need at most 6 real channels, at full rank.
        control_affine: whether the controls are only added, and enter no product.
    """

    rank: int | None = None
    _: dataclasses.KW_ONLY
    order: int | None = None
    degree: int | None = None
    param_degree: int | None = None
    angles: bool | None = None
    friction: bool | None = None
    control_affine: bool | None = None

    def __post_init__(self) -> None:
        degrees = {"degree": (1, MOST_DEGREE), "param_degree": (0, MOST_DEGREE)}
        self._check(
            ("angles", "friction", "control_affine"), rank=(1, np.inf), order=(1, 2), **degrees
        )


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, repr=False)
class SubspaceDMD(_Settings):
    """Hidden linear states that the controls drive, found by subspace identification.

    The state is read off them by weights that depend on the parameters. `jaxdmd.fit` chooses
    whatever is left out. `dmd=[(first, second)]` gives each of two to four fields its own model.

    Args:
        rank: the number of poles. With 0 they are a fixed ladder of decays instead.
        dead_times: of each control, in steps.
        degrees: the highest power of each control that drives the states.
        integral_degree: of the polynomial in a control's integral that multiplies each weight.
        output_degree: of a polynomial in the linear model's outputs.
        param_degree: of the polynomial in the parameters that multiplies each weight.
        at_rest: whether the runs were at rest before they began. If not, each start is fitted.
        transient: whether they share a motion that their controls do not cause.
        joint: among the models of several fields, whether this one learns from all fields and
            not from its own alone. Fields with equal joint settings share one model.
    """

    rank: int | None = None
    _: dataclasses.KW_ONLY
    dead_times: Sequence[int] | None = None
    degrees: Sequence[int] | None = None
    integral_degree: int | None = None
    output_degree: int | None = None
    param_degree: int | None = None
    at_rest: bool | None = None
    transient: bool | None = None
    joint: bool | None = None

    def __post_init__(self) -> None:
        ranges = {"output_degree": (1, MOST_DEGREE)}
        ranges |= dict.fromkeys(("integral_degree", "param_degree"), (0, MOST_DEGREE))
        self._check(("at_rest", "transient", "joint"), rank=(0, np.inf), **ranges)
        for name, least in {"dead_times": 0, "degrees": 1}.items():
            if (values := getattr(self, name)) is not None:
                whole = tuple(whole_number(name, x, least) for x in np.ravel(values).tolist())
                object.__setattr__(self, name, whole)
