"""A file is replaced whole or not at all, and looks like one that was written in place."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from jaxdmd.storage.atomic import atomic_path

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


def write(path, text="new"):
    with atomic_path(path) as temporary:
        temporary.write_text(text)


def test_the_old_file_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "runs.npz"
    path.write_text("old")
    with atomic_path(str(path)) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old" and temporary.suffix == ".npz"
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(TypeError):
        write(tmp_path / "file", None)
    assert not list(tmp_path.iterdir())


@posix
def test_permissions_are_those_of_a_new_file_or_of_the_old_one(tmp_path):
    plain, path = tmp_path / "plain", tmp_path / "file"
    plain.touch()
    write(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    write(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_a_link_is_written_through(tmp_path):
    link = tmp_path / "latest"
    link.symlink_to("file")
    write(link)
    assert link.is_symlink() and (tmp_path / "file").read_text() == "new"


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="ordinary file"):
        write(tmp_path / "pipe")


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/file", "no folder")])
def test_a_bad_place_is_named(tmp_path, name, message):
    with pytest.raises(OSError, match=message):
        write(tmp_path / name)


FULL_DISK = """
import resource, signal, sys
import jax
jax.config.update("jax_enable_x64", True)
from problems import pulse, quick_fit, snapshots

data = snapshots(pulse)
model = quick_fit(data)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for room in (0, 500, 5000, 20000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
    for save in (data.save, model.save):
        try:
            save(sys.argv[1])
        except OSError as error:
            print(error)
"""


@posix
@pytest.mark.slow
def test_a_write_that_runs_out_of_room_raises_and_keeps_the_old_file(tmp_path):
    path = tmp_path / "file.h5"
    path.write_text("old")
    command = [sys.executable, "-c", FULL_DISK, path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("is as it was") == 8
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
