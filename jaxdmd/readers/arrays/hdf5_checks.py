"""Why an HDF5 dataset cannot be read. Where its source is missing, HDF5 itself gives zeros."""

import contextlib
import errno
import os
from typing import Any

import numpy as np

from ...data.masking import decoded
from .hdf5_gaps import with_gaps
from .limits import DEEPEST

# The registered numbers of the filters that are met most.
_FILTERS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32026: "Blosc2",
}
RESTORE = "Put the source back, or correct the link."
_INCOMPLETE = "has fewer of them than it should. Complete it, or leave it out."
_RAISE_LIMIT = "Allow more open files, with `ulimit -n`."


def dataset_defect(dataset: Any, within: tuple[Any, ...] = ()) -> str:
    """`within` are the virtual datasets that take their values from this one."""
    if not dataset.is_virtual:
        return missing_filter(dataset) or _short_raw_files(dataset)
    if dataset in within or len(within) > DEEPEST:
        return f"is made of itself, or of virtual datasets more than {DEEPEST} deep. {RESTORE}"
    sources: dict[tuple[str, str], list[Any]] = {}
    for mapping in (mappings := _mappings(dataset)):
        if not _is_pattern(mapping):
            sources.setdefault((mapping.file_name, mapping.dset_name), []).append(mapping)
    # HDF5 keeps all sources open, so they must fit together within the limit on open files.
    with contextlib.ExitStack() as closing:
        for (file, name), uses in sources.items():
            try:
                source = _source_file(dataset, file, closing)[name.replace("%%", "%")]
            except (OSError, KeyError) as error:
                remedy = _RAISE_LIMIT if getattr(error, "errno", 0) == errno.EMFILE else RESTORE
                defect = f"is missing or cannot be opened ({error}). {remedy}"
            else:
                defect = _source_defect(source, uses, dataset)
                defect = defect or dataset_defect(source, (*within, dataset))
            if defect:
                file = "the same file" if file == "." else file
                return f"takes values from {name!r} of {file}, which {defect}"
            # HDF5 opens a source at its first use. By then it could be gone, or out of reach.
            dataset[uses[0].vspace.get_select_bounds()[0]]
    return _unmapped(dataset, [mapping.vspace for mapping in mappings])


def unchecked(dataset: Any) -> bool:
    """Whether a virtual dataset has sources that only HDF5 can list."""
    return dataset.is_virtual and any(map(_is_pattern, _mappings(dataset)))


def missing_filter(dataset: Any) -> str:
    from h5py import h5z

    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index) for index in range(settings.get_nfilters())]
    if all(h5z.filter_avail(code) for code, *_ in filters):
        return ""
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401
    for code, _, _, name in filters:
        if not h5z.filter_avail(code) and not _is_readable(dataset):
            name = _FILTERS.get(code) or name.decode(errors="replace").partition(";")[0]
            return (
                f"is compressed with the HDF5 filter {code}{f' ({name})' * bool(name)}, which is "
                "not installed. Run `pip install hdf5plugin`, or save it with gzip compression."
            )
    return ""


def _is_readable(dataset: Any) -> bool:
    """A writer that lacked an optional filter has left it out of every chunk."""
    try:
        if dataset.id.get_num_chunks():
            dataset[dataset.id.get_chunk_info(0).chunk_offset]
    except OSError:
        return False
    return True


def _short_raw_files(dataset: Any) -> str:
    """Values may lie in plain binary files, past whose end HDF5 reads zeros."""
    left, folder = dataset.nbytes, os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    for name, offset, size in dataset.external or ():
        path, size = os.path.join(folder, name), min(size, left)
        if size and (not os.path.isfile(path) or os.path.getsize(path) < offset + size):
            return f"has its values in {path}, which is missing or cut short. {RESTORE}"
        left -= size
    return ""


def _mappings(dataset: Any) -> list[Any]:
    found = (
        x._replace(vspace=_clipped(x.vspace, dataset.shape)) for x in dataset.virtual_sources()
    )
    return [each for each in found if each.vspace.get_select_npoints()]


def _is_pattern(mapping: Any) -> bool:
    """A name with %b stands for as many sources as there are."""
    return "%b" in (mapping.file_name + mapping.dset_name).replace("%%", "")


