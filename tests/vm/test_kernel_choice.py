"""The rig's choice of a kernel from a mirror that lacks some of the packages in its index."""

import pytest

from rig.host import CommandError
from rig.kernels import unpack_newest

INDEX = {
    "linux-image-amd64",
    "linux-image-6.18.9+deb13-amd64",
    "linux-image-7.9.1+deb13-amd64",
    "linux-binary-7.9.1+deb13-amd64",
    "linux-modules-7.9.1+deb13-amd64",
    "linux-binary-7.10.2+deb13-amd64",
    "linux-binary-unsigned-7.10.2+deb13-amd64",
    "linux-modules-7.10.2+deb13-amd64",
    "linux-image-7.11.1+deb13-cloud-amd64",
}


class Mirror:
    def __init__(self, missing):
        self.missing = missing

    def names(self, prefix):
        return INDEX

    def unpack(self, packages, folder):
        if any(part in name for name in packages for part in self.missing):
            raise CommandError("404 Not Found")


@pytest.mark.parametrize(
    ("missing", "release"),
    [
        ([], "7.10.2+deb13-amd64"),
        (["binary-7.10"], "7.10.2+deb13-amd64"),
        (["modules-7.10"], "7.9.1+deb13-amd64"),
        (["modules"], "6.18.9+deb13-amd64"),
    ],
)
def test_the_latest_release_that_downloads_is_chosen(tmp_path, missing, release):
    assert unpack_newest(Mirror(missing), tmp_path) == release


def test_a_mirror_without_kernels_is_an_error(tmp_path):
    with pytest.raises(LookupError):
        unpack_newest(Mirror(["linux"]), tmp_path)
