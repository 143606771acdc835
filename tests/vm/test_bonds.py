"""A bond of eth0 and eth2 as the western link."""

import pytest

from rig import network
from rig.doctor import examine, modes_and_queues
from rig.host import eventually
from rig.topology import WEST
from rig.traffic import signal

pytestmark = pytest.mark.guests("6.1-igb", "6.12-virtio", "newest-igb")

COLLECTING_AND_DISTRIBUTING = 0x30


def make_bond(machine, mode):
    machine.sh(f"""
        modprobe bonding max_bonds=0
        ip address flush dev eth0
        ip link add bond0 address {WEST.switch_mac.hex(":")} type bond mode {mode} miimon 100
        for member in eth0 eth2; do
            # 802.3ad takes only members that have a speed, and virtio-net has none until it is given one.
            ! ethtool -i $member | grep -q virtio || ethtool -s $member speed 1000 duplex full
            ip link set $member down
            ip link set $member master bond0
        done
        ip link set bond0 up
        ip address add {WEST.switch_address}/24 dev bond0""")
    network.wait_for_carrier(machine, "eth0", "eth2", "bond0")


def launch(machine, switch):
    """Starts the switch on the bond, and returns what `doctor` said beforehand."""
    report = examine(machine, "bond0 eth1")
    switch.launch(links={"bond0": "", "eth1": ""})
    network.wait_for_carrier(machine, "eth0", "eth2", "bond0")
    return report


def member_state(machine, member, name):
    return machine.sh(f"cat /sys/class/net/{member}/bonding_slave/{name}")


def pull_cable(machine, member):
    machine.set_carrier(member, up=False)
    eventually(lambda: member_state(machine, member, "mii_status"), "down".__eq__, f"the bond to lose {member}")


def check_both_ways(switch, west, east, lsps, tunnel_id):
    """Checks that new calls pass, and that they and the older ones carry traffic."""
    lsps += [signal(west, east, tunnel_id), signal(east, west, tunnel_id + 1)]
    for lsp in lsps:
        lsp.check(20, 1500)
    west.ping(1500)
    assert switch.drops() == {}


def test_active_backup_bond_through_a_failure(machine, switch, west, east):
    def follow_active_member():
        active = machine.sh("cat /sys/class/net/bond0/bonding/active_slave")
        west.member = int(active.removeprefix("eth"))
        return active

    make_bond(machine, "active-backup")
    report = launch(machine, switch)
    first = follow_active_member()
    switch.wait_for_links()
    lsps = []
    check_both_ways(switch, west, east, lsps, 1)
    assert modes_and_queues(report["links"]) == modes_and_queues(switch.show("links"))

    pull_cable(machine, first)
    assert follow_active_member() != first
    west.ping_until_answered()
    check_both_ways(switch, west, east, lsps, 11)


def test_lacp_bond_through_a_failure(machine, switch, west, east):
    make_bond(machine, "802.3ad")
    launch(machine, switch)
    eventually(
        lambda: [int(member_state(machine, member, "ad_actor_oper_port_state")) for member in ("eth0", "eth2")],
        lambda states: all(it & COLLECTING_AND_DISTRIBUTING == COLLECTING_AND_DISTRIBUTING for it in states),
        "LACP to join both members",
    )
    switch.wait_for_links()
    lsps = []
    check_both_ways(switch, west, east, lsps, 1)
    west.member = 2
    check_both_ways(switch, west, east, lsps, 11)

    pull_cable(machine, "eth0")
    west.ping_until_answered()
    check_both_ways(switch, west, east, lsps, 21)
