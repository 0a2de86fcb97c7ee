"""The three numerical examples of Sun et al., shared by the demo and the reproduction."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.snapshots import Snapshots
from ..dmd import AbstractDMD, ExactDMD, KernelDMD
from ..fitting import fit, fit_paper
from ..metrics import relative_error
from ..model import Model
from ..rbf import RBF
from ..systems import Battery, Ferrocyanide, FitzHughNagumo, System

Outputs = Float[np.ndarray, "point time output"]


class Reported(NamedTuple):
    """The paper's errors, as shares of the peak, for the worst test parameter and output."""

    average: float
    maximum: float
    # The maximum is that of the parameters that the paper plots.
    shown_only: bool = False


@dataclasses.dataclass(frozen=True)
class Study:
    """A system, the runs to train and test on, and the settings of the paper's method.

    Attributes:
        shown: the test parameters that the paper plots.
        times: the times to predict at a parameter; training sees the first `seen` of them.
        printed_dmd: the variant and rank that the paper names.
        rbf, dmd: the mended settings, which `benchmarks/paper/search.py` validates.
        has_offset: the output's peak is far above its swing, which flatters the paper's measure.
    """

    name: str
    title: str
    system: System
    unit: str
    params: Float[np.ndarray, " run"]
    test_params: tuple[float, ...]
    shown: tuple[float, float]
    times: Callable[[float], Float[np.ndarray, " time"]]
    seen: int
    printed_dmd: AbstractDMD
    rbf: RBF
    dmd: AbstractDMD
    reported: Reported
    clock: str = "physical"
    has_offset: bool = False

    def window(self, mu: float) -> Float[np.ndarray, " time"]:
        return self.times(mu)[: self.seen]

    @property
    def until(self) -> list[float]:
        return [self.times(mu)[-1] for mu in self.params]

    @property
    def shown_indices(self) -> list[int]:
        return [self.test_params.index(mu) for mu in self.shown]

    @property
    def output_channels(self) -> list[int]:
        return [self.system.fields[name].start for name in self.system.output_names]

    @property
    def maximum_at(self) -> str:
        return " at {:g} and {:g}".format(*self.shown) if self.reported.shown_only else ""

    @property
    def scale(self) -> str:
        """On which the training parameters are evenly spaced."""
        return "linear" if np.allclose(np.diff(self.params, 2), 0) else "log"

    def snapshots(self) -> Snapshots:
        return self.system.snapshots(self.params, [self.window(mu) for mu in self.params])

    def fit_tuned(self, data: Snapshots) -> Model:
        return fit(data, self.until)

    def fit_paper(
        self, data: Snapshots, rbf: RBF | None = None, dmd: AbstractDMD | None = None
    ) -> Model:
        """The paper's method, with the mended settings unless others are given."""
        rbf, dmd = self.rbf if rbf is None else rbf, self.dmd if dmd is None else dmd
        return fit_paper(data, self.until, rbf=rbf, dmd=dmd, clock=self.clock)

    def outputs_of(self, model: Model) -> Model:
        return model.select(self.output_channels)

    def describe(self, mu: float) -> str:
        return f"{self.system.param_names[0]} = {mu:.7g} {self.unit}".strip()


def errors(truth: Outputs, predicted: Outputs, of_swing: bool = False) -> Outputs:
    """At each time, relative to the run's peak as in the paper, or to half its range."""
    if of_swing:
        return np.abs(truth - predicted) / (np.ptp(truth, axis=1, keepdims=True) / 2)
    return np.array([relative_error(*pair) for pair in zip(truth, predicted, strict=True)])


def score(study: Study, truth: Outputs, predicted: Outputs) -> tuple[float, float]:
    """The time-average and the maximum error, taken as the paper takes them."""
    values = errors(truth, predicted)
    shown = values[study.shown_indices] if study.reported.shown_only else values
    return float(values.mean(axis=1).max()), float(shown.max())


def fitzhugh_nagumo(small: bool = False) -> Study:
    rate = 20 if small else 100
    return Study(
        name="fitzhugh-nagumo",
        title="FitzHugh-Nagumo",
        system=FitzHughNagumo(length=1.0, nodes=32) if small else FitzHughNagumo(),
        unit="",
        params=np.linspace(0.02, 0.03, 6 if small else 15),
        test_params=(0.021, 0.0225, 0.024, 0.0245, 0.0252, 0.027, 0.0275, 0.029),
        shown=(0.0225, 0.0275),
        times=lambda _: np.linspace(0, 10, 10 * rate + 1),
        seen=8 * rate + 1,
        printed_dmd=KernelDMD(),
        rbf=RBF(degree=-1),
        dmd=KernelDMD(
            48 if small else 144,
            relative_width=0.1,
            delays=2,
            lag=rate,
            skip=0.25,
            affine=True,
            stabilize=True,
        ),
        reported=Reported(1e-2, 3.5e-2, shown_only=True),
    )


def ferrocyanide(small: bool = False) -> Study:
    rate = 20 if small else 100
    return Study(
        name="ferrocyanide",
        title="Ferrocyanide",
        system=Ferrocyanide(nodes=16) if small else Ferrocyanide(),
        unit="rpm",
        params=np.linspace(500, 5000, 8 if small else 20),
        test_params=(600, 800, 1000, 1500, 2000, 2500, 3000, 3500, 4000, 4800),
        shown=(1000, 4800),
        times=lambda _: np.linspace(0, 10, 10 * rate + 1),
        seen=5 * rate + 1,
        printed_dmd=KernelDMD(tolerance=0.005),
        rbf=RBF(degree=-1),
        dmd=KernelDMD(tolerance=0.005),
        reported=Reported(7e-3, 5e-2),
    )


def battery(small: bool = False) -> Study:
    samples = 16 if small else 50
    return Study(
        name="battery",
        title="Battery",
        system=Battery(),
        unit="Hz",
        params=np.logspace(-2, 4, 30 if small else 100),
        test_params=(0.025, 0.1, 0.271, 1, 2.239, 3.69, 10, 100, 1000, 3689.776),
        shown=(0.025, 3.69),
        times=lambda frequency: np.asarray(Battery.time_grid(frequency, 10, samples)),
        seen=5 * samples + 1,
        printed_dmd=ExactDMD(14),
        rbf=RBF(degree=-1, scale="log"),
        dmd=ExactDMD(14, affine=True, skip=0.25),
        reported=Reported(7e-5, 3e-4),
        clock="window",
        has_offset=True,
    )


# Each takes `small`, which coarsens the mesh, the times and the training parameters.
STUDIES: dict[str, Callable[[bool], Study]] = {
    "fitzhugh-nagumo": fitzhugh_nagumo,
    "ferrocyanide": ferrocyanide,
    "battery": battery,
}
