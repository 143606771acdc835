"""A link's bandwidth follows its carrier."""

import re

import pytest

from rig.host import eventually
from rig.rsvp import Kind
from rig.traffic import signal

GIGABIT = 1_000_000_000
BANDWIDTH_UNAVAILABLE = (1, 2)


def wait_for_gigabit(switch):
    eventually(
        lambda: [link["bandwidth"] for link in switch.show("links")],
        lambda bandwidths: bandwidths == [GIGABIT, GIGABIT],
        "the links to take their speed",
    )


@pytest.mark.guests("6.1-mixed", "newest-igb")
def test_bandwidth_is_learnt_when_the_carrier_comes(machine, switch, west, east):
    machine.set_carrier("eth1", up=False)
    eventually(lambda: machine.sh("ethtool eth1"), lambda text: "Speed: Unknown" in text, "the carrier to go")
    switch.launch("--log-level warn")
    assert switch.links()["eth1"]["bandwidth"] is None

    machine.set_carrier("eth1", up=True)
    switch.wait_for_links()
    wait_for_gigabit(switch)
    west.send_path(east.address, 1, bandwidth=2 * GIGABIT)
    assert west.expect(Kind.PATH_ERR, 1).error == BANDWIDTH_UNAVAILABLE
    signal(west, east, 2).check(20, 1500)
    assert re.search(r"warning: .*eth1.*bandwidth", switch.log(), re.IGNORECASE)


@pytest.mark.guests("6.12-systemd")
def test_bandwidth_survives_restarts(machine, switch, west, east):
    switch.start()
    # Detaching XDP resets an igb, so each new process may find a port without a carrier.
    machine.sh("systemctl restart rsvpx")
    switch.wait_for_links()
    wait_for_gigabit(switch)
    machine.sh("systemctl restart rsvpx; systemctl restart rsvpx")
    switch.wait_for_links()
    wait_for_gigabit(switch)
    signal(west, east).check(20, 1500)
