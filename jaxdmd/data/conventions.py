"""What an array's attributes declare, by the conventions of NetCDF and CF."""

import base64
from typing import Any

import numpy as np

FILLS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
_RANGES = ("valid_range", "valid_min", "valid_max")
# What NetCDF holds where nothing was written. Bytes have too few values to spare one.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 1.875 * 2.0**122,
    "f8": 1.875 * 2.0**122,
}


def is_netcdf(dataset: Any) -> bool:
    """Whether an HDF5 dataset is a variable of NetCDF."""
    marks = {*getattr(dataset, "attrs", ()), *getattr(getattr(dataset, "file", None), "attrs", ())}
    return bool(marks & {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"})


def is_unsigned(attributes: Any) -> bool:
    """NetCDF 3 has signed integers only."""
    return "true" in str(attributes.get("_Unsigned")).lower()


def declared_fills(attributes: Any) -> list[Any]:
    return [x for name in FILLS if name in attributes for x in _numbers(attributes, name)]


def default_fills(attributes: Any, stored: np.dtype) -> list[Any]:
    """That of a NetCDF variable, if it has one."""
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    # Read without its sign, the default would lie in the middle of the values.
    if fill is None or attributes.get("_FillValue") is not None or is_unsigned(attributes):
        return []
    return [fill]


def packing(attributes: Any) -> tuple[float, float]:
    """The scale and the offset."""
    scale, offset = (
        _one_number(attributes, name) if name in attributes else default
        for name, default in zip(PACKING, (1.0, 0.0), strict=True)
    )
    return scale, offset


def valid_range(attributes: Any, stored: np.dtype, remarks: list[str]) -> tuple[Any, Any] | None:
    """The least and the greatest valid value, as they are stored."""
    given = [name for name in _RANGES if name in attributes]
    if not given or stored.kind == "c":
        return None
    try:
        if "valid_range" in given:
            low, high = _numbers(attributes, "valid_range")
        else:
            [low] = _numbers(attributes, "valid_min") if "valid_min" in given else [-np.inf]
            [high] = _numbers(attributes, "valid_max") if "valid_max" in given else [np.inf]
    except ValueError:
        low, high = np.inf, -np.inf
    if stored.kind == "i" and is_unsigned(attributes):
        low, high = (without_sign(bound, stored) for bound in (low, high))
    if low > high:
        remarks.append(f"has a {given[0]} that gives no range of numbers. It was not applied.")
        return None
    return low, high


def without_sign(number: Any, stored: np.dtype) -> Any:
    """What a number of a signed type stands for in an array that is `_Unsigned`."""
    return int(number) + 256**stored.itemsize if -np.inf < number < 0 else number


def _numbers(attributes: Any, name: str) -> list[Any]:
    value = attributes[name]
    if value is None:
        return []
    try:
        if isinstance(value, str) and value.endswith("="):
            # As xarray writes a float into Zarr's JSON.
            value = np.frombuffer(base64.b64decode(value), "<f8")
        values = np.ravel(value)
        return list(values if values.dtype.kind in "fiu" else values.astype(float))
    except (TypeError, ValueError):
        raise ValueError(
            f"An array's attribute {name} is {value!r:.60}, not a number. Correct or remove it."
        ) from None


def _one_number(attributes: Any, name: str) -> float:
    values = _numbers(attributes, name)
    if len(values) != 1 or not np.isfinite(values[0]):
        raise ValueError(
            f"An array's attribute {name} is {attributes[name]!r:.60}. Give it one finite number, "
            "or unpack the array yourself."
        )
    return float(values[0])
