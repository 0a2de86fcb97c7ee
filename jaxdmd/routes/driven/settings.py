"""The settings of one driven model."""

import dataclasses

import jax

from ...utils.checks import require_positive, whole_number

# Slots in a model's memory. More taps would each add a term for little gain.
MOST_TAPS, MOST_FILTERS, MOST_DEGREE = 32, 5, 5


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, repr=False)
class DrivenDMD:
    """DMD with control (Proctor, Brunton and Kutz, 2016), with a dictionary and a memory.

    The next state is a linear map of observables of the recent states, of the recent and the
    filtered controls, and of the parameters. `jaxdmd.fit` chooses whatever is left out.

    Args:
        rank: how many leading coordinates are stepped. The others are read off the observables.
        delays: how many past states are fed back. With 0 the controls alone give the state.
        taps: how many samples of the controls count, from the present one back; at most 32.
        filters: how many first-order filters of the controls give a slow memory; at most 5.
        integral: whether the controls' integral counts, as for a state of charge.
        start: whether the run's first state counts throughout.
        at_rest: whether the runs were at rest before their first state. If not, the hidden part of
            each start is fitted.
        degree: of the monomials in states and controls; 1 is linear, and 5 the most.
        fast_degree: the same without the integral and the start, which change slowly or never.
        control_affine: whether the recent controls enter the monomials only linearly.
        param_degree: of the polynomial in the parameters that multiplies each monomial.
        log_params: whether it takes the logarithm of those that are positive and vary widely.
        units: how many tanh observables are learned, beside the monomials.
        ridge: the weight of the penalty on the coefficients, beside the logarithm of the error.
        tolerance: the relative error that is not worth fitting, where the penalty takes over.
            Directions that the runs excite less than this decay.
        seed: of the units' first weights.
    """

    rank: int | None = None
    _: dataclasses.KW_ONLY
    delays: int | None = None
    taps: int | None = None
    filters: int | None = None
    integral: bool | None = None
    start: bool | None = None
    at_rest: bool | None = None
    degree: int | None = None
    fast_degree: int | None = None
    control_affine: bool | None = None
    param_degree: int | None = None
    log_params: bool | None = None
    units: int | None = None
    ridge: float | None = None
    tolerance: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        require_positive("ridge", self.ridge)
        require_positive("tolerance", self.tolerance)
        most = {"taps": MOST_TAPS, "filters": MOST_FILTERS, "degree": MOST_DEGREE}
        for name, value in self._given().items():
            if name in ("integral", "start", "at_rest", "control_affine", "log_params"):
                if value not in (True, False):
                    raise ValueError(f"{name} is {value!r}. Give True or False.")
                value = bool(value)
            elif name in ("ridge", "tolerance"):
                value = float(value)
            else:
                value = whole_number(
                    name, value, int(name in ("rank", "taps", "degree", "fast_degree"))
                )
            if value > most.get(name, value):
                raise ValueError(f"{name} is {value}. Give at most {most[name]}.")
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"DrivenDMD({', '.join(f'{k}={v!r}' for k, v in self._given().items())})"

    def _given(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclasses.dataclass(frozen=True)
class Structure:
    """A `DrivenDMD` that leaves nothing open. The defaults are where a search starts."""

    rank: int = 1
    delays: int = 1
    taps: int = 3
    filters: int = 0
    integral: bool = False
    start: bool = False
    at_rest: bool = False
    degree: int = 1
    fast_degree: int = MOST_DEGREE
    control_affine: bool = False
    param_degree: int = 1
    log_params: bool = False
    units: int = 0
    ridge: float = 1.0
    tolerance: float = 1e-7
    seed: int = 0

    @property
    def is_linear(self) -> bool:
        return self.degree == 1 and not self.units

    def public(self) -> DrivenDMD:
        return DrivenDMD(**vars(self))
