"""A local page in headless Chromium."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
)
# The first script notes every error, and the last adds them to the driver's result.
_WATCHER = "<script>const errors = []; onerror = (text) => errors.push(text);</script>"
_REPORTER = """<script>
(async () => { DRIVER })().catch((error) => errors.push(error.stack)).then((result) => {
  const text = encodeURIComponent(JSON.stringify({ result, errors }));
  document.body.append(new Comment(`RESULT ${text} `));
});
</script>"""


def chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


def _opened(text: str, size: tuple[int, int], *flags: str) -> str:
    if not (program := chromium()):
        raise FileNotFoundError("Chromium is not on PATH. Install the package chromium.")
    # As root, Chromium does not start with its sandbox.
    unsafe = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (page := Path(folder, "page.html")).write_text(text, encoding="utf-8")
        own = f"--user-data-dir={folder}/profile", f"--window-size={size[0]},{size[1]}"
        command = [program, *_FLAGS, *unsafe, *own, *flags, page.as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    if done.returncode:
        raise RuntimeError(f"Chromium failed: {done.stderr[-2000:]}")
    return done.stdout


def _with_driver(page: Path, driver: str) -> str:
    text = page.read_text(encoding="utf-8").replace("<body>", f"<body>{_WATCHER}", 1)
    return text + _REPORTER.replace("DRIVER", driver)


def driven(page: Path, driver: str, size: tuple[int, int] = (1200, 900), waits: bool = True) -> Any:
    """What `driver`, the body of an async function, returns in a copy of the page. If it `waits`
    for timers, the page's clock is not the real one."""
    flags = ["--dump-dom", *["--virtual-time-budget=600000"] * waits]
    document = _opened(_with_driver(page, driver), size, *flags)
    if "<!--RESULT " not in document:
        raise RuntimeError("The driver did not finish. Check its syntax, and what it waits for.")
    report = json.loads(unquote(document.rpartition("<!--RESULT ")[2].split()[0]))
    if report["errors"]:
        raise RuntimeError(f"The page had errors: {report['errors']}")
    return report.get("result")


def screenshot(page: Path, picture: Path, size: tuple[int, int], driver: str = "") -> None:
    flags = f"--screenshot={picture}", "--virtual-time-budget=600000"
    _opened(_with_driver(page, driver), size, *flags)
