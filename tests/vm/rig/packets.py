"""Ethernet, ARP, IPv4 and MPLS, written from the RFCs so that the rig shares no mistake with the switch."""

import struct
from socket import inet_aton
from typing import NamedTuple

IPV4, ARP, VLAN, MPLS = 0x0800, 0x0806, 0x8100, 0x8847
ICMP, UDP, RSVP = 1, 17, 46
ECHO_REPLY, ECHO_REQUEST = 0, 8
EXPLICIT_NULL, IMPLICIT_NULL = 0, 3
ROUTER_ALERT = bytes([148, 4, 0, 0])
LABEL_SIZE = 4


class Frame(NamedTuple):
    destination: bytes
    source: bytes
    vlan: int | None
    ethertype: int
    payload: bytes

    def encode(self) -> bytes:
        tag = b"" if self.vlan is None else struct.pack("!HH", VLAN, self.vlan)
        return self.destination + self.source + tag + struct.pack("!H", self.ethertype) + self.payload

    def ip_payload(self, protocol: int) -> bytes | None:
        """What the frame's IPv4 packet carries, if the packet is of this protocol."""
        if self.ethertype != IPV4 or self.payload[9] != protocol:
            return None
        return self.payload[4 * (self.payload[0] & 0xF) : int.from_bytes(self.payload[2:4])]


def checksum(data: bytes) -> bytes:
    """RFC 1071. Adding 16-bit words with end-around carry gives the remainder modulo 65,535."""
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data) + data[offset + 2 :]


def ipv4(source: str, destination: str, protocol: int, payload: bytes, *, ttl: int = 64, options: bytes = b"") -> bytes:
    length, dont_fragment = 20 + len(options), 0x4000
    header = struct.pack("!BxHxxHBBxx", 0x40 + length // 4, length + len(payload), dont_fragment, ttl, protocol)
    return with_checksum(header + inet_aton(source) + inet_aton(destination) + options, 10) + payload


def filler(seed: int, length: int) -> bytes:
    """Bytes in which every word differs, so that a piece that is moved or comes from another packet shows."""
    return b"".join(struct.pack("!HH", seed, word) for word in range(length // 4 + 1))[:length]


def datagram(source: str, destination: str, size: int, number: int, ttl: int = 64) -> bytes:
    """A numbered UDP packet that is `size` bytes long with its IP header."""
    udp = struct.pack("!HHHxx", 1024 + number, 9, size - 20) + filler(number, size - 28)
    return ipv4(source, destination, UDP, udp, ttl=ttl)


def echo(kind: int, number: int, size: int) -> bytes:
    """An ICMP echo request or reply for an IP packet of `size` bytes."""
    return with_checksum(struct.pack("!BxxxHH", kind, 1, number) + filler(number, size - 28), 2)


def label(value: int, ttl: int = 64, *, bottom: bool = True) -> bytes:
    return (value << 12 | bottom << 8 | ttl).to_bytes(LABEL_SIZE)


def top_label(stack: bytes) -> int:
    return int.from_bytes(stack[:LABEL_SIZE]) >> 12


def arp_reply(request: bytes, address: str, mac: bytes) -> bytes | None:
    """The answer of the owner of `address`, if the request asks for that address."""
    if request[6:8] != b"\0\1" or request[24:28] != inet_aton(address):
        return None
    return request[:6] + b"\0\2" + mac + inet_aton(address) + request[8:18]
