"""A program written against a release keeps working: its names, arguments and flags stay.

Each release has a `released_interface*.json` of what it added or extended. None is ever changed.
"""

import argparse
import dataclasses
import functools
import inspect
import json
import re
from pathlib import Path

import pytest
from problems import MU, PARAMS, TIMES, ring

import jaxdmd
from jaxdmd import cli

RELEASES = sorted(Path(__file__).parent.glob("released_interface*.json"))
# Defaults that validation now chooses. The old value stays a candidate, and can still be given.
LEFT_TO_FIT = {"route='forecast_first'": "route=None"}


def released(section):
    return [
        pytest.param(name, entry, id=f"{path.stem}-{name}")
        for path in RELEASES
        for name, entry in json.loads(path.read_text(encoding="utf-8"))[section].items()
    ]


def find(path):
    return functools.reduce(getattr, path.split("."), jaxdmd)


def arguments(function):
    """The arguments as they would be written in a definition, without annotations."""
    written = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind is argument.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        text = str(argument.replace(annotation=argument.empty, default=argument.empty))
        if argument.default is not argument.empty:
            text += f"={getattr(argument.default, '__name__', None) or argument.default!r}"
        written.append(text)
    return ", ".join(written)


def by_kind(signature):
    written = re.split(r", (?![^(]*\))", signature)
    split = written.index("*") if "*" in written else len(written)
    return written[:split], set(written[split + 1 :])


def flags(command):
    commands = argparse.ArgumentParser().add_subparsers()
    getattr(cli, command).add_parser(commands)
    return {
        name: {"nargs": x.nargs, "required": x.required, "choices": list(x.choices or ())}
        for x in commands.choices[command]._actions
        for name in x.option_strings or [x.dest]
    }


@pytest.mark.parametrize(("path", "signature"), released("calls"))
def test_a_released_call_still_binds_and_means_the_same(path, signature):
    old_positional, old_keywords = by_kind(signature)
    positional, keywords = by_kind(arguments(find(path)))
    assert len(positional) >= len(old_positional)
    # An argument that was required may gain a default.
    for old, new in zip(old_positional, positional, strict=False):
        assert old in (new, new.split("=")[0])
    assert {LEFT_TO_FIT.get(text, text) for text in old_keywords} <= keywords
    added = [*positional[len(old_positional) :], *(keywords - old_keywords)]
    assert all("=" in text or text.startswith("*") for text in added)


@pytest.mark.parametrize(("path", "members"), released("members"))
def test_a_released_class_keeps_its_members(path, members):
    cls = find(path)
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    assert set(members.split()) <= {*dir(cls), *(x.name for x in fields)}


def test_results_keep_their_members(ring_model):
    data = jaxdmd.Snapshots([MU], TIMES, [ring(MU, TIMES)])
    interpolant = jaxdmd.RBF().fit(PARAMS, PARAMS)
    for result, names in (
        (data, "params times states fields param_names channel_names notes channels"),
        (interpolant, "leave_one_out_errors"),
        (
            ring_model().validation,
            "leave_one_out backtest combined trusted_until basis noise notes",
        ),
    ):
        assert set(names.split()) <= set(dir(result))


@pytest.mark.parametrize("name", ["AccuracyWarning", "DataWarning", "ExtrapolationWarning"])
def test_the_warnings_stay_user_warnings(name):
    assert issubclass(find(name), UserWarning)


@pytest.mark.parametrize(("command", "old_flags"), released("commands"))
def test_a_released_command_line_still_parses(command, old_flags):
    now = flags(command)
    for name, old in old_flags.items():
        # A flag that took one or more values may also take none.
        assert now[name]["nargs"] in (old["nargs"], {"+": "*"}.get(old["nargs"], old["nargs"])), (
            name
        )
        assert now[name]["required"] <= old["required"], name
        assert set(old["choices"]) <= set(now[name]["choices"]), name
    assert not any(now[name]["required"] for name in now.keys() - old_flags.keys())
