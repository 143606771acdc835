"""Linux's own MPLS routes on the switch's links, as LDP or segment routing would make them."""

import pytest

from rig.host import eventually
from rig.packets import EXPLICIT_NULL, MPLS, datagram, label, top_label
from rig.rsvp import Kind
from rig.topology import EAST, WEST
from rig.traffic import Lsp, data_frames, signal

pytestmark = pytest.mark.guests("6.1-virtio", "6.12-e1000e", "newest-virtio")

# The first label that LDP gives out, and one from the usual block of segment routing.
LINUX_ROUTES = {16: 3016, 16_005: 3005}


@pytest.fixture
def linux_routes(machine):
    machine.sh("modprobe mpls_router; sysctl net.mpls.platform_labels=20000 net.mpls.conf.eth0.input=1")
    for incoming, outgoing in LINUX_ROUTES.items():
        machine.sh(f"ip -family mpls route add {incoming} as {outgoing} via inet {EAST.neighbor_address}")


@pytest.mark.usefixtures("linux_routes")
def test_linux_switches_its_labels_beside_ours(switch, west, east):
    switch.start()
    ours = signal(west, east)
    for incoming, outgoing in LINUX_ROUTES.items():
        Lsp(west, east, incoming, outgoing).check(20, 1500)
    ours.check(20, 1500)
    switch.wait_for_packets(ours.in_label, 20)
    assert switch.drops() == {}


@pytest.mark.usefixtures("linux_routes")
@pytest.mark.parametrize("io", ["xdp", "socket"])
def test_linux_gets_its_label_from_under_one_that_we_pop(switch, west, east, io):
    switch.start(f"--io {io}", top='egress_label = "allocated"')
    west.send_path(WEST.switch_address, 1)
    ours = west.expect(Kind.RESV, 1).label

    packet = datagram(west.address, east.address, 1492, 0)
    for outer in ours, EXPLICIT_NULL:
        start = len(east.frames)
        west.send(MPLS, label(outer, bottom=False) + label(16_005) + packet)
        [frame] = east.wait_for(lambda: data_frames(east, start), f"the frame from under label {outer}")  # noqa: B023
        assert (top_label(frame.payload), frame.payload[4:]) == (LINUX_ROUTES[16_005], packet)


@pytest.mark.usefixtures("linux_routes")
def test_linux_keeps_the_labels_on_both_sides_of_label_range(switch, west, east):
    switch.start(top='label_range = "17-16004"')
    ours = signal(west, east)
    assert 17 <= ours.in_label <= 16_004
    for lsp in ours, *(Lsp(west, east, *route) for route in LINUX_ROUTES.items()):
        lsp.check(20, 1500)


def test_a_link_refuses_labelled_frames(switch, west, east):
    switch.start(links={"eth0": "", "eth1": "accept_labels = false"})
    lsp = signal(west, east)
    for number in range(5):
        east.send(MPLS, label(lsp.in_label) + datagram(east.address, west.address, 100, number))
    eventually(switch.drops, lambda drops: drops == {"label_refused": 5}, "the frames to be refused")
    lsp.check(20, 1500)
    assert len(data_frames(east, 0)) == 20
