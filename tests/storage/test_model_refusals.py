"""What cannot be saved or loaded gets an error that says why, and never a wrong number."""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import h5py
import jax
import numpy as np
import pytest
from problems import quick_fit, snapshots

import jaxdmd

KEPT = Path(__file__).parents[1] / "files" / "version1" / "kernel.h5"
TABLE = "model/surrogate/table"


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copyfile(KEPT, tmp_path / "model.h5"))


def assert_only_the_old_file_is_there(path):
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == KEPT.read_bytes()


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
def test_a_users_dictionary_cannot_be_saved(ring_model, route, path):
    with pytest.raises(ValueError, match="ExtendedDMD.*your function.*KernelDMD"):
        ring_model("extended", route).save(path)
    assert_only_the_old_file_is_there(path)


def test_a_users_subclass_is_not_saved_as_its_base(path):
    class Mine(jaxdmd.ExactDMD):
        pass

    with pytest.raises(ValueError, match="/model/dmd is a Mine.*built-in"):
        quick_fit(snapshots(), dmd=Mine(3)).save(path)


def test_a_traced_model_cannot_be_saved(ring_model, path):
    with pytest.raises(ValueError, match="under a JAX transformation"):
        jax.jit(lambda model: model.save(path))(ring_model())


def test_an_interrupted_save_leaves_the_old_file(ring_model, path, monkeypatch):
    write = h5py.Group.__setitem__

    def interrupted(group, name, array):
        if name.endswith("decoder/matrix"):
            raise KeyboardInterrupt
        write(group, name, array)

    monkeypatch.setattr(h5py.Group, "__setitem__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ring_model().save(path)
    assert_only_the_old_file_is_there(path)


def test_loading_needs_64_bit_mode():
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            jaxdmd.load(KEPT)
    finally:
        jax.config.update("jax_enable_x64", True)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file .*absent.h5"):
        jaxdmd.load(tmp_path / "absent.h5")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        jaxdmd.load(tmp_path)


@pytest.mark.parametrize("length", [0, 5, 8, 30, 2000, -1])
def test_a_truncated_file(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match="model.h5 is (empty or truncated|damaged).*again"):
        jaxdmd.load(path)


@pytest.mark.parametrize("content", [b"time,x\n0,1\n", pickle.dumps({"model": 1})])
def test_a_file_that_is_not_hdf5(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a jaxdmd model.*HDF5"):
        jaxdmd.load(path)


@pytest.mark.parametrize("attributes", [{}, {"format": np.arange(3)}, {"format": "other"}])
def test_hdf5_of_another_kind(path, attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
    with pytest.raises(ValueError, match="not a jaxdmd model.*another kind"):
        jaxdmd.load(path)


def test_saved_snapshots_are_not_a_model(path):
    snapshots().save(path)
    with pytest.raises(ValueError, match="holds Snapshots.*jaxdmd.fit"):
        jaxdmd.load(path)


def test_a_newer_file(path):
    with h5py.File(path, "r+") as file:
        file.attrs.update(format_version=99, written_by="jaxdmd 7.0")
    with pytest.raises(ValueError, match="version 99.*jaxdmd 7.0: upgrade"):
        jaxdmd.load(path)


def test_an_altered_array(path):
    with h5py.File(path, "r+") as file:
        file[TABLE][2, 9, 1] = np.nextafter(file[TABLE][2, 9, 1], 9)
    with pytest.raises(ValueError, match=f"damaged: the array /{TABLE} fails its checksum"):
        jaxdmd.load(path)


def test_an_altered_setting(path):
    path.write_bytes(path.read_bytes().replace(b'"rank": 6', b'"rank": 7'))
    with pytest.raises(ValueError, match="description fails its checksum"):
        jaxdmd.load(path)


def test_a_flipped_bit_is_an_error_or_changes_nothing(path):
    whole, (leaves, structure) = path.read_bytes(), jax.tree.flatten(jaxdmd.load(path))
    errors = 0
    for place in np.linspace(8, len(whole) - 1, 60).astype(int):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            found = jax.tree.flatten(jaxdmd.load(path))
        except ValueError as error:
            errors += "damaged" in str(error)
        else:
            assert found[1] == structure and all(map(np.array_equal, found[0], leaves))
    # The rest of the file is padding.
    assert errors > 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type": "extended_dmd"}, "no node of type 'extended_dmd'"),
        ({"colour": 1}, "lacks or adds the fields ..colour"),
        ({"rank": -1}, "rank must be"),
    ],
)
def test_a_description_outside_the_schema(path, change, message):
    with h5py.File(path, "r+") as file:
        tree = json.loads(file.pop("description")[()].tobytes())
        tree["dmd"] |= change
        text = json.dumps(tree).encode()
        file["description"] = np.frombuffer(text, np.uint8)
        file.attrs["description_sha256"] = hashlib.sha256(text).hexdigest()
    with pytest.raises(ValueError, match=message):
        jaxdmd.load(path)


def test_a_link_to_another_file_is_not_followed(path):
    other = shutil.copyfile(path, path.with_name("other.h5"))
    with h5py.File(path, "r+") as file:
        del file["model/surrogate"]
        file["model/surrogate"] = h5py.ExternalLink(str(other), "model/surrogate")
    with pytest.raises(ValueError, match="surrogate/bounds is missing"):
        jaxdmd.load(path)


def test_an_array_larger_than_the_file_is_not_allocated(path):
    with h5py.File(path, "r+") as file:
        del file[TABLE]
        file.create_dataset(TABLE, (10**6, 10**6), float)
    with pytest.raises(ValueError, match="table is not a plain"):
        jaxdmd.load(path)


@pytest.mark.parametrize(
    "layout",
    [
        {"shape": (10**6, 10**6), "compression": "gzip"},
        {
            "shape": (9, 9),
            "chunks": (10**4, 10**4),
            "maxshape": (None, None),
            "compression": "gzip",
        },
        {"shape": (9, 9), "compression": "lzf"},
    ],
    ids=["too large", "chunks too large", "another filter"],
)
def test_a_compressed_array_that_no_save_could_write_is_not_read(path, layout):
    with h5py.File(path, "r+") as file:
        del file[TABLE]
        file.create_dataset(TABLE, dtype=float, **layout)
    with pytest.raises(ValueError, match="table is not a plain"):
        jaxdmd.load(path)


def test_damage_in_a_compressed_array(ring_model, path):
    ring_model().save(path)
    with h5py.File(path) as file:
        chunk = file["model/surrogate/predictor/table"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 4
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is damaged"):
        jaxdmd.load(path)
