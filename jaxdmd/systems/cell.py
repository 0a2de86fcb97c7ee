"""The constants of the lithium-ion cell, which `Battery` and its equations share."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from . import materials
from .constants import FARADAY, GAS_CONSTANT
from .system import System

Curve = Callable[[Array], Array]


def _as_radii(radii: Any) -> tuple[Any, ...]:
    return tuple(radii) if np.iterable(radii) else (radii,)


class Cell(System):
    soc: float = 0.5
    refine: int = eqx.field(default=1, static=True)
    frequency: float = 1.0
    amplitude: float = 4.0
    bias: float = 0.0

    temperature: float = 298.0
    alpha: float = 0.5
    faraday: float = FARADAY
    gas_constant: float = GAS_CONSTANT

    electrolyte_concentration: float = 1200.0
    electrolyte_diffusivity: float = 2.6e-10
    electrolyte_conductivity: Curve = eqx.field(
        default=materials.electrolyte_conductivity, static=True
    )
    transference: float = 0.37

    anode_thickness: float = 50e-6
    anode_porosity: float = 0.33
    anode_tortuosity: float = 3.67
    anode_solid_fraction: float = 0.58
    anode_conductivity: float = 100.0
    anode_diffusivity: float = 2e-16
    anode_capacitance: float = 0.2
    anode_rate_constant: float = 1.38e-4
    anode_max_concentration: float = 16100.0
    anode_empty: float = 0.126  # stoichiometry at soc = 0
    anode_full: float = 0.676
    anode_potential: Curve = eqx.field(default=materials.anode_potential, static=True)
    anode_radii: tuple[float, ...] = eqx.field(
        default=(0.4e-6, 0.7e-6, 1.0e-6, 1.3e-6, 1.6e-6), converter=_as_radii
    )
    weibull_scale: float = 9.064e5
    weibull_shape: float = 4.0

    separator_thickness: float = 26.4e-6
    separator_porosity: float = 0.5
    separator_tortuosity: float = 1.4

    cathode_thickness: float = 25.4e-6
    cathode_porosity: float = 0.33
    cathode_tortuosity: float = 3.67
    cathode_solid_fraction: float = 0.5
    cathode_conductivity: float = 10.0
    cathode_diffusivity: float = 3.7e-16
    cathode_capacitance: float = 0.2
    cathode_rate_constant: float = 0.64e-4
    cathode_max_concentration: float = 23900.0
    cathode_empty: float = 0.936
    cathode_full: float = 0.442
    cathode_potential: Curve = eqx.field(default=materials.cathode_potential, static=True)
    cathode_radius: float = 1e-6
