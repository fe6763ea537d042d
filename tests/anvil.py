"""A real JSON-RPC node on loopback, for tests and scripts."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.paths import ROOT

ABSENT = "anvil is absent: run `npm install --prefix .tools @foundry-rs/anvil`, or set ANVIL to its path"

_IN_CHECKOUT = ROOT / ".tools" / "node_modules" / ".bin" / "anvil"
_START_LIMIT_S = 60


def find_anvil():
    """Return the path that ANVIL names, else anvil on PATH, else the checkout's own, else None."""
    return os.environ.get("ANVIL") or shutil.which("anvil") or shutil.which(_IN_CHECKOUT)


@contextmanager
def running_anvil(*options, fork="prague"):
    """Start a new chain on a free port, and yield its URL. `options` go to anvil."""
    if not (program := find_anvil()):
        raise FileNotFoundError(ABSENT)
    command = [program, "--host", "127.0.0.1", "--port", "0", "--hardfork", fork, *options]
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("wb") as log:
        # npm's anvil is a wrapper around the real one, so the two get a process group to be ended by.
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=subprocess.STDOUT, start_new_session=True
        )
        try:
            yield _url_once_listening(process, Path(log.name))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _url_once_listening(process, log):
    give_up = time.monotonic() + _START_LIMIT_S
    while not (found := re.search(r"Listening on (127\.0\.0\.1:\d+)\s", log.read_text(errors="replace"))):
        if process.poll() is not None or time.monotonic() > give_up:
            raise RuntimeError(f"anvil did not start: {log.read_text(errors='replace')[-500:]}")
        time.sleep(0.02)
    return f"http://{found[1]}"
