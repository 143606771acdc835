"""Frames of 9,000 bytes on every way through the switch, and an MTU that changes under it."""

import pytest

from rig import network, tunnel
from rig.host import eventually
from rig.packets import EXPLICIT_NULL, IMPLICIT_NULL, MPLS, datagram, label
from rig.rsvp import Kind
from rig.traffic import signal

# Only virtio-net has a driver mode for jumbo frames, and only from Linux 6.3.
MODES = {
    "6.1-virtio": "generic",
    "6.1-mixed": "generic",
    "6.12-virtio": "copy",
    "6.12-e1000e": "generic",
    "newest-virtio": "copy",
    "newest-igb": "generic",
}
SCHEDULER = 'bandwidth = "1Gbps"\n[[link.queue]]\ndelay = "100ms"\nrate = "10Mbps"'
COUNT = 20


def carry_jumbo_frames(machine, switch, west, east, flags="", links=None):
    """Checks a swap, a pop, a push from a link and from the host, and a pop at the egress."""
    network.set_mtu(machine, 9000)
    east.tail_label = tunnel.LABEL
    switch.start(flags, top=tunnel.CONFIG, links=links)
    drops = tunnel.drops_once_up(machine, switch)

    for lsp in signal(west, east, 101), signal(west, east, 102, IMPLICIT_NULL):
        lsp.check(COUNT, 9000)
        switch.wait_for_packets(lsp.in_label, COUNT)
    tunnel.check_push_from_link(west, east, COUNT, 8996)
    tunnel.check_push_from_host(machine, east, 5, 8996)
    assert " mtu 8996" in tunnel.route(machine)
    assert east.expect(Kind.PATH, 101).path_mtu in (8996, 9000)

    west.ping(9000)
    west.ping(8996, under=label(EXPLICIT_NULL))
    assert switch.drops() == drops


@pytest.mark.guests(*MODES)
def test_jumbo_with_default_flags(guest, machine, switch, west, east):
    carry_jumbo_frames(machine, switch, west, east)
    assert switch.modes() == (MODES[guest.name],) * 2


@pytest.mark.guests("6.1-virtio", "6.12-virtio", "6.12-e1000e", "newest-virtio")
def test_jumbo_through_a_scheduler(machine, switch, west, east):
    carry_jumbo_frames(machine, switch, west, east, links={"eth0": "", "eth1": SCHEDULER})
    assert sum(queue["sent"] for queue in switch.show("queues")) >= 3 * COUNT


@pytest.mark.guests("6.1-virtio", "newest-virtio")
def test_jumbo_with_sockets(machine, switch, west, east):
    carry_jumbo_frames(machine, switch, west, east, "--io socket")
    assert switch.modes() == ("socket", "socket")


def change_mtu(machine, switch, interface, mtu):
    machine.sh(f"ip link set {interface} mtu {mtu}")
    wait_for_mtu(switch, interface, mtu)


def wait_for_mtu(switch, interface, mtu):
    eventually(switch.links, lambda links: links[interface]["mtu"] == mtu, "the switch to see the MTU")
    switch.wait_for_links()


@pytest.mark.guests("6.1-igb", "6.1-virtio", "6.12-virtio", "6.12-e1000e", "newest-virtio")
def test_mtu_grows_while_running(guest, machine, switch, west, east):
    # While it has an XDP program, an igb refuses an MTU that is too large for its present buffers.
    mtu = 1500 if guest.nics[0].driver == "igb" else 9000
    network.set_mtu(machine, 1400)
    east.tail_label = tunnel.LABEL
    switch.start(top=tunnel.CONFIG)
    for interface in "eth0", "eth1":
        change_mtu(machine, switch, interface, mtu)
    if guest.name == "6.1-virtio":
        # This driver lets the MTU outgrow its XDP, so the switch has to leave the driver's hook.
        eventually(switch.modes, lambda modes: modes == ("generic", "generic"), "generic XDP")
        # The MTU dips while the program leaves.
        for interface in "eth0", "eth1":
            wait_for_mtu(switch, interface, mtu)
        assert "WARNING:" not in machine.sh("dmesg"), "the driver has kept the program"

    lsp = signal(west, east, 101, tunnel.LABEL)
    lsp.check(COUNT, mtu)
    switch.wait_for_packets(lsp.in_label, COUNT)
    west.ping(mtu)
    eventually(lambda: tunnel.route(machine), lambda text: "rsvpx0" in text, "a route into the tunnel")
    words = tunnel.route(machine).split()
    tunnel.check_push_from_host(machine, east, 5, int(words[words.index("mtu") + 1]))


@pytest.mark.guests("6.1-virtio")
def test_a_switch_that_stops_leaves_no_program_in_an_outgrown_driver(machine, switch, west):
    switch.start()
    # The switch gets no time to follow the MTU before it must end.
    switch.send_signal("STOP")
    machine.sh("ip link set eth0 mtu 9000; ip link add link eth0 name eth0.100 mtu 8000 type vlan id 100")
    machine.sh("ip link add link eth0.100 name inner mtu 7000 type vlan id 7")
    switch.send_signal("TERM")
    switch.stop()
    assert machine.sh("cat /sys/class/net/{eth0,eth0.100,inner}/mtu").split() == ["9000", "8000", "7000"]
    west.ping(9000)


@pytest.mark.guests("6.1-virtio")
@pytest.mark.parametrize(("mtu", "mode"), [(3482, "copy"), (3500, "generic"), (4000, "generic")])
def test_an_mtu_around_one_page(machine, switch, west, east, mtu, mode):
    """The driver accepts XDP at all these MTUs, and at the larger ones then drops the full-size frames."""
    network.set_mtu(machine, mtu)
    switch.start()
    assert switch.modes() == (mode, mode)
    lsp = signal(west, east)
    lsp.check(COUNT, mtu)
    switch.wait_for_packets(lsp.in_label, COUNT)


@pytest.mark.guests("6.1-virtio", "newest-virtio")
def test_mtu_shrinks_while_running(machine, switch, west, east):
    switch.start()
    lsp = signal(west, east)
    lsp.check(COUNT, 1500)
    change_mtu(machine, switch, "eth1", 1400)

    for number in range(5):
        west.send(MPLS, label(lsp.in_label) + datagram(west.address, east.address, 1496, number))
    eventually(switch.drops, lambda drops: drops == {"oversize": 5}, "the long frames to be counted")
    lsp.check(COUNT, 1400)
    switch.wait_for_packets(lsp.in_label, 2 * COUNT)
