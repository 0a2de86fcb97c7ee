"""Writing a file so that a failure leaves the old one whole."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def writable_path(path: str | os.PathLike[str]) -> Path:
    """The file that writing to `path` would replace, or an error that says why it cannot."""
    # A rename would replace a symbolic link; writing should go through it.
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is a device or a pipe. Give the name of an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"{path} cannot be written: there is no folder {target.parent}. Make it first."
        )
    if not os.access(target.parent, os.W_OK | os.X_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise PermissionError(f"{path} cannot be written: permission denied. Give another path.")
    return target


def _lack_of_room(error: BaseException | None) -> OSError | None:
    """A writer that meets a full disk may fail again, in any way, as it cleans up."""
    while error is not None and not (isinstance(error, OSError) and error.errno in _NO_ROOM):
        error = error.__context__
    return error


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields an empty temporary file, which becomes `path` if the block succeeds.

    It has the suffix of `path`, which many writers go by.
    """
    target = writable_path(path)
    # The stem is cut, since the whole name must stay within a file system's 255 bytes.
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}.tmp{target.suffix}")
    try:
        # Not `tempfile`, whose files ignore the umask and are readable by their owner alone.
        temporary.touch(exist_ok=False)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        # There may be no old file, or a file system without permissions.
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    except Exception as error:
        if (cause := _lack_of_room(error)) is None:
            raise
        reason = f"{cause.strerror}: {path} is as it was. Free some space, or give another path."
        raise OSError(cause.errno, reason) from error
    finally:
        temporary.unlink(missing_ok=True)
    # Makes the rename itself durable, on the systems that can open a folder.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
