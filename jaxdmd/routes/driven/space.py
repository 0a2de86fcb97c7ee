"""The structures that a search may try on some runs: where it starts, and where it can go."""

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from .records import Records
from .settings import MOST_DEGREE, MOST_FILTERS, MOST_TAPS, Structure

# The values that each setting steps through, in the order in which the settings are tried.
LADDERS: dict[str, tuple[Any, ...]] = {
    "ridge": (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0),
    "param_degree": tuple(range(MOST_DEGREE + 1)),
    "log_params": (False, True),
    "at_rest": (False, True),
    "delays": (1, 2, 3, 4, 6),
    "rank": (1, 2, 3, 4, 6, 8, 10, 12, 16, 24),
    "tolerance": (1e-7, 1e-6, 1e-5, 1e-4, 1e-3),
    "taps": (1, 2, 3, 5, 8, 16, MOST_TAPS),
    "control_affine": (False, True),
    "fast_degree": (1, 2, 3),
    "degree": (2, 3, 4, MOST_DEGREE),
    "filters": (0, 3, MOST_FILTERS),
    "integral": (False, True),
    "start": (False, True),
    "units": (8, 16),
}
_NONLINEAR: tuple[dict[str, Any], ...] = (
    {"degree": 3, "control_affine": True},
    {"degree": 3},
    {"degree": 2},
    {"units": 8, "ridge": 0.01},
)
# A few states have room for a high degree, and a field is most often quadratic.
_OF_FEW: dict[str, Any] = {"degree": MOST_DEGREE, "control_affine": True}
_OF_MANY: dict[str, Any] = {"degree": 2, "control_affine": True}
# For short or noisy runs, which a polynomial under the first ridge fits too closely.
_STRONG_RIDGE = 100.0
# Starts that differ by less than this share of the variation may differ by noise alone.
_VARIED = 0.1
# Up to so many coordinates all are stepped at first; of more, those above this share.
_FEW, _FIRST_RANK, _MATTERS = 4, 12, 1e-4
# Monomials of more coordinates are too many, and so many need a tolerance.
_NONLINEAR_RANK, _FIRST_TOLERANCE = 6, 1e-5
# A history takes at most this share of a usual run.
_OF_A_RUN = 0.25


@dataclasses.dataclass(frozen=True)
class Space:
    records: Records
    given: dict[str, Any]

    def __post_init__(self) -> None:
        if self.given.get("delays", 0) > self._most_delays:
            raise ValueError(
                f"delays is {self.given['delays']}, but runs of this length bear at most "
                f"{self._most_delays}. Give fewer, or longer runs."
            )

    @property
    def _most_delays(self) -> int:
        return max(int(_OF_A_RUN * np.median(self.records.lengths)), 1)

    def first(self) -> Structure:
        sizes = self.records.basis.sizes
        # Noise gives many coordinates of about the same size.
        least = max(_MATTERS, 2 * np.median(sizes) * (len(sizes) > 2 * _FIRST_RANK))
        rank = len(sizes) if len(sizes) <= _FEW else np.clip((sizes > least).sum(), 2, _FIRST_RANK)
        # One sensor seldom shows the whole state.
        delays = self.given.get("delays", 2 if rank == 1 else 1)
        return Structure(
            int(rank),
            delays,
            taps=delays + 2,
            # Runs that all begin alike have most often been left alone before.
            at_rest=len(self.records) > 1 and not self._starts_vary(),
            param_degree=1 + (len(self.records.groups) > _FEW),
            log_params="log" in self.records.scaling.scales,
            tolerance=_FIRST_TOLERANCE if rank > _FEW else Structure.tolerance,
        )

    def nonlinear(self, linear: Structure) -> list[list[Structure]]:
        """Rounds of starts, once the best linear structure is known. The likeliest come first."""
        first, linear = (
            replace(x, rank=min(x.rank, _NONLINEAR_RANK))
            for x in (self.allowed(self.first()), linear)
        )
        first = replace(first, param_degree=min(first.param_degree, max(linear.param_degree, 1)))
        has_few = first.rank * first.delays < _FEW
        return [
            [replace(first, **_NONLINEAR[1] if has_few else _OF_MANY)],
            [replace(first, **change) for change in (*[_OF_FEW] * has_few, *_NONLINEAR)],
            [replace(first, **change, ridge=_STRONG_RIDGE) for change in _NONLINEAR[:3]],
            [replace(linear, **change) for change in _NONLINEAR],
        ]

    def neighbours(self, structure: Structure, name: str) -> list[Structure]:
        controls, records = bool(self.records.controls.size), self.records
        applies = {
            "delays": structure.delays > 0,
            "log_params": "log" in records.scalings[1].scales and len(records) > 2,
            "at_rest": structure.delays > 1 and len(records) > 1,
            "tolerance": structure.rank > _FEW,
            "ridge": not structure.is_linear,
            "fast_degree": structure.degree > 2 and structure.fast_degree < MOST_DEGREE,
            "control_affine": controls and structure.degree > 1 and structure.delays > 0,
            "degree": structure.degree > 1,
            "units": structure.units > 0,
            "start": len(records) > _FEW and self._starts_vary(),
        } | dict.fromkeys(("taps", "filters", "integral"), controls)
        if not applies.get(name, True):
            return []
        ladder, now = LADDERS[name], getattr(structure, name)
        values = [x for x in ladder if x < now][-1:] + [x for x in ladder if x > now][:1]
        # A dead time shows only once the taps span it.
        values += [MOST_TAPS] * (name == "taps" and structure.is_linear)
        found = [replace(structure, **{name: x}) for x in values]
        if name == "delays":
            # Each further delay needs another tap.
            return [replace(x, taps=max(x.taps + x.delays - now, 1)) for x in found]
        return found

    def allowed(self, structure: Structure) -> Structure:
        """With what was given, and within what the runs have."""
        structure, records = replace(structure, **self.given), self.records
        if not records.controls.size:
            structure = replace(structure, taps=1, filters=0, integral=False, control_affine=False)
        return replace(
            structure,
            rank=min(structure.rank, records.states.shape[1]),
            delays=self.given.get("delays", min(structure.delays, self._most_delays)),
            taps=min(structure.taps, MOST_TAPS),
            param_degree=min(structure.param_degree, sum(records.highest_powers)),
        )

    def _starts_vary(self) -> bool:
        return bool(self.records.starts.var(axis=0) @ self.records.basis.sizes**2 > _VARIED**2)
