"""Restarts that lose no frame: under the package's unit and scripts, and with each kernel's drivers."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import tunnel
from rig.host import CHECKOUT, eventually
from rig.network import strips_tags
from rig.rsvp import Kind
from rig.switch import CONFIG
from rig.traffic import signal

TOP = 'graceful_restart = "10min"\n' + tunnel.CONFIG
# Another licence makes the XDP program differ, and changes nothing that it does.
UPGRADE = "LC_ALL=C sed 's,Dual MIT/GPL,Dual BSD/GPL,g'"


def programs(machine):
    links = json.loads(machine.sh("ip -json -details link"))
    return {link["xdp"]["prog"]["id"] for link in links if "xdp" in link}


def outages(machine):
    return machine.sh("cat /sys/class/net/eth[01]/carrier_down_count")


def leftovers(machine):
    lines = machine.sh("ip -brief link; ip rule; ip route show table all; pgrep --list-name rsvpx || true").splitlines()
    return [line for line in lines if "rsvpx" in line or "proto 46" in line] + list(programs(machine))


def under_traffic(machine, lsp, script):
    """Runs the script while numbered frames are swapped and pushed. Every frame must arrive as it should."""

    def check():
        lsp.check(10, 200)
        tunnel.check_push_from_link(lsp.head, lsp.tail, 10, 200)

    with ThreadPoolExecutor() as pool:
        done = pool.submit(machine.sh, script)
        while not done.done():
            check()
        done.result()
    check()


def start_with_lsps(machine, switch, west, east):
    east.tail_label = tunnel.LABEL
    switch.start(top=TOP)
    tunnel.wait_until_up(machine, switch)
    return signal(west, east, 7, out_label=tunnel.LABEL)


@pytest.fixture
def packages(machine):
    """Makes /run/old.deb and /run/new.deb with the real scripts. The new package has another XDP program."""
    script = ["mkdir -p /run/deb/DEBIAN /run/deb/usr/bin; cd /run/deb; cp /usr/bin/rsvpx /run/rsvpx.saved"]
    for name in ("postinst", "prerm", "postrm"):
        text = shlex.quote((CHECKOUT / "packaging" / name).read_text())
        script.append(f"echo {text} >DEBIAN/{name}; chmod +x DEBIAN/{name}")
    for version, (name, copy) in enumerate([("old", "cat"), ("new", UPGRADE)]):
        control = (CHECKOUT / "packaging/control").read_text() + f"Version: {version}\nArchitecture: all"
        script.append(f"echo {shlex.quote(control)} >DEBIAN/control")
        script.append(f"{copy} /run/rsvpx.saved >usr/bin/rsvpx; chmod +x usr/bin/rsvpx")
        script.append(f"dpkg-deb -Znone --build . /run/{name}.deb")
    machine.sh("\n".join([*script, f"mkdir -p /etc/rsvpx; touch {CONFIG}"]))
    yield
    if machine.is_alive:
        machine.sh("dpkg --purge rsvpx; mv /run/rsvpx.saved /usr/bin/rsvpx; rm -r /run/deb /run/old.deb /run/new.deb")


@pytest.mark.guests("6.12-systemd")
@pytest.mark.usefixtures("packages")
def test_a_crash_a_restart_and_an_upgrade_lose_nothing_and_removal_leaves_nothing(machine, switch, west, east):
    machine.sh("dpkg --install /run/old.deb")
    lsp = start_with_lsps(machine, switch, west, east)
    old, flaps = programs(machine), outages(machine)
    pid = "$(systemctl show rsvpx --property MainPID --value)"
    for step in ("kill -KILL $old", "systemctl restart rsvpx", "dpkg --install /run/new.deb"):
        is_back = f"[ {pid} != $old ] && systemctl --quiet is-active rsvpx"
        under_traffic(machine, lsp, f"old={pid}; {step}; until {is_back}; do sleep 0.2; done")
        assert (programs(machine) == old) == ("dpkg" not in step)
    assert len(programs(machine)) == 1
    assert machine.sh("journalctl --unit rsvpx --output cat").count("a warm start") >= 3
    assert machine.sh("ps -o user= -C rsvpx-holder").split() == ["rsvpx"]

    # Now no switch runs, so the holder must restore the host with the unit's few privileges.
    under_traffic(machine, lsp, f"kill -TERM {pid}; while [ {pid} != 0 ]; do sleep 0.2; done")
    assert (strips_tags(machine), outages(machine)) == ([False, False], flaps)
    assert not [it for it in east.messages if it.kind == Kind.PATH_TEAR]
    machine.sh("dpkg --remove rsvpx; [ ! -e /run/rsvpx ]")
    eventually(lambda: leftovers(machine), lambda found: not found, "nothing of the switch to be left")
    assert strips_tags(machine) == [True, True]


@pytest.mark.guests("6.12-systemd")
def test_systemctl_stop_tears_the_lsps_down(machine, switch, west, east):
    start_with_lsps(machine, switch, west, east)
    switch.stop()
    east.expect(Kind.PATH_TEAR, 7)
    assert (leftovers(machine), strips_tags(machine)) == ([], [True, True])


@pytest.mark.guests("6.1-virtio", "6.1-crowded")
def test_a_new_program_takes_over_in_the_driver_and_on_the_generic_hook(guest, machine, switch, west, east):
    lsp = start_with_lsps(machine, switch, west, east)
    old, flaps = programs(machine), outages(machine)
    try:
        under_traffic(
            machine,
            lsp,
            f"""
            {UPGRADE} /usr/bin/rsvpx >/run/upgraded; chmod +x /run/upgraded
            kill -KILL $(</run/rsvpx.pid); rm /run/rsvpx.pid
            /run/upgraded run --config {CONFIG} >>/run/rsvpx.log 2>&1 &
            until [ $(grep -c '^serving' /run/rsvpx.log) = 2 ]; do kill -0 $!; sleep 0.2; done""",
        )
        assert "a warm start" in switch.log()
        assert (switch.modes(), outages(machine)) == (guest.modes, flaps)
        assert programs(machine).isdisjoint(old)
    finally:
        machine.sh("rsvpx stop; rm /run/upgraded")
    assert not programs(machine)
