"""The folder outside the checkout that keeps downloads from one run to the next."""

import fcntl
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path


def say(text: str) -> None:
    print(f"rig: {text}", file=sys.stderr, flush=True)


def cache_folder() -> Path:
    if chosen := os.environ.get("RSVPX_VM_CACHE"):
        return Path(chosen).resolve()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rsvpx-vm"


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """Returns the cache's folder of this name, which `fill` fills if it is not there yet."""
    folder = cache_folder() / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            say(f"fetching {name} into {folder.parent}")
            # The folder gets its name last, so that an interrupted run leaves nothing that looks complete.
            partial = folder.with_name(f"{name}.partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            fill(partial)
            partial.rename(folder)
    return folder
