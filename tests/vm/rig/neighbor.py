"""A router beside the guest. A thread answers ARP, LACP and Paths, and keeps all that arrives for the test."""

import itertools
import select
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from . import lacp, packets, rsvp
from .host import PATIENCE, eventually
from .machine import Machine
from .packets import Frame
from .tap import Tap
from .topology import Link

T = TypeVar("T")


class Neighbor:
    def __init__(self, machine: Machine, link: Link, tap_indexes: tuple[int, ...]) -> None:
        """Listens on all of the taps, which are the members of a bond if there are several."""
        self.link = link
        self.address = link.neighbor_address
        self.vlan: int | None = None
        # The tap on which the neighbour sends.
        self.member = tap_indexes[0]
        # The label with which the neighbour answers every Path. With None it answers none.
        self.tail_label: int | None = None
        # The frames that came to the neighbour's MAC on its VLAN, and the RSVP messages among them.
        self.frames: list[Frame] = []
        self.messages: list[rsvp.Message] = []

        self._machine = machine
        self._taps = {index: Tap(index) for index in tap_indexes}
        self._echo_numbers = itertools.count()
        self._arrival = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for tap in self._taps.values():
            tap.close()

    def send(self, ethertype: int, payload: bytes) -> None:
        self.send_on_vlan(self.vlan, ethertype, payload)

    def send_on_vlan(self, vlan: int | None, ethertype: int, payload: bytes) -> None:
        self._taps[self.member].send(Frame(self.link.switch_mac, self.link.neighbor_mac, vlan, ethertype, payload))

    def send_path(self, destination: str, tunnel_id: int, *, sender: str = "", bandwidth: float = 1000) -> None:
        sender = sender or self.address
        message = rsvp.path(sender, destination, self.address, tunnel_id, bandwidth)
        self.send(packets.IPV4, packets.ipv4(sender, destination, packets.RSVP, message, options=packets.ROUTER_ALERT))

    def wait_for(self, find: Callable[[], T], what: str) -> T:
        """Looks after each arrival, and returns the first true result of `find`."""
        deadline = time.monotonic() + PATIENCE
        while not (found := find()):
            self._machine.check_alive()
            if time.monotonic() > deadline:
                raise AssertionError(f"{self.address} waited {PATIENCE:.0f} s for {what}")
            self._arrival.wait(0.1)
            self._arrival.clear()
        return found

    def expect(self, kind: rsvp.Kind, tunnel_id: int) -> rsvp.Message:
        return self.wait_for(
            lambda: [it for it in self.messages if it.kind == kind and it.tunnel_id == tunnel_id],
            f"the {kind.name} of tunnel {tunnel_id}",
        )[0]

    def ping(self, size: int, under: bytes = b"") -> None:
        """Sends the guest one echo request of `size` bytes, under any labels, and waits for the exact reply."""
        is_answered = self._send_echo(size, under)
        self.wait_for(is_answered, f"the reply to a ping of {size} bytes")

    def ping_until_answered(self, under: bytes = b"") -> None:
        """Pings through a time in which the guest may lose frames, as it does while a NIC resets."""
        pings: list[Callable[[], bool]] = []

        def ping_again() -> bool:
            self._machine.check_alive()
            pings.append(self._send_echo(64, under))
            self._arrival.wait(0.05)
            return any(is_answered() for is_answered in pings)

        eventually(ping_again, bool, f"the guest to answer a ping from {self.address}")

    def _send_echo(self, size: int, under: bytes) -> Callable[[], bool]:
        number, start = next(self._echo_numbers), len(self.frames)
        request, reply = (packets.echo(kind, number, size) for kind in (packets.ECHO_REQUEST, packets.ECHO_REPLY))
        packet = packets.ipv4(self.address, self.link.switch_address, packets.ICMP, request)
        self.send(packets.MPLS if under else packets.IPV4, under + packet)
        return lambda: any(frame.ip_payload(packets.ICMP) == reply for frame in self.frames[start:])

    def _listen(self) -> None:
        while not self._closing.is_set():
            for tap in select.select(list(self._taps.values()), [], [], 0.05)[0]:
                try:
                    frame = tap.receive()
                except OSError:
                    # The tap went with its guest, and the test's next wait reports that.
                    return
                self._take(tap, frame)
                self._arrival.set()

    def _take(self, tap: Tap, frame: Frame) -> None:
        mac = self.link.neighbor_mac
        if frame.ethertype == lacp.SLOW_PROTOCOLS:
            tap.send(Frame(lacp.MULTICAST, mac, None, frame.ethertype, lacp.answer(frame.payload, mac, tap.index + 1)))
        elif frame.vlan != self.vlan:
            return
        elif frame.ethertype == packets.ARP:
            if reply := packets.arp_reply(frame.payload, self.address, mac):
                tap.send(Frame(frame.source, mac, self.vlan, packets.ARP, reply))
        elif frame.destination == mac:
            self.frames.append(frame)
            if data := frame.ip_payload(packets.RSVP):
                self._take_message(rsvp.Message.decode(data))

    def _take_message(self, message: rsvp.Message) -> None:
        self.messages.append(message)
        if message.kind == rsvp.Kind.PATH and self.tail_label is not None:
            answer = rsvp.resv(message, self.address, self.tail_label)
            self.send(packets.IPV4, packets.ipv4(self.address, message.hop, packets.RSVP, answer))
