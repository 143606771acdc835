"""A running guest: its shell, its cables and its console."""

import json
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from .downloads import Downloads
from .guests import Guest
from .host import PATIENCE, CommandError, run
from .initrd import write_initrd
from .qemu import command_line
from .topology import EAST, WEST


class GuestDiedError(Exception):
    """The guest panicked or stopped answering. The text ends with its console."""


class Outcome(NamedTuple):
    status: int
    output: str
    errors: str


class Machine:
    """Boots in the caller's network namespace, and makes its taps there."""

    def __init__(self, guest: Guest, downloads: Downloads, binary: Path) -> None:
        self.guest = guest
        self.release = downloads.kernels[guest.kernel].release
        self._folder = tempfile.TemporaryDirectory(prefix="rsvpx-guest-")
        self._console, initrd = Path(self._folder.name, "console"), Path(self._folder.name, "initrd")
        self._unread = b""
        write_initrd(initrd, downloads.kernels[guest.kernel], downloads.tools.busybox, binary)

        self._agent, agent = socket.socketpair()
        self._monitor, monitor = socket.socketpair()
        self._monitor.settimeout(PATIENCE)
        self._monitor_lines = self._monitor.makefile()
        with agent, monitor, self._console.open("a") as console:
            inherited = agent.fileno(), monitor.fileno()
            command = command_line(guest, downloads, initrd, self._console, *inherited)
            self._qemu = subprocess.Popen(command, pass_fds=inherited, stdin=subprocess.DEVNULL, stderr=console)
        try:
            self._finish_booting()
        except BaseException:
            self.close()
            raise

    def _finish_booting(self) -> None:
        self._next_field(10 * PATIENCE)
        self._ask_monitor("qmp_capabilities")
        for link in (WEST, EAST):
            run("ip", "link", "set", f"tap{link.index}", "address", link.neighbor_mac.hex(":"))
        for index in range(len(self.guest.nics)):
            run("ip", "link", "set", f"tap{index}", "mtu", "9000", "txqueuelen", "10000", "up")
        # The order of the drivers decides which NIC is eth0.
        drivers = dict.fromkeys(nic.driver for nic in self.guest.nics)
        self.sh(f"modprobe --all {' '.join(drivers)} tun; ip link set lo up")
        if self.guest.systemd:
            self.sh("systemctl start systemd-udev-trigger; udevadm settle")
        # QEMU can abort if one CPU maps a PCI device while another runs, so the second CPU starts after the drivers.
        self.sh("echo 1 >/sys/devices/system/cpu/cpu1/online")

    def attempt(self, script: str, timeout: float = 4 * PATIENCE) -> Outcome:
        """Runs a script under `bash -e` in the guest."""
        self.check_alive()
        self._agent.sendall(script.encode() + b"\0")
        status, output, errors = (self._next_field(timeout) for _ in range(3))
        return Outcome(int(status), output, errors)

    def sh(self, script: str) -> str:
        """Runs a script that must succeed, and returns its output."""
        status, output, errors = self.attempt(script)
        if status != 0:
            raise CommandError(f"in the guest, `{script}` ended with {status}:\n{output}\n{errors}")
        return output

    def set_carrier(self, interface: str, *, up: bool) -> None:
        """Plugs a NIC's cable in, or pulls it."""
        self._ask_monitor("set_link", name=interface, up=up)

    @property
    def is_alive(self) -> bool:
        return self._qemu.poll() is None

    def check_alive(self) -> None:
        if not self.is_alive:
            raise self._death("is gone")

    def close(self) -> None:
        self._kill()
        self._agent.close()
        self._monitor_lines.close()
        self._monitor.close()
        self._folder.cleanup()

    def _kill(self) -> None:
        self._qemu.kill()
        self._qemu.wait()

    def _death(self, symptom: str) -> GuestDiedError:
        self._kill()
        console = self._console.read_text(errors="replace")
        symptom = "had a kernel panic" if "Kernel panic" in console else symptom
        tail = "\n".join(console.splitlines()[-80:])
        return GuestDiedError(f"{self.guest.name} {symptom}. Its console ends with:\n{tail}")

    def _next_field(self, timeout: float) -> str:
        self._agent.settimeout(timeout)
        while b"\0" not in self._unread:
            try:
                data = self._agent.recv(1 << 16)
            except OSError as error:
                raise self._death(f"does not answer ({error})") from None
            if not data:
                raise self._death("is gone")
            self._unread += data
        field, self._unread = self._unread.split(b"\0", 1)
        return field.decode(errors="replace")

    def _ask_monitor(self, command: str, **arguments: object) -> None:
        self._monitor.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
        # The greeting and any events come in between the answers.
        for answer in map(json.loads, self._monitor_lines):
            if "error" in answer:
                raise CommandError(f"QEMU refuses {command}: {answer['error']}")
            if "return" in answer:
                return
        raise self._death("is gone")
