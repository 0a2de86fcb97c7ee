"""The format's promise: its names are deliberate, and every version opens for good.

The files in `tests/files` are never to be regenerated: they stand for those that users hold.
"""

import dataclasses
import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from model_answers import answers
from printouts import shown

import jaxdmd
from jaxdmd.model.schema import file_format

FORMAT = file_format(jaxdmd.Model)
SCHEMA = FORMAT[max(FORMAT)]
CLASSES = {name: node.build for name, node in SCHEMA.items()}
FIELDS = {name: node.fields for name, node in SCHEMA.items()}
PAGE = Path(__file__).parents[2] / "docs" / "model-file.md"
FILES = Path(__file__).parents[1] / "files"
VERSION_1 = FILES / "version1"


def stored_nodes(version=1):
    nodes = {}
    for path in (FILES / f"version{version}").glob("*.h5"):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == version
            text = file["description"][()].tobytes()
        json.loads(text, object_hook=lambda x: nodes.setdefault(x.pop("type"), set()).update(x))
    return nodes


@pytest.mark.parametrize("node", CLASSES)
def test_the_schema_names_every_field_of_its_class(node):
    kind = CLASSES[node]
    attributes = getattr(kind, "_fields", None) or [x.name for x in dataclasses.fields(kind)]
    assert sorted(FIELDS[node].values()) == sorted(attributes), (
        "See 'Changing the format' in docs/model-file.md"
    )


def test_the_schema_has_every_variant_that_holds_no_code():
    exported = [getattr(jaxdmd, name) for name in jaxdmd.__all__ if name.endswith("DMD")]
    assert set(exported) - set(CLASSES.values()) == {jaxdmd.AbstractDMD, jaxdmd.ExtendedDMD}


def test_the_page_lists_the_schema():
    section = PAGE.read_text(encoding="utf-8").split("## Node types")[1].split("\n## ")[0]
    listed, node = {}, None
    for name, fields in re.findall(r"^\| (?:`(\w+)` )?\| (`[^|]*)\|", section, re.MULTILINE):
        node = name or node
        listed.setdefault(node, set()).update(re.findall(r"`(\w+)`", fields))
    values = {"array": stored_nodes()["array"], "float": {"value"}}
    assert listed == values | {node: set(fields) for node, fields in FIELDS.items()}


@pytest.mark.parametrize("version", FORMAT)
def test_the_kept_files_hold_every_node_type(version):
    stored = stored_nodes(version)
    assert set(stored) - {"array", "float"} == set(FORMAT[version])
    for name, node in FORMAT[version].items():
        # An older version shares some nodes with the newest, without what was added to them.
        added = node.optional if version < max(FORMAT) else set()
        assert stored[name] | added == set(node.fields), name


@pytest.mark.parametrize(
    "path", sorted(FILES.glob("version*/*.h5")), ids=lambda x: f"{x.parent.name}-{x.stem}"
)
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
@pytest.mark.slow
def test_a_kept_file_gives_the_answers_that_it_gave(path):
    model = jaxdmd.load(path)
    with np.load(path.with_suffix(".npz")) as expected:
        given = {k.removeprefix("given_"): x for k, x in expected.items() if k.startswith("given_")}
        found = answers(model.with_controls(**given) if given else model)
        # The tolerances leave room for other processors and libraries.
        close = 1e-5 if expected["predict"].dtype == np.float32 else 1e-7
        for key in ("mus", "times", "predict", "sweep", "error_estimate"):
            np.testing.assert_allclose(found[key], expected[key], 10 * close, close, err_msg=key)
        eigenvalues = [np.sort_complex(x["eigenvalues"].round(9)) for x in (found, expected)]
        np.testing.assert_allclose(*eigenvalues, atol=1e-6)
        for key in expected:
            if key.startswith("validation_"):
                value = getattr(model.validation, key.removeprefix("validation_"))
                # Loading may add a note.
                value = value[: len(expected[key])] if key.endswith("notes") else value
                np.testing.assert_array_equal(value, expected[key])


def test_version_1_keeps_its_labels_and_settings():
    model = jaxdmd.load(VERSION_1 / "committee.h5")
    assert (model.route, model.clock, model.param_names) == ("forecast_first", "window", ("rate",))
    assert model.fields == {"u": slice(0, 3), "θ": slice(3, 5)}
    assert model.select("θ").channel_names == ("θ1", "θ2")
    assert model.rbf == jaxdmd.RBF("gaussian", 1.0, scale="log")
    assert model.dmd == (
        jaxdmd.ExactDMD(3, affine=True),
        jaxdmd.ProjectedDMD(tolerance=1e-6, delays=2, lag=2),
        jaxdmd.OptimizedDMD(3, iterations=5),
        jaxdmd.KernelDMD(6, relative_width=4.0, skip=0.1, stabilize=True),
    )
    assert "fit again" in shown(model, "warning")
    assert jaxdmd.load(VERSION_1 / "kernel.h5").route == "interpolate_first"
