"""Masks, declared fill values and packing, undone so that a missing value is always NaN."""

import base64
import dataclasses
import warnings
from typing import Any

import numpy as np

_FILLS, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")


@dataclasses.dataclass(frozen=True, eq=False)
class Decoded:
    """An array that is decoded as it is indexed, by the CF conventions."""

    source: Any
    fills: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    # NetCDF 3 has signed integers only.
    unsigned: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> Any:
        return getattr(self.source, "chunks", None)

    @property
    def dtype(self) -> np.dtype:
        stored = _with_nan(self.source.dtype)
        return stored if (self.scale, self.offset) == (1, 0) else np.result_type(stored, float)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[(slice(None),) * self.ndim], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        stored = as_numpy(self.source[index])
        wraps = self.unsigned and stored.dtype.kind == "i"
        values = (stored.astype(f"u{stored.itemsize}") if wraps else stored).astype(self.dtype)
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        with np.errstate(over="ignore"):
            for fill in self.fills:
                # A fill value in double precision may stand for its rounding to single.
                code = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                values[stored == code] = np.nan
        return values


def decoded(array: Any) -> Any:
    """`array` itself, unless it has a mask, declares a fill value or is packed.

    Then the result has NaN for what is missing, and true values elsewhere. NumPy, Dask and xarray
    arrays stay of their kind, and others become `Decoded`. Nothing is read from disk.
    """
    if np.dtype(array.dtype).kind not in "fciu":
        return array
    if isinstance(array, np.ndarray):
        return as_numpy(array) if np.ma.is_masked(array) else array
    if hasattr(array, "dims") and hasattr(array, "coords"):
        return _labelled(array)
    if isinstance(getattr(array, "_meta", None), np.ma.MaskedArray):
        dtype = _with_nan(array.dtype)
        meta = np.empty((0,) * array.ndim, dtype)
        return array.map_blocks(lambda x: np.asarray(as_numpy(x), dtype), dtype=dtype, meta=meta)
    attributes = getattr(array, "attrs", {})
    fills = [x for name in _FILLS if name in attributes for x in _numbers(attributes, name)]
    # What HDF5 and Zarr give where nothing was written. Zero is their default, and a true value.
    unwritten = getattr(array, "fillvalue", getattr(array, "fill_value", None))
    if unwritten is not None and unwritten != 0:
        fills.append(unwritten)
    fills = [fill for fill in fills if not np.isnan(fill)]
    scale, offset = (
        _one_number(attributes, name) if name in attributes else default
        for name, default in zip(_PACKING, (1.0, 0.0), strict=True)
    )
    unsigned = "true" in str(attributes.get("_Unsigned")).lower()
    if not (fills or unsigned) and (scale, offset) == (1, 0):
        return array
    return Decoded(array, tuple(fills), scale, offset, unsigned)


def as_numpy(block: Any) -> np.ndarray:
    """With NaN where it is masked: `np.asarray` alone would uncover what lies under the mask."""
    block = block.compute() if hasattr(block, "compute") else block
    # Also if nothing is masked, so that all blocks of an array have one type.
    if np.ma.isMaskedArray(block):
        return np.asarray(np.ma.filled(block.astype(_with_nan(block.dtype), copy=False), np.nan))
    return np.asarray(block)


def _with_nan(dtype: Any) -> np.dtype:
    return np.dtype(dtype if np.dtype(dtype).kind in "fc" else float)


def _labelled(array: Any) -> Any:
    import xarray

    if array.chunks is not None and (plain := decoded(array.data)) is not array.data:
        array = array.copy(data=plain)
    if not {*_FILLS, *_PACKING, "_Unsigned"} & set(array.attrs):
        return array
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        alone = xarray.Dataset({"values": array.variable})
        found = xarray.decode_cf(alone, decode_times=False, decode_timedelta=False)
    return xarray.DataArray(found["values"].variable, array.coords, name=array.name)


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
