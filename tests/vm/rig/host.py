"""Commands and waits on the machine that runs the rig."""

import ctypes
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

CHECKOUT = Path(__file__).resolve().parents[3]
CLONE_NEWNET = 0x4000_0000

# Seconds to wait for a condition. Only a failing test waits this long, so a loaded machine has ample room.
PATIENCE = float(os.environ.get("RSVPX_VM_PATIENCE") or 30)


class CommandError(Exception):
    """A command failed, on the host or in a guest. The text has the command's output."""


def run(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        line = " ".join(map(str, command))
        raise CommandError(f"`{line}` ended with {done.returncode}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def eventually(probe: Callable[[], T], accept: Callable[[T], object], what: str) -> T:
    """Returns the first result of `probe` that `accept` likes. The failure shows the last result."""
    deadline = time.monotonic() + PATIENCE
    while not accept(result := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {PATIENCE:.0f} s for {what}; last saw {result!r}")
        time.sleep(0.1)
    return result


def binary_under_test() -> Path:
    target = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
    binary = Path(os.environ.get("RSVPX_BINARY") or target / "release/rsvpx").resolve()
    if not binary.is_file():
        raise FileNotFoundError(f"{binary} is missing: run `make build`, or set RSVPX_BINARY")
    return binary


def leave_the_network() -> None:
    """Moves this thread and its future children into an empty network namespace, which ends with them."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a network namespace; the rig needs root")
    ipv6 = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
    if ipv6.exists():
        ipv6.write_text("1")
