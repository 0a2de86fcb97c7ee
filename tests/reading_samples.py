"""Known runs, and the means to write and check them."""

import warnings

import h5py
import numpy as np

import jaxdmd

PARAMS = np.array([0.5, 1.0, 2.0])
TIMES = np.arange(5) * 0.25
STATES = np.round(np.random.default_rng(0).uniform(-4, 4, (3, 5, 2)), 4)


def read(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jaxdmd.DataWarning)
        return jaxdmd.read(source, **options)


def assert_runs(data, params=PARAMS, times=TIMES, states=STATES):
    np.testing.assert_array_equal(data.params, np.reshape(params, (len(states), -1)))
    for run, expected in enumerate(states):
        own = times[run] if np.ndim(times[0]) else times
        np.testing.assert_array_equal(data.run_times(run), own)
        np.testing.assert_array_equal(data.run_states(run), expected)


def rows(run, separator=",", spelling=str):
    table = np.column_stack([TIMES, STATES[run]]).tolist()
    return "".join(separator.join(map(spelling, row)) + "\n" for row in table)


def write_runs(folder, content):
    """One file a run, from a function of its index. Gives the pattern of their names."""
    for run, rate in enumerate(PARAMS):
        text = content(run)
        (folder / f"run_{rate:g}.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "run_{rate}.csv"


def read_one(folder, text, **options):
    (folder / "one_1.csv").write_text(text, encoding="utf-8")
    return read(folder / "one_{k}.csv", **options)


def save_v73(path, variables):
    """As MATLAB does: a dict is a struct, and an array of objects a cell array."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                store(node, key, item)
        elif value.dtype == object:
            pool = group.file.require_group("#refs#")
            items = [store(pool, str(len(pool)), item).ref for item in value]
            node, kind = group.create_dataset(name, (len(items), 1), h5py.ref_dtype), "cell"
            node[:, 0] = items
        else:
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            if array.dtype.kind == "c":
                array = array.view([("real", float), ("imag", float)])
            node, kind = group.create_dataset(name, data=array), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "rb+") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
