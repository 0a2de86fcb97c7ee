"""Compiling an FMU's sources: with Zig for three systems, or else for this one."""

import importlib.util
import os
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..utils.warnings import warn
from .emitter.arithmetic import LIBRARY
from .fmu_sources import Sources
from .template_files import filled

_SUFFIXES = {"linux64": ".so", "win64": ".dll", "darwin64": ".dylib"}
# Without contraction, processors that fuse a product with a sum round like the others.
_FLAGS = "-std=c99", "-O2", "-ffp-contract=off", "-fvisibility=hidden", "-fPIC"
_ZIG = sys.executable, "-m", "ziglang"
# What the sources call, or an optimiser may call for them.
_WINDOWS_IMPORTS = (
    *LIBRARY,
    *("pow", "atan2", "trunc", "round", "fmod", "fabs", "exp2", "ldexp"),
    *("calloc", "free", "memcmp", "memcpy", "memmove", "memset", "strcmp", "strlen"),
)
_EXTRA = (
    "For Linux, Windows and macOS, install the extra 'deploy', with pip install '.[deploy]' in a "
    "clone."
)

# From the path of a shared library and the names of the C files beside it to its contents.
Builder = Callable[[Path, list[str]], bytes]


class _BuildError(Exception):
    pass


def binaries_of(sources: Sources, identifier: str) -> dict[str, bytes]:
    """By platform and file name, as `linux64/NAME.so`. A warning tells of any that is missing."""
    has_zig = importlib.util.find_spec("ziglang") is not None
    builders = {"linux64": _linux, "win64": _windows, "darwin64": _macos} if has_zig else _local()
    binaries = {}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        for name, text in sources.files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        paths = {platform: Path(folder, identifier + _SUFFIXES[platform]) for platform in builders}
        builds = {
            x: pool.submit(build, paths[x], sources.compiled) for x, build in builders.items()
        }
        for platform, build in builds.items():
            try:
                binaries[f"{platform}/{paths[platform].name}"] = build.result()
            except _BuildError as error:
                remedy = "Mend that and deploy again, or let the importer compile the sources."
                warn(f"The FMU has no binary for {platform}: {error}\n{remedy}", UserWarning)
    if not has_zig:
        held = f"a binary for {', '.join(builders)} only" if binaries else "no binary"
        cause = "" if builders else ", as no C compiler for this system was found"
        warn(f"The FMU has its sources and {held}{cause}. {_EXTRA}", UserWarning)
    return binaries


def _local() -> dict[str, Builder]:
    platform = {"linux": "linux64", "win32": "win64", "darwin": "darwin64"}.get(sys.platform)
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    candidates = [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]
    compiler = next((command for command in candidates if shutil.which(command[0])), None)
    if platform is None or compiler is None:
        return {}
    return {platform: lambda library, files: _linked(library, *compiler, *files, "-lm")}


def _linux(library: Path, files: list[str]) -> bytes:
    # The oldest glibc that is still in use, that of CentOS 7.
    return _linked(library, *_zig_cc("x86_64-linux-gnu.2.17"), *files, "-lm")


def _windows(library: Path, files: list[str]) -> bytes:
    """Zig takes minutes to build MinGW's runtime, so this links to the one in Windows itself."""
    folder, compiler = library.parent, _zig_cc("x86_64-windows-gnu")
    (folder / "_runtime.c").write_text(filled("fmu_windows.c"))
    exports = ["LIBRARY ucrtbase.dll", "EXPORTS", *_WINDOWS_IMPORTS, ""]
    (folder / "_ucrt.def").write_text("\n".join(exports))
    _run(folder, *_ZIG, "dlltool", "-m", "i386:x86-64", "-d", "_ucrt.def", "-l", "_ucrt.lib")
    # One at a time, since -nostdlib would also hide the headers.
    objects = {file: f"{file}.obj" for file in [*files, "_runtime.c"]}
    for file, output in objects.items():
        _run(folder, *compiler, *_FLAGS, "-c", file, "-o", output)
    return _linked(library, *compiler, "-nostdlib", *objects.values(), "_ucrt.lib")


def _macos(library: Path, files: list[str]) -> bytes:
    """FMI 2.0 has one folder for Intel's and Apple's processors, so this is a universal binary."""
    page_bits, targets = 14, ("x86_64-macos.11.0", "aarch64-macos.11.0")
    header, body = struct.pack(">II", 0xCAFEBABE, len(targets)), b""
    for target in targets:
        part = _linked(library, *_zig_cc(target), *files)
        processor = struct.unpack_from("<II", part, 4)
        header += struct.pack(">5I", *processor, 2**page_bits + len(body), len(part), page_bits)
        body += part + bytes(-len(part) % 2**page_bits)
    return header.ljust(2**page_bits, b"\0") + body


def _zig_cc(target: str) -> tuple[str, ...]:
    return *_ZIG, "cc", "-target", target, "-s"


def _linked(library: Path, *command: str) -> bytes:
    _run(library.parent, *command, *_FLAGS, "-shared", "-o", library.name)
    return library.read_bytes()


def _run(folder: Path, *command: str) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        output = " ".join(done.stderr.split())[:500]
        raise _BuildError(f"the compiler ended with status {done.returncode}. {output}".strip())
