"""Masks, fill values, valid ranges and packing, undone so that a missing value is always NaN."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..utils.warnings import DataWarning, warn
from .conventions import (
    FILLS,
    PACKING,
    declared_fills,
    default_fills,
    is_netcdf,
    is_unsigned,
    packing,
    valid_range,
    without_sign,
)
from .fill_values import is_among, is_sampled_in_part, is_true_value, may_hold, sample

# With more of its distinct values outside a range, an array is no longer the one that it was for.
_STALE_SHARE = 0.1
# So many may be codes for gaps, however few the others are.
_CODES = 4
# In each remark on a range that blanks values.
BLANKED = "outside its valid range"


@dataclasses.dataclass(frozen=True, eq=False)
class Decoded:
    """An array that is decoded as it is indexed, by the CF conventions."""

    source: Any
    fills: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    # The least and the greatest true value.
    valid: tuple[Any, Any] | None = None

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
        return self.applied(as_numpy(self.source[index]))

    def applied(self, stored: np.ndarray) -> np.ndarray:
        """The true values of a block."""
        fills, dtype = self.fills, np.dtype(self.source.dtype)
        if self.unsigned and dtype.kind == "i":
            stored = np.where(stored < 0, stored + np.float64(256**dtype.itemsize), stored)
            fills = tuple(without_sign(x, dtype) for x in fills)
        values = stored.astype(self.dtype)
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        with np.errstate(over="ignore"):
            for fill in fills:
                # A fill value in double precision may stand for its rounding to single.
                code = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                values[stored == code] = np.nan
        if self.valid:
            values[_outside(values, self.valid)] = np.nan
        return values


def decoded(array: Any, remarks: list[str] | None = None) -> Any:
    """`array` itself, unless it has a mask, declares a fill value or a valid range, or is packed.

    Then the result has NaN for what is missing, and true values elsewhere. NumPy, Dask and xarray
    arrays stay of their kind, and others become `Decoded`. Only a sample is read from disk, and
    only to settle a doubt. What was assumed is added to `remarks`, or else told in a warning.
    """
    if remarks is None:
        values = decoded(array, remarks := [])
        for remark in remarks:
            warn(f"An array {remark}", DataWarning)
        return values
    if np.dtype(array.dtype).kind not in "fciu":
        return array
    if isinstance(array, np.ndarray):
        return as_numpy(array) if np.ma.is_masked(array) else array
    if hasattr(array, "dims") and hasattr(array, "coords"):
        return _within_limits(_unpacked(array), remarks)
    if isinstance(getattr(array, "_meta", None), np.ma.MaskedArray):
        return _mapped(array, lambda x: np.asarray(as_numpy(x), _with_nan(x.dtype)))
    attributes, stored = getattr(array, "attrs", {}), np.dtype(array.dtype)
    fills = tuple(fill for fill in _fills(array, attributes, remarks) if not np.isnan(fill))
    found = Decoded(array, fills, *packing(attributes), is_unsigned(attributes))
    if bounds := valid_range(attributes, stored, remarks):
        with np.errstate(over="ignore"):
            unpacked = np.array(bounds, _with_nan(stored)).astype(found.dtype)
            unpacked = unpacked * found.scale + found.offset
        seen = sample(found)
        valid = _chosen(bounds, unpacked, seen, _may_be_unpacked(bounds, stored, attributes))
        found = dataclasses.replace(found, valid=_unless_stale(valid, array, seen, remarks))
    plain = not (fills or found.unsigned or found.valid) and (found.scale, found.offset) == (1, 0)
    return array if plain else found


def as_numpy(block: Any) -> np.ndarray:
    """With NaN where it is masked: `np.asarray` alone would uncover what lies under the mask."""
    block = block.compute() if hasattr(block, "compute") else block
    # Also if nothing is masked, so that all blocks of an array have one type.
    if np.ma.isMaskedArray(block):
        return np.asarray(np.ma.filled(block.astype(_with_nan(block.dtype), copy=False), np.nan))
    return np.asarray(block)


def _with_nan(dtype: Any) -> np.dtype:
    return np.dtype(dtype if np.dtype(dtype).kind in "fc" else float)


def _fills(array: Any, attributes: Any, remarks: list[str]) -> list[Any]:
    fills, stored, netcdf = declared_fills(attributes), np.dtype(array.dtype), is_netcdf(array)
    fills += default_fills(attributes, stored) if netcdf else []
    # What HDF5 and Zarr give where nothing was written. Zero is their default, and a true value.
    own = getattr(array, "fillvalue", getattr(array, "fill_value", None))
    if own is None or own == 0 or own in fills:
        return fills
    byte = netcdf and stored.itemsize == 1 and "_FillValue" not in attributes
    if not (byte or is_true_value(own, array)):
        return [*fills, own]
    if may_hold(own, array):
        remarks.append(
            f"has the fill value {own:g}, which was taken as a true value. If it marks missing "
            "ones, declare it in the attribute missing_value."
        )
    return fills


def _may_be_unpacked(bounds: tuple[Any, Any], stored: np.dtype, attributes: Any) -> bool:
    """Against CF, some archives give the range of packed integers in true values."""
    real = any(np.isfinite(x) and isinstance(x, float | np.floating) for x in bounds)
    return real and stored.kind in "iu" and packing(attributes) != (1, 0)


def _chosen(bounds: Any, unpacked: Any, seen: np.ndarray, doubtful: bool) -> tuple[Any, Any]:
    """The valid range in true values: `unpacked`, unless `bounds` fit the values far better."""
    unpacked = tuple(np.sort(unpacked))
    if not doubtful:
        return unpacked
    fitting = [np.sum(~_outside(seen, each)) for each in (bounds, unpacked)]
    return bounds if fitting[0] > 2 * fitting[1] else unpacked


def _unless_stale(
    valid: tuple[Any, Any], array: Any, seen: np.ndarray, remarks: list[str], changed: bool = False
) -> tuple[Any, Any] | None:
    """An array keeps its range through arithmetic, and so does the file that it is saved in."""
    outside, span = np.sum(_outside(seen, valid)), f"{valid[0]:g} to {valid[1]:g}"
    if changed or outside > max(_CODES if outside < len(seen) else 1, _STALE_SHARE * len(seen)):
        remarks.append(
            f"does not suit its valid range, {span}, as after a change of unit or a join of files. "
            "The range was not applied: if it holds, mask the values with xarray's `where`."
        )
        return None
    if outside or is_sampled_in_part(array):
        remarks.append(
            f"{'has' if outside else 'may have'} values {BLANKED}, {span}, which count as missing. "
            "If they are true, remove the attribute valid_range, valid_min or valid_max."
        )
    return valid


def _outside(values: np.ndarray, bounds: tuple[Any, Any]) -> np.ndarray:
    return (values < bounds[0]) | (values > bounds[1])


def _mapped(array: Any, function: Callable[[Any], np.ndarray]) -> Any:
    dtype = _with_nan(array.dtype)
    meta = np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(function, dtype=dtype, meta=meta)


def _unpacked(array: Any) -> Any:
    """What `xarray.open_dataset` does unless it is told `mask_and_scale=False`."""
    import xarray

    if array.chunks is not None and (plain := decoded(array.data)) is not array.data:
        array = array.copy(data=plain)
    if not {*FILLS, *PACKING, "_Unsigned"} & set(array.attrs):
        return array
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        alone = xarray.Dataset({"values": array.variable})
        found = xarray.decode_cf(alone, decode_times=False, decode_timedelta=False)
    unpacked = xarray.DataArray(found["values"].variable, array.coords, name=array.name)
    unpacked.encoding = found["values"].encoding
    return unpacked


def _within_limits(array: Any, remarks: list[str]) -> Any:
    """xarray applies neither a valid range nor a default fill value."""
    from xarray.core import indexing

    def unpacked(numbers: Any) -> np.ndarray:
        # In xarray's own steps and precision, so that equal numbers stay equal.
        with np.errstate(over="ignore"):
            values = np.array(numbers, _with_nan(array.dtype))
            values *= np.ravel(encoding.get("scale_factor", 1))[0]
            values += np.ravel(encoding.get("add_offset", 0))[0]
        return values

    encoding = array.encoding
    # Arithmetic drops the encoding. Only Zarr's has `chunks`.
    as_stored = "dtype" in encoding
    stored = np.dtype(encoding.get("dtype", array.dtype))
    fills = default_fills(encoding, stored) if as_stored and "chunks" not in encoding else []
    masked = Decoded(array.variable, tuple(unpacked(fills)))
    if bounds := valid_range(encoding | array.attrs, stored, remarks):
        seen = sample(masked)
        valid = _chosen(bounds, unpacked(bounds), seen, _may_be_unpacked(bounds, stored, encoding))
        changed = _looks_changed(seen, valid, stored, encoding)
        masked = dataclasses.replace(
            masked, valid=_unless_stale(valid, array, seen, remarks, changed)
        )
    if not (masked.fills or masked.valid):
        return array
    if array.chunks is None:
        return array.copy(deep=False, data=indexing.LazilyIndexedArray(_backend(masked)))
    # Each task would otherwise carry the whole array along.
    alone = dataclasses.replace(masked, source=np.empty(0, array.dtype))
    return array.copy(deep=False, data=_mapped(array.data, alone.applied))


def _looks_changed(
    seen: np.ndarray, valid: tuple[Any, Any], stored: np.dtype, encoding: Any
) -> bool:
    """The encoding outlives a change in place, and a join keeps that of the first file."""
    if stored.kind in "iu":
        scale, offset = packing(encoding)
        steps = (seen.astype(float) - offset) / scale
        rounding = np.finfo(seen.dtype).eps * (np.abs(seen / scale) + 2 * np.abs(steps))
        return bool(np.any(np.abs(steps - np.round(steps)) > rounding))
    # Codes lie apart, where true values go on across the bound.
    inside = seen[~_outside(seen, valid)]
    nearest = [*seen[seen < valid[0]][-1:], *seen[seen > valid[1]][:1]]
    return any(is_among(value, inside) for value in nearest)


def _backend(values: Decoded) -> Any:
    """`values` in the form that xarray asks of its own readers."""
    from xarray.backends import BackendArray
    from xarray.core import indexing

    class Lazy(BackendArray):
        shape, dtype = values.shape, values.dtype

        def __getitem__(self, key: Any) -> np.ndarray:
            support = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, support, values.__getitem__)

        def __reduce__(self) -> tuple[Any, ...]:
            return _backend, (values,)

    return Lazy()
