"""The six radial kernels, as functions of the squared distance.

Signs are chosen so that each is positive definite on the complement of its polynomial tail.
"""

from typing import Any

from jaxtyping import Float

from ..numerics.backend import Array, namespace

SHAPED = ("inverse_multiquadric", "gaussian", "multiquadric")
KERNELS = (*SHAPED, "linear", "cubic", "thin_plate")


def least_degree(kernel: str, order: int) -> int:
    """The polynomial tail without which the kernel's system may have no solution."""
    return {"cubic": 1, "thin_plate": order // 2}.get(kernel, -1)


def evaluate(
    kernel: str, order: int, has_tail: Any, squares: Float[Array, "..."]
) -> Float[Array, "..."]:
    xp = namespace(squares)
    if kernel in SHAPED:
        # A tail absorbs the value at zero; leaving it out keeps the digits of a flat kernel.
        at_zero = 1.0 - has_tail
        if kernel == "gaussian":
            return xp.expm1(-squares) + at_zero
        root = xp.sqrt(1 + squares)
        if kernel == "multiquadric":
            return -squares / (1 + root) - at_zero
        return at_zero - squares / (root * (1 + root))
    # The inner `where` keeps derivatives finite at zero distance.
    safe = xp.where(squares == 0, 1.0, squares)
    if kernel == "thin_plate":
        values = (-1) ** (order // 2 + 1) * safe ** (order // 2) * xp.log(safe) / 2
    else:
        values = xp.sqrt(safe) * (safe if kernel == "cubic" else -1)
    return xp.where(squares == 0, 0.0, values)
