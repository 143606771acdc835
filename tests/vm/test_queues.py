"""Receive queues: too many for virtio-net, and more than there were at the start."""

import time

import pytest

from rig import network
from rig.host import eventually
from rig.rsvp import Kind
from rig.traffic import signal

crowded = pytest.mark.guests("6.1-crowded", "6.12-crowded", "newest-crowded")


def check_paths_on_all_queues(west, east, tunnel_ids):
    """Sends Paths from many senders, which the NIC spreads over its queues, and repeats those that are lost."""

    def repeat_missing():
        missing = set(tunnel_ids) - {it.tunnel_id for it in east.messages if it.kind == Kind.PATH}
        for tunnel_id in missing:
            west.send_path(east.address, tunnel_id, sender=f"198.19.9.{tunnel_id}")
        time.sleep(0.2)
        return missing

    eventually(repeat_missing, lambda missing: not missing, "every Path to reach the tail")
    unchanged = {it.tunnel_id for it in east.messages if it.hop == west.address}
    assert not unchanged, f"Linux forwarded {len(unchanged)} of {len(tunnel_ids)} Paths unchanged"


def wait_until_queues_are_followed(machine, switch):
    eventually(
        lambda: [(it["receive_queues"], network.receive_queues(machine, name)) for name, it in switch.links().items()],
        lambda counts: all(ours == linux for ours, linux in counts),
        "the switch to have as many queues as Linux",
    )


@crowded
def test_more_virtio_queues_than_cpus_do_not_panic(machine, switch, west, east):
    switch.start()
    signal(west, east).check(100, 1500)
    assert switch.modes() == ("generic", "generic")
    assert "ethtool -L" in switch.log()


@crowded
def test_spare_virtio_queues_are_served(machine, switch, west, east):
    network.set_queues(machine, 2)
    switch.start()
    check_paths_on_all_queues(west, east, range(1, 65))
    wait_until_queues_are_followed(machine, switch)
    assert switch.modes() == ("copy", "copy")
    signal(west, east, 1000).check(100, 1500)


@pytest.mark.guests("6.1-igb", "newest-igb")
def test_queues_grow_while_running(machine, switch, west, east):
    network.set_queues(machine, 1)
    switch.start()
    # Linux refuses to take away a queue that has an AF_XDP socket, so the count only grows.
    for count, tunnel_ids in (2, range(1, 65)), (4, range(101, 165)):
        network.set_queues(machine, count)
        # These Paths do not wait for the switch to notice the change.
        check_paths_on_all_queues(west, east, tunnel_ids)
        wait_until_queues_are_followed(machine, switch)
    switch.wait_for_links()
    signal(west, east, 1000).check(100, 1500)
