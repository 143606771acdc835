"""The initial RAM disk, which brings the files of this checkout and the binary under test into a guest."""

from pathlib import Path

from .host import CHECKOUT, run
from .kernels import Kernel

INSIDE = Path(__file__).with_name("inside")


def cpio_entry(name: str, mode: int, data: bytes = b"") -> bytes:
    """One member of a cpio archive in the "newc" format."""
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
    header = ("070701" + "".join(f"{field:08x}" for field in fields) + name + "\0").encode()
    return header + bytes(-len(header) % 4) + data + bytes(-len(data) % 4)


def write_initrd(path: Path, kernel: Kernel, busybox: Path, binary: Path) -> None:
    # Debug information is most of the binary, and emulation takes seconds to copy it.
    stripped = path.with_name("rsvpx")
    run("strip", "--strip-debug", "-o", stripped, binary)
    files = {
        "busybox": busybox,
        "init": INSIDE / "init",
        "agent": INSIDE / "agent",
        "agent.service": INSIDE / "agent.service",
        "rsvpx": stripped,
        "rsvpx.service": CHECKOUT / "packaging/rsvpx.service",
    } | {module.name: module for module in kernel.boot_modules}
    with path.open("wb") as archive:
        for name, source in files.items():
            archive.write(cpio_entry(name, source.stat().st_mode, source.read_bytes()))
        archive.write(cpio_entry("TRAILER!!!", 0))
