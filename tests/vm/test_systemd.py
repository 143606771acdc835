"""What systemd's own services do to the switch's TUN device and policy rule."""

import pytest

from rig import tunnel
from rig.host import eventually
from rig.packets import EXPLICIT_NULL, label
from rig.topology import WEST

pytestmark = pytest.mark.guests("6.12-systemd")


@pytest.fixture
def stock_rp_filter(machine):
    """systemd's own default, which udev applies to each new interface."""
    machine.sh("printf '%s\\n' 'net.ipv4.conf.*.rp_filter = 2' -net.ipv4.conf.all.rp_filter >/etc/sysctl.d/50-rig.conf")
    yield
    if machine.is_alive:
        machine.sh("rm /etc/sysctl.d/50-rig.conf")


@pytest.fixture
def networkd(machine):
    """Gives eth0 to systemd-networkd, which then removes the policy rules that it did not make."""
    settings = f"[Match] Name=eth0 [Network] Address={WEST.switch_address}/24 LinkLocalAddressing=no"
    machine.sh(f"printf '%s\\n' {' '.join(map(repr, settings.split()))} >/etc/systemd/network/rig.network")
    yield
    if machine.is_alive:
        machine.sh("rm /etc/systemd/network/rig.network; systemctl stop systemd-networkd.socket systemd-networkd")


@pytest.mark.usefixtures("stock_rp_filter")
def test_an_egress_delivers_despite_systemds_rp_filter(machine, switch, west):
    switch.start("--io socket")
    machine.sh("udevadm settle")
    west.ping_until_answered(under=label(EXPLICIT_NULL))
    west.ping(1496, under=label(EXPLICIT_NULL))


@pytest.mark.usefixtures("networkd")
def test_the_policy_rule_outlasts_networkd(machine, switch, east):
    east.tail_label = tunnel.LABEL
    switch.start(top=tunnel.CONFIG)
    tunnel.wait_until_up(machine, switch)

    # This rule goes when networkd removes the switch's, and shows that networkd has done so.
    machine.sh(
        "ip rule add priority 32000 to 198.19.99.0/24 table 99 protocol static; systemctl start systemd-networkd"
    )
    eventually(lambda: machine.sh("ip rule"), lambda rules: "32000:" not in rules, "networkd to remove foreign rules")
    tunnel.wait_until_up(machine, switch)
    tunnel.check_push_from_host(machine, east, 5, 1496)
