"""Debian's kernels: which release a suite offers, and its image and modules."""

import lzma
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .apt import Apt, private_apt
from .cache import cached, say
from .disk import make_disk
from .host import CommandError, run

SUITES = {"6.1": "bookworm", "6.12": "trixie", "newest": "trixie-backports"}

# These modules mount the disks and reach the agent. The rest are loaded from the disk of modules.
BOOT_MODULES = ("virtio_pci", "virtio_blk", "virtio_console", "crc32c_generic", "ext4")

# The pattern leaves out the cloud and real-time flavours, and release candidates.
STOCK_PACKAGE = re.compile(r"linux-(?:image|modules)-(\d[\d.]*(?:-\d+|\+deb\d+(?:\+\d+)?)?-amd64)(?:-unsigned)?")


@dataclass(frozen=True)
class Kernel:
    folder: Path

    @property
    def release(self) -> str:
        return (self.folder / "release").read_text()

    @property
    def image(self) -> Path:
        return self.folder / "vmlinuz"

    @property
    def modules_disk(self) -> Path:
        return self.folder / "modules.img"

    @property
    def boot_modules(self) -> list[Path]:
        """In the order in which they must be loaded."""
        return sorted(self.folder.glob("boot-*.ko"))


def candidates(names: set[str]) -> Iterator[tuple[str, list[str]]]:
    """Yields each release, the newest first, with each set of packages that holds its image and modules."""
    releases = {found[1] for name in names if (found := STOCK_PACKAGE.fullmatch(name))}
    for release in sorted(releases, key=lambda it: [int(part) for part in re.findall(r"\d+", it)], reverse=True):
        modules = f"linux-modules-{release}"
        if modules in names:
            choices = [[f"linux-binary-{release}", modules], [f"linux-binary-unsigned-{release}", modules]]
        else:
            choices = [[f"linux-image-{release}"], [f"linux-image-{release}-unsigned"]]
        yield from ((release, packages) for packages in choices if names.issuperset(packages))


def unpack_newest(apt: Apt, folder: Path) -> str:
    # A mirror's index can name packages that the mirror does not have.
    for release, packages in candidates(apt.names("linux-")):
        try:
            apt.unpack(packages, folder)
        except CommandError as error:
            say(f"passing over {' and '.join(packages)}: {str(error).splitlines()[-1]}")
        else:
            return release
    raise LookupError("none of the suite's kernels can be downloaded")


def copy_boot_modules(files: Path, release: str, folder: Path) -> None:
    modules = files / "lib/modules" / release
    # Which of them are modules, and which are built in or gone, differs from one release to the next.
    present = [name for name in BOOT_MODULES if any(modules.rglob(name.replace("_", "[-_]") + ".ko*"))]
    plan = run("modprobe", "--dirname", files, "--set-version", release, "--show-depends", "--all", *present)
    paths = dict.fromkeys(line.split()[1] for line in plan.splitlines() if line.startswith("insmod"))
    for place, path in enumerate(map(Path, paths)):
        code = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        (folder / f"boot-{place:02}.ko").write_bytes(code)


def fetch_kernel(name: str) -> Kernel:
    def fill(folder: Path) -> None:
        files = folder / "files"
        with private_apt(SUITES[name]) as apt:
            release = unpack_newest(apt, files)
        if not (files / "lib").exists():
            (files / "lib").symlink_to("usr/lib")
        kernel = Kernel(folder)
        (folder / "release").write_text(release)
        shutil.copy(next(path for path in files.rglob("vmlinuz*") if path.is_file()), kernel.image)
        run("depmod", "--basedir", files, release)
        copy_boot_modules(files, release, folder)
        make_disk(files / "lib/modules", kernel.modules_disk)
        shutil.rmtree(files)

    return Kernel(cached(f"linux-{name}", fill))
