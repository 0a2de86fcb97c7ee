"""Vectors and tensors from a format that holds scalars, such as `disp_x` and `stress_xy`."""

from collections.abc import Sequence

# The endings of the components in VTK's order, the largest kind first.
_KINDS = [
    endings.split()
    for endings in (
        "xx xy xz yx yy yz zx zy zz",
        "xx yy zz xy yz xz",
        "xx yy zz xy yz zx",
        "x y z",
        "x y",
    )
]


def grouped(names: Sequence[str]) -> dict[str, list[int | None]]:
    """For each array, the positions of its components in `names`. None stands for zeros."""
    left = {name: number for number, name in enumerate(names) if name}
    groups: dict[str, list[int | None]] = {}
    for endings in _KINDS:
        for name in list(left):
            stem, spell = name[: -len(endings[0])], str.upper if name[-1].isupper() else str.lower
            parts, whole = [stem + spell(ending) for ending in endings], stem.rstrip("_ ")
            # `stress_xx` and `stress_xy` of a plane tensor are no vector `stress_x`.
            in_tensor = all(stem[:-1] + spell(ending) in names for ending in ("xx", "yy"))
            is_free = whole and whole not in names and whole not in groups
            if name == parts[0] and left.keys() >= set(parts) and is_free and not in_tensor:
                # ParaView takes only three components for a vector.
                groups[whole] = [*map(left.pop, parts), *[None] * (3 - len(parts))]
    groups |= {name: [number] for name, number in left.items()}
    return dict(sorted(groups.items(), key=lambda item: item[1][0] or 0))
