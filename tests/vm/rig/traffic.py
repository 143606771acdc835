"""LSPs through the guest, and numbered traffic whose every byte is checked."""

from dataclasses import dataclass

from . import packets
from .neighbor import Neighbor
from .packets import IMPLICIT_NULL, IPV4, LABEL_SIZE, MPLS, Frame
from .rsvp import Kind

# The frames under way at once. They fit every ring, so even a stalled guest has no reason to lose one.
WINDOW = 10


def data_frames(neighbor: Neighbor, start: int) -> list[Frame]:
    return [it for it in neighbor.frames[start:] if it.ethertype == MPLS or it.ip_payload(packets.UDP)]


def check_forwarding(head: Neighbor, tail: Neighbor, frames: list[tuple[bytes, bytes]], types: tuple[int, int]) -> None:
    """Sends the first payload of each pair, and checks that exactly the second ones reach the tail.

    `types` has the EtherTypes of the two.
    """
    start = len(tail.frames)
    for first in range(0, len(frames), WINDOW):
        for sent, _ in frames[first : first + WINDOW]:
            head.send(types[0], sent)
        count = min(first + WINDOW, len(frames))
        try:
            tail.wait_for(lambda: len(data_frames(tail, start)) >= count, "forwarded frames")  # noqa: B023
        except AssertionError:
            arrived = len(data_frames(tail, start))
            raise AssertionError(f"{arrived} of {count} frames of {len(frames[0][0])} bytes arrived") from None

    # Frames on different queues may overtake each other.
    arrivals = sorted(data_frames(tail, start), key=lambda frame: frame.payload)
    assert len(arrivals) == len(frames), "more frames arrived than were sent"
    for frame, expected in zip(arrivals, sorted(payload for _, payload in frames), strict=True):
        assert (frame.source, frame.ethertype) == (tail.link.switch_mac, types[1])
        assert len(frame.payload) == len(expected)
        wrong = [at for at, byte in enumerate(frame.payload) if byte != expected[at]]
        assert not wrong, f"{len(wrong)} bytes differ from {wrong[0]} on, in {frame.payload[:32].hex(' ', 4)} ..."


@dataclass(frozen=True)
class Lsp:
    head: Neighbor
    tail: Neighbor
    in_label: int
    out_label: int

    def check(self, count: int, size: int) -> None:
        """Checks the swap or pop of `count` frames, each of which has `size` bytes after its Ethernet header."""

        def packet(number: int, ttl: int) -> bytes:
            return packets.datagram(self.head.address, self.tail.address, size - LABEL_SIZE, number, ttl)

        pops = self.out_label == IMPLICIT_NULL
        sent = [packets.label(self.in_label) + packet(n, 64) for n in range(count)]
        expected = [packet(n, 63) if pops else packets.label(self.out_label, 63) + packet(n, 64) for n in range(count)]
        check_forwarding(self.head, self.tail, list(zip(sent, expected, strict=True)), (MPLS, IPV4 if pops else MPLS))


def signal(head: Neighbor, tail: Neighbor, tunnel_id: int = 1, out_label: int = 7000, destination: str = "") -> Lsp:
    """Sets up an LSP through the switch with a single Path, so that a lost message fails the test."""
    tail.tail_label = out_label
    head.send_path(destination or tail.address, tunnel_id)
    hop = tail.expect(Kind.PATH, tunnel_id).hop
    assert hop == tail.link.switch_address, "Linux forwarded the Path unchanged"
    return Lsp(head, tail, head.expect(Kind.RESV, tunnel_id).label, out_label)