def _clipped(space: Any, shape: tuple[int, ...]) -> Any:
    """A selection without an end, as far as the array goes now."""
    from h5py import h5s

    if not _is_unlimited(space):
        return space
    start, stride, count, block = space.get_regular_hyperslab()
    ends = zip(count, start, stride, shape, strict=True)
    count = tuple(max(-((a - n) // b), 0) if k == h5s.UNLIMITED else k for k, a, b, n in ends)
    block = tuple(n if k == h5s.UNLIMITED else k for k, n in zip(block, shape, strict=True))
    clipped = h5s.create_simple(shape)
    clipped.select_hyperslab(start, count, stride, block)
    clipped.select_hyperslab((0,) * len(shape), shape, op=h5s.SELECT_AND)
    return clipped


def _source_file(dataset: Any, name: str, closing: contextlib.ExitStack) -> Any:
    """The file that HDF5 finds, by its own order of search."""
    import h5py

    if name == ".":
        return dataset.file
    name, own = name.replace("%%", "%"), dataset.file.filename
    relative = os.path.basename(name) if os.path.isabs(name) else name
    prefix = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
    prefixes = [*os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep), prefix]
    folders = [
        *filter(None, prefixes),
        os.path.dirname(own),
        "",
        os.path.dirname(os.path.realpath(own)),
    ]
    for path in [name] * os.path.isabs(name) + [os.path.join(each, relative) for each in folders]:
        if os.path.isfile(path):
            return closing.enter_context(h5py.File(path, "r"))
    raise FileNotFoundError(f"it was looked for relative to {own}")


def _source_defect(source: Any, mappings: list[Any], virtual: Any) -> str:
    """A virtual dataset passes the stored numbers on, without what they mean."""
    from h5py import h5s

    if (shape := getattr(source, "shape", None)) is None:
        return f"is no array. {RESTORE}"
    for name in ("scale_factor", "add_offset", "_FillValue", "missing_value"):
        value = source.attrs.get(name, np.nan)
        # NaN, which alone differs from itself, needs no attribute to mean a missing value.
        if np.all(value == value) and not np.array_equal(value, virtual.attrs.get(name)):
            return f"has its own {name}. Give the virtual dataset the same, or unpack the source."
    gapped = None if _means_missing(source.fillvalue, virtual) else with_gaps(source)
    for space, _, _, part in mappings:
        if _is_unlimited(part):
            part = _clipped(part, shape)
            if part.get_select_npoints() < space.get_select_npoints():
                if _means_missing(virtual.fillvalue, virtual):
                    continue
                return _INCOMPLETE
        if part.get_select_type() == h5s.SEL_ALL:
            first, last = [0] * len(shape), [length - 1 for length in shape]
            holds = source.size >= space.get_select_npoints()
        else:
            first, last = part.get_select_bounds()
            holds = len(last) == len(shape) and all(np.less(last, shape))
        if not holds or (gapped and not gapped.is_written(first, last)):
            return _INCOMPLETE
    return ""


def _means_missing(value: Any, dataset: Any) -> bool:
    return bool(value != value or value in getattr(decoded(dataset, []), "fills", ()))


def _is_unlimited(space: Any) -> bool:
    from h5py import h5s

    regular = space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return regular and any(h5s.UNLIMITED in part for part in space.get_regular_hyperslab())


def _unmapped(dataset: Any, spaces: list[Any]) -> str:
    from h5py import h5s

    if _means_missing(fill := dataset.fillvalue, dataset):
        return ""
    if any(x.get_select_type() == h5s.SEL_ALL for x in spaces):
        return ""
    covered = h5s.create_simple(dataset.shape)
    covered.select_none()
    for space in spaces:
        if space.is_regular_hyperslab():
            start, stride, count, block = space.get_regular_hyperslab()
            covered.select_hyperslab(start, count, stride, block, h5s.SELECT_OR)
        else:
            for first, last in space.get_select_hyper_blocklist():
                covered.select_hyperslab(tuple(first), tuple(last - first + 1), op=h5s.SELECT_OR)
    if (gaps := dataset.size - covered.get_select_npoints()) <= 0:
        return ""
    return (
        f"is a virtual dataset in which {gaps} of {dataset.size} values have no source, and would "
        f"read as {fill}. Map them all, or create it with fillvalue=numpy.nan."
    )
