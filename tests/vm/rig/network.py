"""Sets up a guest's network, and puts it back between tests."""

import time

from .guests import Nic
from .host import eventually
from .machine import Machine
from .topology import EAST, WEST

# A test gives these names to the interfaces that it makes, so that a reset finds them.
MADE_BY_TESTS = "bond0 eth0.100 eth1.200 blue red dummy0"


def reset(machine: Machine) -> None:
    """Undoes what a test may have changed, and leaves eth0 and eth1 up with their addresses."""
    script = [
        f"for name in {MADE_BY_TESTS}; do [ ! -e /sys/class/net/$name ] || ip link delete $name; done",
        "[ ! -e /proc/sys/net/mpls ] || echo 0 >/proc/sys/net/mpls/platform_labels",
        "echo 1 >/proc/sys/net/ipv4/ip_forward",
        f"date --set @{time.time():.0f}",
    ]
    changes = []
    for index, nic in enumerate(machine.guest.nics):
        machine.set_carrier(f"eth{index}", up=True)
        if nic is not Nic.E1000E:
            script.append(f"ethtool -L eth{index} combined {machine.guest.queues}")
        if nic.driver != "virtio_net":
            script.append(f"ethtool -K eth{index} rxvlan on")
        changes += [f"address flush dev eth{index}", f"link set eth{index} mtu 1500"]
    for link in (WEST, EAST):
        changes += [f"link set eth{link.index} up", f"address add {link.switch_address}/24 dev eth{link.index}"]
    machine.sh("\n".join([*script, "ip -batch - <<END", *changes, "END"]))
    wait_for_carrier(machine, "eth0", "eth1")


def wait_for_carrier(machine: Machine, *interfaces: str) -> None:
    # `operstate` lags behind a loss of carrier, and `carrier` is ahead of Linux's using the link.
    files = " ".join(f"/sys/class/net/{name}/{{carrier,operstate}}" for name in interfaces)
    eventually(
        lambda: machine.sh(f"cat {files}").split(),
        lambda states: "0" not in states and set(states) <= {"1", "up", "unknown"},
        f"a carrier on {interfaces}",
    )


def set_mtu(machine: Machine, mtu: int) -> None:
    machine.sh(f"ip link set eth0 mtu {mtu}; ip link set eth1 mtu {mtu}")
    wait_for_carrier(machine, "eth0", "eth1")


def set_queues(machine: Machine, count: int) -> None:
    machine.sh(f"ethtool -L eth0 combined {count}; ethtool -L eth1 combined {count}")
    wait_for_carrier(machine, "eth0", "eth1")


def receive_queues(machine: Machine, interface: str) -> int:
    """The receive queues that Linux has in use."""
    return len(machine.sh(f"echo /sys/class/net/{interface}/queues/rx-*").split())


def strips_tags(machine: Machine) -> list[bool]:
    """Whether eth0 and eth1 take the VLAN tags out of the frames that they receive."""
    return ["rx-vlan-offload: on" in machine.sh(f"ethtool -k {name}") for name in ("eth0", "eth1")]
