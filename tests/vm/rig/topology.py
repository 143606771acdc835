"""The addresses on a guest's two links.

west 198.18.1.1 tap0 --- eth0 198.18.1.2 [guest] 198.18.2.2 eth1 --- tap1 198.18.2.3 east
"""

from dataclasses import dataclass


def guest_mac(index: int) -> bytes:
    return bytes([2, 0, 0, 0, index, 2])


@dataclass(frozen=True)
class Link:
    index: int
    switch_address: str
    neighbor_address: str

    @property
    def switch_mac(self) -> bytes:
        return guest_mac(self.index)

    @property
    def neighbor_mac(self) -> bytes:
        return bytes([2, 0, 0, 0, self.index, 1])


WEST = Link(0, "198.18.1.2", "198.18.1.1")
EAST = Link(1, "198.18.2.2", "198.18.2.3")
