"""Neighbours on VLANs, with the NIC's offloads as its driver sets them."""

import pytest

from rig.packets import MPLS, datagram, label
from rig.topology import EAST, WEST
from rig.traffic import data_frames, signal


def strips_tags(machine):
    return ["rx-vlan-offload: on" in machine.sh(f"ethtool -k {name}") for name in ("eth0", "eth1")]


def move_to_vlans(machine, west, east):
    for neighbor, link, vlan in (west, WEST, 100), (east, EAST, 200):
        neighbor.vlan, parent = vlan, f"eth{link.index}"
        machine.sh(f"""
            ip address flush dev {parent}
            ip link add link {parent} name {parent}.{vlan} up type vlan id {vlan}
            ip address add {link.switch_address}/24 dev {parent}.{vlan}""")


@pytest.mark.guests("6.1-mixed", "6.12-virtio", "6.12-e1000e", "6.12-systemd", "newest-igb")
def test_vlans_with_default_offloads(guest, machine, switch, west, east):
    move_to_vlans(machine, west, east)
    before = strips_tags(machine)
    assert before == [nic.driver != "virtio_net" for nic in guest.nics[:2]]

    switch.start()
    for lsp in signal(west, east, 1), signal(east, west, 2):
        lsp.check(100, 1500)
        switch.wait_for_packets(lsp.in_label, 100)
    west.ping(1500)
    assert strips_tags(machine) == [False, False]

    switch.stop()
    assert strips_tags(machine) == before


@pytest.mark.guests("6.1-mixed", "6.12-virtio")
def test_labels_from_a_foreign_vlan_are_not_switched(switch, west, east):
    switch.start()
    lsp = signal(west, east)
    for number in range(10):
        west.send_on_vlan(999, MPLS, label(lsp.in_label) + datagram(west.address, east.address, 100, number))
    lsp.check(20, 1500)
    switch.wait_for_packets(lsp.in_label, 20)
    assert len(data_frames(east, 0)) == 20
