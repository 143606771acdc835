"""The table of guests, and the I/O mode that the switch must get in each."""

from dataclasses import dataclass
from enum import Enum


class Nic(Enum):
    """A NIC, as QEMU's -device option names it."""

    IGB = "igb"
    E1000E = "e1000e"
    VIRTIO = "virtio-net-pci,disable-legacy=on"
    # virtio-net offers zero-copy only if it uses the DMA API, which this option makes it do.
    VIRTIO_IOMMU = "virtio-net-pci,disable-legacy=on,iommu_platform=on"

    @property
    def driver(self) -> str:
        return "virtio_net" if self.value.startswith("virtio") else self.value


@dataclass(frozen=True)
class Guest:
    """A machine with two CPUs. Its eth0 leads west, its eth1 east, and any eth2 is a second member for a bond."""

    name: str
    kernel: str
    nics: tuple[Nic, ...]
    # The queues in use on each NIC that has several. A virtio NIC has no more than these.
    queues: int
    # The `io` of eth0 and eth1, with default flags at MTU 1500.
    modes: tuple[str, str]
    systemd: bool = False


COPY, GENERIC = ("copy", "copy"), ("generic", "generic")

GUESTS = {
    guest.name: guest
    for guest in (
        Guest("6.1-virtio", "6.1", (Nic.VIRTIO,) * 2, 2, COPY),
        Guest("6.1-crowded", "6.1", (Nic.VIRTIO,) * 2, 4, GENERIC),
        Guest("6.1-igb", "6.1", (Nic.IGB,) * 3, 4, COPY),
        Guest("6.1-mixed", "6.1", (Nic.IGB, Nic.E1000E), 4, ("copy", "generic")),
        Guest("6.12-virtio", "6.12", (Nic.VIRTIO,) * 3, 2, COPY),
        Guest("6.12-crowded", "6.12", (Nic.VIRTIO,) * 2, 4, GENERIC),
        Guest("6.12-e1000e", "6.12", (Nic.E1000E,) * 2, 1, GENERIC),
        Guest("6.12-systemd", "6.12", (Nic.IGB,) * 2, 4, COPY, systemd=True),
        Guest("newest-virtio", "newest", (Nic.VIRTIO_IOMMU,) * 2, 2, COPY),
        Guest("newest-crowded", "newest", (Nic.VIRTIO,) * 2, 4, GENERIC),
        Guest("newest-igb", "newest", (Nic.IGB,) * 3, 4, COPY),
    )
}
