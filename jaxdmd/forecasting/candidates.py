"""The forecasters worth a backtest, sized to the data."""

import dataclasses
from typing import Any

from ..dmd import AbstractDMD, ExactDMD, KernelDMD, OptimizedDMD

# Variants that differ in rank, stabilisation or stepping alone, and so share one factorisation.
Family = list[AbstractDMD]

_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_SKIPS = (0.0, 0.25, 0.5)
_WIDTHS = (0.1, 0.3, 1.0, 3.0)
# A wide kernel sees only the leading coordinates, so that it depends on how the fields are scaled.
# This narrower one, with short delays, also tells the stages of a sharp cycle apart.
_NARROW: dict[str, Any] = {"relative_width": 0.5, "relift": True}
# The most columns that delays may add up to.
_COLUMNS = 256


def _ranks(length: int, most: int = _RANKS[-1]) -> list[int]:
    return [rank for rank in _RANKS if rank <= min(most, max(length - 2, 1))]


def spread_delays(span: int, channels: int, columns: int = _COLUMNS) -> dict[str, Any]:
    """As many delays as fit, spread over about `span` steps."""
    lag = max(-(-span // max(columns // channels - 1, 2)), 1)
    return {"delays": span // lag + 1, "lag": lag}


def _unique(families: list[Family]) -> list[Family]:
    return list({repr(family[0]): family for family in families if family}.values())


def _skips(length: int) -> list[tuple[float, int]]:
    kept = [(skip, length - int(skip * length)) for skip in _SKIPS]
    return [(skip, rest) for skip, rest in kept if rest >= 12 or skip == 0]


def linear_families(length: int, channels: int) -> list[Family]:
    families: list[Family] = []
    for skip, rest in _skips(length):
        for span in (0, rest // 12, rest // 3):
            delays = spread_delays(span, channels)
            families.append(
                [
                    ExactDMD(rank, skip=skip, affine=True, stabilize=stabilize, **delays)
                    for rank in _ranks(rest - span, channels * delays["delays"] * 3 // 2)
                    for stabilize in (True, False)
                ]
            )
    return _unique(families)


def optimized_families(length: int, channels: int) -> list[Family]:
    families: list[Family] = []
    for skip, rest in _skips(length):
        delays = spread_delays(rest // 3, channels, _COLUMNS // 2)
        families.append(
            [
                OptimizedDMD(rank, skip=skip, affine=True, stabilize=True, iterations=12, **delays)
                for rank in _ranks(rest // 3, 16)
            ]
        )
    return families


def kernel_families(length: int, channels: int) -> list[Family]:
    families: list[Family] = []
    for skip, rest in _skips(length)[:2]:
        base = KernelDMD(skip=skip, affine=True)
        for span in (0, rest // 12):
            delays = spread_delays(span, channels, 8)
            ranks = [rank for rank in _ranks(rest - span)[::-1][::2] if rank >= 8]
            for width in _WIDTHS[1:]:
                stepping: Any = {"relift": True} if width >= 1 else {"stabilize": True}
                dmd = dataclasses.replace(base, relative_width=width, **delays, **stepping)
                families.append([dataclasses.replace(dmd, rank=rank) for rank in ranks])
        span = rest // 30
        dmd = dataclasses.replace(base, **_NARROW, **spread_delays(span, channels, 8))
        most = _ranks(rest - span)[-1]
        families += [[dataclasses.replace(dmd, rank=most, balance=x)] for x in (True, False)]
    return _unique(families)


def is_complete(dmd: AbstractDMD) -> bool:
    return not (_lacks_rank(dmd) or _lacks_width(dmd))


def _lacks_rank(dmd: AbstractDMD) -> bool:
    return dmd.rank is None and dmd.tolerance is None


def _lacks_width(dmd: AbstractDMD) -> bool:
    if not isinstance(dmd, KernelDMD):
        return False
    return dmd.kernel == "gaussian" and dmd.width is None and dmd.relative_width is None


def completions(dmd: AbstractDMD, length: int) -> list[Family]:
    """`dmd` with each width and rank that it leaves out."""
    widths: Any = (
        [{"relative_width": w} for w in (0.03, *_WIDTHS, 10.0)] if _lacks_width(dmd) else [{}]
    )
    most = 32 if isinstance(dmd, OptimizedDMD) else _RANKS[-1]
    ranks: Any = [{"rank": rank} for rank in _ranks(length + 1, most)] if _lacks_rank(dmd) else [{}]
    return [[dataclasses.replace(dmd, **width, **rank) for rank in ranks] for width in widths]
