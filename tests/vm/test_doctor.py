"""`doctor` tells beforehand what `run` gets."""

import re

import pytest

from rig import network
from rig.doctor import examine, modes_and_queues
from rig.switch import CONFIG


def check_prediction(machine, switch, flags=""):
    before = examine(machine, f"eth0 eth1 {flags}")
    switch.start(flags)
    during = examine(machine, f"eth0 eth1 {flags}")

    assert [it["status"] for it in during["findings"] if it["check"] == "xdp_program"] == ["ok", "ok"]
    for report in before, during:
        assert [it for it in report["findings"] if it["status"] == "problem"] == []
        assert modes_and_queues(report["links"]) == modes_and_queues(switch.show("links"))
    return before


def test_doctor_predicts_and_knows_its_own_switch(machine, switch):
    report = check_prediction(machine, switch)
    assert {"interrupts", "rss"} <= {it["check"] for it in report["findings"]}


@pytest.mark.guests("6.1-virtio", "6.12-virtio", "newest-virtio", "newest-igb")
def test_doctor_predicts_jumbo(machine, switch):
    network.set_mtu(machine, 9000)
    remedies = " ".join(it["remedy"] or "" for it in examine(machine)["findings"])
    assert [mtu for mtu in re.findall(r"\bmtu (\d+)", remedies) if int(mtu) < 9000] == []
    check_prediction(machine, switch)


@pytest.mark.guests("newest-virtio", "newest-igb")
def test_doctor_predicts_zero_copy(machine, switch):
    check_prediction(machine, switch, "--zero-copy on")


@pytest.mark.guests("6.1-crowded", "6.12-crowded", "newest-crowded")
def test_doctor_predicts_with_spare_queues(machine, switch):
    network.set_queues(machine, 2)
    check_prediction(machine, switch)


@pytest.mark.guests("newest-virtio")
def test_doctor_predicts_from_a_file_with_a_scheduler(machine, switch):
    switch.start(links={"eth0": "", "eth1": 'bandwidth = "100Mbps"\nscheduler = "deadline"'})
    links = switch.show("links")
    switch.stop()
    assert modes_and_queues(examine(machine, f"eth0 eth1 -c {CONFIG}")["links"]) == modes_and_queues(links)
