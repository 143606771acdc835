"""A tunnel that starts at the switch and leads east."""

from . import packets
from .host import eventually
from .machine import Machine
from .neighbor import Neighbor
from .packets import IPV4, MPLS
from .switch import Switch
from .topology import EAST
from .traffic import check_forwarding, data_frames

LABEL = 7100
# An address in the tunnel's prefix.
TARGET = "198.19.5.1"
CONFIG = f'[[tunnel]]\ndestination = "{EAST.neighbor_address}"\nprefix = "198.19.5.0/24"\n'


def route(machine: Machine) -> str:
    return machine.attempt(f"ip route get {TARGET}").output


def wait_until_up(machine: Machine, switch: Switch) -> None:
    eventually(lambda: switch.show("tunnels"), lambda tunnels: tunnels[0]["state"] == "up", "the tunnel to be up")
    eventually(lambda: route(machine), lambda text: "dev rsvpx0" in text, "a route into the tunnel")


def drops_once_up(machine: Machine, switch: Switch) -> dict[str, int]:
    """Waits for the tunnel, and returns the drops that its setup has caused."""
    wait_until_up(machine, switch)
    drops = switch.drops()
    # While its link is still down the switch refuses the tunnel's Path, and then finds no state for the PathTear.
    assert set(drops) <= {"no_matching_state"}
    return drops


def check_push_from_host(machine: Machine, east: Neighbor, count: int, size: int) -> None:
    """Checks that the guest's own packets of `size` bytes leave whole under the tunnel's label."""
    start = len(east.frames)
    # Nothing answers these pings, so the exit status says nothing.
    ping = machine.attempt(f"ping -M do -c {count} -i 0.01 -W 0.01 -s {size - 28} {TARGET}")
    assert not ping.errors
    east.wait_for(lambda: len(data_frames(east, start)) >= count, f"{count} pushed packets of {size} bytes")
    for frame in data_frames(east, start):
        stack, packet = frame.payload[:4], frame.payload[4:]
        assert (frame.ethertype, packets.top_label(stack), len(packet)) == (MPLS, LABEL, size)
        assert packets.checksum(packet[:20]) == packets.checksum(packet[20:]) == bytes(2)


def check_push_from_link(west: Neighbor, east: Neighbor, count: int, size: int) -> None:
    frames = [
        (
            packets.datagram(west.address, TARGET, size, number, ttl=64),
            packets.label(LABEL, ttl=63) + packets.datagram(west.address, TARGET, size, number, ttl=63),
        )
        for number in range(count)
    ]
    check_forwarding(west, east, frames, (IPV4, MPLS))
