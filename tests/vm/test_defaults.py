"""What must hold in every guest with default flags."""

from rig import network
from rig.generator import make_calls
from rig.host import eventually
from rig.traffic import signal


def test_calls_complete(switch):
    switch.start()
    report = make_calls(500)
    assert (report["completed"], report["failed"]) == (500, 0), report["failures"]
    eventually(
        lambda: switch.show("counters"),
        lambda it: (it["events"]["established"], it["events"]["torn_down"], it["connections"]) == (500, 500, 0),
        "the switch to count the calls",
    )


def test_the_switch_watches_for_frames_that_a_driver_loses(switch):
    switch.start()
    assert "count as forwarded" not in switch.log()
    assert switch.tracepoints() == {"xdp_redirect_err", "xdp_exception", "xdp_devmap_xmit"}


def test_full_size_frames_are_carried(guest, machine, switch, west, east):
    switch.start()
    for lsp in signal(west, east, 1), signal(east, west, 2):
        lsp.check(100, 1500)
        switch.wait_for_packets(lsp.in_label, 100)
    west.ping(1500)
    east.ping(1500)
    assert switch.drops() == {}
    assert switch.modes() == guest.modes
    for name, link in switch.links().items():
        assert link["receive_queues"] == network.receive_queues(machine, name)
