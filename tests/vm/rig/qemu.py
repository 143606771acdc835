"""QEMU's command line for a guest."""

from pathlib import Path

from .downloads import Downloads
from .guests import Guest, Nic
from .topology import guest_mac

# A panic ends QEMU at once. The lockup detectors are off, because a loaded host would set them off.
KERNEL_OPTIONS = (
    "console=ttyS0 quiet maxcpus=1 panic=-1 oops=panic net.ifnames=0 ipv6.disable_ipv6=1 "
    "mitigations=off cryptomgr.notests nowatchdog no_timer_check rcupdate.rcu_cpu_stall_suppress=1"
)


def nic_options(guest: Guest, index: int, nic: Nic) -> list[str]:
    tap = f"tap,id=tap{index},ifname=tap{index},script=no,downscript=no,vhost=off"
    device = f"{nic.value},id=eth{index},netdev=tap{index},bus=slot{index},mac={guest_mac(index).hex(':')},romfile="
    if nic.driver == "virtio_net":
        tap += f",queues={guest.queues}"
        device += f",mq=on,vectors={2 * guest.queues + 2}"
    # An igb's virtual functions take up the rest of its bus, so each NIC gets a bus.
    return ["-device", f"pcie-root-port,id=slot{index},chassis={index + 1}", "-netdev", tap, "-device", device]


def command_line(
    guest: Guest, downloads: Downloads, initrd: Path, console: Path, agent: int, monitor: int
) -> list[str]:
    """`agent` and `monitor` are connected sockets that QEMU inherits."""
    kernel = downloads.kernels[guest.kernel]
    first_program = "/sbin/init" if guest.systemd else "/usr/bin/agent"
    return [
        # QEMU must not outlive a rig that is killed.
        *("setpriv", "--pdeathsig", "KILL"),
        *downloads.tools.qemu(),
        *("-nodefaults", "-no-reboot", "-display", "none", "-serial", f"file:{console}"),
        *("-machine", "q35", "-accel", "tcg,thread=multi", "-cpu", "Nehalem", "-smp", "2", "-m", "1536"),
        *("-kernel", str(kernel.image), "-initrd", str(initrd), "-append", f"{KERNEL_OPTIONS} -- {first_program}"),
        *("-drive", f"file={downloads.root_disk},format=raw,if=virtio,snapshot=on"),
        *("-drive", f"file={kernel.modules_disk},format=raw,if=virtio,readonly=on"),
        *("-chardev", f"socket,id=agent,fd={agent}"),
        *("-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent"),
        *("-chardev", f"socket,id=monitor,fd={monitor}", "-mon", "chardev=monitor,mode=control"),
        *(option for index, nic in enumerate(guest.nics) for option in nic_options(guest, index, nic)),
    ]
