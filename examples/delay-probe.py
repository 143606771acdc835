#!/usr/bin/env python3
"""Sends numbered UDP packets at an even rate, and measures their loss and one-way delay.

Both ends must share a clock, as the nodes of a lab do. Start the receiver first; it prints JSON.

    delay-probe.py receive 5000
    delay-probe.py send 198.18.4.2 5000 --megabits 1 --seconds 10
"""

import argparse
import json
import socket
import struct
import sys
import time

STAMP = struct.Struct("!Qq")
TIMESPEC = struct.Struct("ll")
IP_AND_UDP_HEADERS = 28
SO_TIMESTAMPNS = 35
SO_RCVBUFFORCE = 33


def send(address: str, port: int, megabits: float, seconds: float, size: int) -> dict[str, float]:
    gap = size * 8 / (megabits * 1e6)
    count = round(seconds / gap)
    padding = bytes(max(size - IP_AND_UDP_HEADERS - STAMP.size, 0))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        start = due = time.monotonic()
        for number in range(count):
            time.sleep(max(due - time.monotonic(), 0))
            out.sendto(STAMP.pack(number, time.time_ns()) + padding, (address, port))
            # It makes up for little lost time, since a long burst would break its contract.
            due = max(due + gap, time.monotonic() - 0.002)
    return {"sent": count, "seconds": time.monotonic() - start}


def receive(port: int, patience: float) -> dict[str, float]:
    """Until nothing has come for `patience` seconds. Arrivals are timed by the kernel."""
    delays: list[float] = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as inlet:
        inlet.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        inlet.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        inlet.bind(("", port))
        print("listening", file=sys.stderr, flush=True)
        inlet.settimeout(60)
        try:
            while True:
                data, [(_, _, arrival)], _, _ = inlet.recvmsg(STAMP.size, socket.CMSG_SPACE(TIMESPEC.size))
                whole, nanoseconds = TIMESPEC.unpack(arrival)
                delays.append((whole * 10**9 + nanoseconds - STAMP.unpack(data)[1]) / 1e6)
                inlet.settimeout(patience)
        except TimeoutError:
            delays.sort()
    shares = {"p50_ms": 0.5, "p999_ms": 0.999, "worst_ms": 1.0} if delays else {}
    return {"received": len(delays)} | {name: delays[round(at * (len(delays) - 1))] for name, at in shares.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    roles = parser.add_subparsers(dest="role", required=True)
    sender = roles.add_parser("send")
    sender.add_argument("address")
    sender.add_argument("port", type=int)
    sender.add_argument("--megabits", type=float, default=1, help="a second, of IP packets")
    sender.add_argument("--seconds", type=float, default=10)
    sender.add_argument("--size", type=int, default=250, help="of each IP packet, in bytes")
    receiver = roles.add_parser("receive")
    receiver.add_argument("port", type=int)
    receiver.add_argument("--patience", type=float, default=2, help="the seconds of silence that end it")
    options = vars(parser.parse_args())
    role = options.pop("role")
    print(json.dumps(send(**options) if role == "send" else receive(**options)))


if __name__ == "__main__":
    main()
