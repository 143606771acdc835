"""The switch in a guest, started by hand or by systemd."""

import json
import re
import shlex
from typing import Any

from .host import eventually
from .machine import Machine
from .neighbor import Neighbor
from .network import wait_for_carrier

CONFIG = "/etc/rsvpx/rsvpx.toml"


def config_text(links: dict[str, str], top: str = "") -> str:
    """A file with the keys `top`, and a link for each interface with its further keys."""
    return top + "".join(f'\n[[link]]\ninterface = "{name}"\n{keys}\n' for name, keys in links.items())


class Switch:
    def __init__(self, machine: Machine, neighbors: tuple[Neighbor, ...]) -> None:
        self._machine = machine
        self._neighbors = neighbors

    def start(self, flags: str = "", *, top: str = "", links: dict[str, str] | None = None) -> None:
        """Starts the switch, by default on eth0 and eth1, and waits until its links carry frames."""
        self.launch(flags, top=top, links=links)
        self.wait_for_links()

    def launch(self, flags: str = "", *, top: str = "", links: dict[str, str] | None = None) -> None:
        """Starts the switch, and waits only until it serves."""
        text = config_text(links or {"eth0": "", "eth1": ""}, top)
        self._machine.sh(f"mkdir -p /etc/rsvpx; echo {shlex.quote(text)} >{CONFIG}")
        self._spawn(flags)
        # Sockets would pass most tests, and so hide an XDP program that the guest's kernel refuses.
        # A test that is about the fallback says so with `--io auto`.
        is_expected = "--io socket" in flags or "--io auto" in flags
        assert is_expected or "socket" not in self.modes(), "the switch fell back to sockets"

    def wait_for_links(self) -> None:
        """Attaching XDP resets some NICs, and so does a change of their queues or MTU."""
        wait_for_carrier(self._machine, *self.links())
        for neighbor in self._neighbors:
            neighbor.ping_until_answered()
        eventually(self.links, lambda links: all(it["up"] for it in links.values()), "the switch's links to be up")

    def show(self, subject: str) -> Any:  # noqa: ANN401
        return json.loads(self._machine.sh(f"rsvpx show {subject} --json"))

    def links(self) -> dict[str, dict[str, Any]]:
        return {link["interface"]: link for link in self.show("links")}

    def modes(self) -> tuple[str, ...]:
        return tuple(link["io"] for link in self.links().values())

    def drops(self) -> dict[str, int]:
        return {cause: count for cause, count in self.show("counters")["drops"].items() if count}

    def tracepoints(self) -> set[str]:
        """The tracepoints on which the switch has a program, as the kernel tells."""
        files = self._machine.sh(f"cat /proc/{self._pid()}/fdinfo/* || true")
        return set(re.findall(r"^tp_name:\s*(\w+)", files, re.MULTILINE))

    def wait_for_packets(self, in_label: int, count: int) -> None:
        """Waits until the switch has counted exactly `count` packets on the LSP."""
        eventually(
            lambda: [it["packets"] for it in self.show("connections") if it["in_label"] == in_label],
            lambda counts: counts == [count],
            f"a count of {count} packets",
        )

    def log(self) -> str:
        return self._machine.attempt("tail -n 50 /run/rsvpx.log").output

    def send_signal(self, name: str) -> None:
        self._machine.sh(f"kill -{name} $(</run/rsvpx.pid)")

    def stop(self) -> None:
        """Stops the switch if it was started, and checks that it had not died and that it ends well."""
        if not self._machine.sh("[ ! -e /run/rsvpx.pid ] || echo started"):
            return
        self._machine.sh("pid=$(</run/rsvpx.pid); rm /run/rsvpx.pid; kill -CONT $pid && kill -TERM $pid || true")
        status = eventually(lambda: self._machine.sh("echo $(</run/rsvpx.status)"), bool, "the switch to end")
        assert status == "0", f"the switch ended with {status}:\n{self.log()}"

    def _pid(self) -> str:
        return self._machine.sh("cat /run/rsvpx.pid").strip()

    def _spawn(self, flags: str) -> None:
        self._machine.sh(f"""
            : >/run/rsvpx.status >/run/rsvpx.log
            (
                set +e
                rsvpx run --config {CONFIG} {flags} &
                echo $! >/run/rsvpx.pid
                wait $!
                echo $? >/run/rsvpx.status
            ) >/run/rsvpx.log 2>&1 &""")
        progress = eventually(
            lambda: self._machine.sh('echo "$(</run/rsvpx.log)"; [ ! -s /run/rsvpx.status ] || echo has ended'),
            lambda text: "serving" in text or text.endswith("has ended"),
            "the switch to start",
        )
        if progress.endswith("has ended"):
            self._machine.sh("rm /run/rsvpx.pid")
            raise AssertionError(f"the switch did not start:\n{self.log()}")


class Service(Switch):
    """The switch under the package's systemd unit, as the unit's unprivileged user."""

    def log(self) -> str:
        return self._machine.attempt("journalctl --unit rsvpx --output cat --lines 50").output

    def stop(self) -> None:
        self._machine.sh("systemctl stop rsvpx")
        state = self._machine.sh("systemctl show rsvpx --property Result --property NRestarts").split()
        assert sorted(state) == ["NRestarts=0", "Result=success"], self.log()

    def _pid(self) -> str:
        return self._machine.sh("systemctl show rsvpx --property MainPID --value").strip()

    def _spawn(self, flags: str) -> None:
        self._machine.sh(f"""
            getent passwd rsvpx || useradd --system --user-group rsvpx
            echo 'RSVPX_OPTIONS="{flags}"' >/etc/default/rsvpx
            systemctl reset-failed
            systemctl start rsvpx""")
