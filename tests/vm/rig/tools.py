"""QEMU and BusyBox, unpacked in the cache: QEMU has an igb only in backports, which the host need not use."""

from dataclasses import dataclass
from pathlib import Path

from .apt import private_apt
from .cache import cached

BACKPORTED = ("qemu-system-x86", "qemu-system-common", "qemu-system-data", "seabios")


@dataclass(frozen=True)
class Tools:
    folder: Path

    @property
    def busybox(self) -> Path:
        return self.folder / "bin/busybox"

    def qemu(self) -> list[str]:
        """The start of a command line that runs QEMU with its own libraries, whatever the host has."""
        libraries = [self.folder / place / "x86_64-linux-gnu" for place in ("lib", "usr/lib")]
        return [
            *("env", f"QEMU_MODULE_DIR={libraries[1]}/qemu"),
            *(f"{libraries[0]}/ld-linux-x86-64.so.2", "--library-path", ":".join(map(str, libraries))),
            f"{self.folder}/usr/bin/qemu-system-x86_64",
            *("-L", f"{self.folder}/usr/share/qemu", "-L", f"{self.folder}/usr/share/seabios"),
        ]


def fetch_tools() -> Tools:
    def fill(folder: Path) -> None:
        with private_apt("bookworm", "bookworm-backports") as apt:
            packages = [f"{name}/bookworm-backports" for name in BACKPORTED]
            apt.unpack_with_dependencies([*packages, "busybox-static"], folder)

    return Tools(cached("tools", fill))
