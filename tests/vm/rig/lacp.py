"""The far end of an 802.3ad bond: a partner that agrees to whatever the guest proposes."""

import struct

SLOW_PROTOCOLS = 0x8809
MULTICAST = bytes.fromhex("0180c2000002")

# The port is active, can be aggregated, is in sync, collects and distributes, and wants an LACPDU every second.
READY = 0x3F


def answer(request: bytes, system: bytes, port: int) -> bytes:
    """The LACPDU with which port `port` of `system` answers one from the guest."""
    priority, key = 0x8000, 1
    actor = struct.pack("!BBH6sHHHB3x", 1, 20, priority, system, key, priority, port, READY)
    partner = bytes([2, 20]) + request[4:22]
    collector = bytes([3, 16]) + bytes(14)
    return request[:2] + actor + partner + collector + bytes(52)
