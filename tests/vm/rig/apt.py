"""Downloads Debian packages without touching the host's own apt state."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .host import run

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def first_mirror_of(address: str) -> str:
    """Debian's cloud images name a file of mirrors, which debootstrap cannot read."""
    if not address.startswith("mirror+file:"):
        return address
    lines = Path(address.removeprefix("mirror+file:")).read_text().splitlines()
    return next(line.split()[0] for line in lines if line.strip() and not line.startswith("#"))


def mirror() -> str:
    """The address from which the host's apt takes Debian's main archive."""
    if chosen := os.environ.get("RSVPX_VM_MIRROR"):
        return chosen
    sources = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE) $(COMPONENT)")
    for source in sources.splitlines():
        address, *suite = source.split()
        if suite in (["bookworm", "main"], ["oldstable", "main"]) and "debian" in address:
            return first_mirror_of(address)
    raise LookupError("apt's sources name no mirror of Debian 12: set RSVPX_VM_MIRROR")


class Apt:
    """An apt that has its own sources and believes that nothing is installed."""

    def __init__(self, state: Path, suites: tuple[str, ...]) -> None:
        self._archives = state / "archives"
        (self._archives / "partial").mkdir(parents=True)
        (state / "lists/partial").mkdir(parents=True)
        (state / "status").touch()
        lines = (f"deb [signed-by={KEYRING} target=Packages] {mirror()} {suite} main\n" for suite in suites)
        (state / "sources.list").write_text("".join(lines))
        settings = {
            "Dir::Etc::SourceList": state / "sources.list",
            "Dir::Etc::SourceParts": "-",
            "Dir::Cache": state,
            "Dir::State::Lists": state / "lists",
            "Dir::State::status": state / "status",
            "APT::Sandbox::User": "root",
            "Acquire::Retries": 3,
        }
        self._options = [f"-o{key}={value}" for key, value in settings.items()]
        self._get("update", "--error-on=any")

    def names(self, prefix: str) -> set[str]:
        return set(run("apt-cache", *self._options, "pkgnames", prefix).split())

    def unpack(self, packages: list[str], folder: Path) -> None:
        """Unpacks exactly these packages."""
        self._get("download", *packages)
        self._extract(folder)

    def unpack_with_dependencies(self, packages: list[str], folder: Path) -> None:
        self._get("install", "--yes", "--download-only", "--no-install-recommends", *packages)
        self._extract(folder)

    def _get(self, *arguments: str) -> None:
        # A download that failed halfway must not leave its packages to the next one.
        for stale in self._archives.glob("*.deb"):
            stale.unlink()
        run("apt-get", "-qq", *self._options, *arguments, cwd=self._archives)

    def _extract(self, folder: Path) -> None:
        for package in self._archives.glob("*.deb"):
            run("dpkg-deb", "--extract", package, folder)


@contextmanager
def private_apt(*suites: str) -> Iterator[Apt]:
    with tempfile.TemporaryDirectory(prefix="rsvpx-apt-") as state:
        yield Apt(Path(state), suites)
