"""The RSVP-TE messages of a head end and a tail (RFC 2205, 2210 and 3209)."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from socket import inet_aton, inet_ntoa

from .packets import IPV4, with_checksum

# Ten minutes, so that no state expires in a test that sends no refreshes.
REFRESH_PERIOD_MS = 600_000


class Kind(IntEnum):
    PATH = 1
    RESV = 2
    PATH_ERR = 3
    PATH_TEAR = 5


class Class(IntEnum):
    SESSION = 1
    RSVP_HOP = 3
    INTEGRITY = 4
    TIME_VALUES = 5
    ERROR_SPEC = 6
    STYLE = 8
    FLOWSPEC = 9
    FILTER_SPEC = 10
    SENDER_TEMPLATE = 11
    SENDER_TSPEC = 12
    ADSPEC = 13
    LABEL = 16
    LABEL_REQUEST = 19


@dataclass(frozen=True)
class Message:
    kind: int
    # The body of each class's first object.
    objects: dict[int, bytes]

    @classmethod
    def decode(cls, data: bytes) -> "Message":
        objects: dict[int, bytes] = {}
        rest = data[8:]
        while rest:
            length, number = struct.unpack_from("!HB", rest)
            if not 4 <= length <= len(rest):
                raise ValueError(f"an object of {length} bytes in {data.hex()}")
            objects.setdefault(number, rest[4:length])
            rest = rest[length:]
        return cls(data[1], objects)

    @property
    def tunnel_id(self) -> int:
        return int.from_bytes(self.objects[Class.SESSION][6:8])

    @property
    def hop(self) -> str:
        return inet_ntoa(self.objects[Class.RSVP_HOP][:4])

    @property
    def label(self) -> int:
        return int.from_bytes(self.objects[Class.LABEL])

    @property
    def error(self) -> tuple[int, int]:
        """The error's code and value."""
        body = self.objects[Class.ERROR_SPEC]
        return body[5], int.from_bytes(body[6:8])

    @property
    def key_id(self) -> int:
        return int.from_bytes(self.objects[Class.INTEGRITY][2:8])

    @property
    def path_mtu(self) -> int:
        return int.from_bytes(self.objects[Class.ADSPEC][36:40])


def encode(kind: Kind, objects: list[tuple[Class, int, bytes]]) -> bytes:
    """Each object is its class, its C-Type and its body."""
    body = b"".join(struct.pack("!HBB", 4 + len(data), number, c_type) + data for number, c_type, data in objects)
    return with_checksum(struct.pack("!BBxxBxH", 0x10, kind, 64, 8 + len(body)) + body, 2)


def sender_tspec(bits_per_second: float) -> bytes:
    rate = bits_per_second / 8
    return struct.pack("!xxHBxHBxHfffII", 7, 1, 6, 127, 5, rate, 20_000, rate, 20, 9000)


def adspec(mtu: int) -> bytes:
    """The general parameters (hops, bandwidth, latency and MTU), and an empty Controlled-Load block."""
    general = struct.pack("!BxHIBxHfBxHIBxHI", 4, 1, 1, 6, 1, 1.25e9, 8, 1, 0, 10, 1, mtu)
    return struct.pack("!xxHBxH", 10, 1, 8) + general + struct.pack("!BxH", 5, 0)


def path(sender: str, destination: str, hop: str, tunnel_id: int, bits_per_second: float) -> bytes:
    """A Path without an explicit route, whose ADSPEC leaves the MTU to the switch."""
    return encode(
        Kind.PATH,
        [
            (Class.SESSION, 7, inet_aton(destination) + tunnel_id.to_bytes(4) + inet_aton(sender)),
            (Class.RSVP_HOP, 1, inet_aton(hop) + bytes(4)),
            (Class.TIME_VALUES, 1, REFRESH_PERIOD_MS.to_bytes(4)),
            (Class.LABEL_REQUEST, 1, IPV4.to_bytes(4)),
            (Class.SENDER_TEMPLATE, 7, inet_aton(sender) + (1).to_bytes(4)),
            (Class.SENDER_TSPEC, 2, sender_tspec(bits_per_second)),
            (Class.ADSPEC, 2, adspec(mtu=65_535)),
        ],
    )


def resv(answered: Message, hop: str, label: int) -> bytes:
    """A tail's answer to a Path: Controlled-Load service for the sender's traffic, in shared explicit style."""
    tspec, controlled_load, shared_explicit = answered.objects[Class.SENDER_TSPEC], 5, 0x12
    return encode(
        Kind.RESV,
        [
            (Class.SESSION, 7, answered.objects[Class.SESSION]),
            (Class.RSVP_HOP, 1, inet_aton(hop) + answered.objects[Class.RSVP_HOP][4:8]),
            (Class.TIME_VALUES, 1, REFRESH_PERIOD_MS.to_bytes(4)),
            (Class.STYLE, 1, shared_explicit.to_bytes(4)),
            (Class.FLOWSPEC, 2, tspec[:4] + bytes([controlled_load]) + tspec[5:]),
            (Class.FILTER_SPEC, 7, answered.objects[Class.SENDER_TEMPLATE]),
            (Class.LABEL, 1, label.to_bytes(4)),
        ],
    )
