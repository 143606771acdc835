"""Links in a VRF take their routes and their own addresses from that VRF."""

import pytest

from rig import tunnel
from rig.host import eventually
from rig.topology import EAST
from rig.traffic import signal

pytestmark = pytest.mark.guests("6.1-virtio", "newest-virtio")

FAR_AWAY = "198.19.0.3"


@pytest.fixture(autouse=True)
def links_in_a_vrf(machine):
    machine.sh(f"""
        ip link add blue up type vrf table 10
        ip link set eth0 master blue
        ip link set eth1 master blue
        ip route add {FAR_AWAY} via {EAST.neighbor_address} vrf blue""")


def test_a_path_follows_the_vrfs_routes(switch, west, east):
    switch.start()
    signal(west, east, destination=FAR_AWAY).check(20, 1500)


def test_another_vrfs_address_is_not_local(machine, switch, west, east):
    machine.sh(f"""
        modprobe dummy numdummies=0
        ip link add red up type vrf table 20
        ip link add dummy0 up master red type dummy
        ip address add {east.address}/32 dev dummy0""")
    switch.start()
    signal(west, east).check(20, 1500)


def test_packets_enter_a_tunnel_through_linux(machine, switch, west, east):
    """With sockets it is Linux that routes a packet into the tunnel, by the switch's rules for the VRF."""
    east.tail_label = tunnel.LABEL
    switch.start("--io socket", top=tunnel.CONFIG)
    route = f"ip route get {tunnel.TARGET} vrf blue"
    eventually(lambda: machine.attempt(route).output, lambda text: "rsvpx0" in text, "a route into the tunnel")
    tunnel.check_push_from_link(west, east, 20, 1496)
