"""The guests' disks, and the small Debian 12 that all guests share."""

import hashlib
import shutil
from pathlib import Path

from .apt import mirror
from .cache import cached
from .host import run

PACKAGES = "dbus,ethtool,iproute2,iputils-ping,kmod,libelf1,procps,systemd,systemd-sysv,udev"


def make_disk(contents: Path, image: Path) -> None:
    run("mkfs.ext4", "-q", "-O", "^has_journal", "-d", contents, image, "1G")


def fetch_root_disk() -> Path:
    def fill(folder: Path) -> None:
        tree = folder / "tree"
        # In a mount namespace of its own, an interrupted debootstrap leaves nothing mounted in the cache.
        debootstrap = ("unshare", "--mount", "debootstrap", "--variant=minbase", f"--include={PACKAGES}")
        run(*debootstrap, "bookworm", tree, mirror())
        shutil.rmtree(tree / "var/cache/apt")
        make_disk(tree, folder / "root.img")
        shutil.rmtree(tree)

    # The name changes with the packages, so that an older cache does not hide a new one.
    return cached(f"root-{hashlib.sha256(PACKAGES.encode()).hexdigest()[:8]}", fill) / "root.img"
