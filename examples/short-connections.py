#!/usr/bin/env python3
"""Asks a switch for many short connections over its control socket, and prints their rate.

    sudo rsvpx lab up examples/lab-tunnel.toml
    sudo rsvpx lab exec s1 examples/short-connections.py 198.19.0.3
"""

import argparse
import json
import os
import socket
import sys
import time
from collections import Counter
from io import BufferedIOBase
from typing import Any

Object = dict[str, Any]

# A round's orders must fit the socket's buffer, since no answer is read until all are written.
MAX_WINDOW = 256


def read_answer(switch: BufferedIOBase) -> Object:
    """The tunnel that an order concerned. An error is given the shape of a tunnel that failed."""
    tunnel: Object = {}
    for line in switch:
        reply = json.loads(line)
        if "item" in reply:
            tunnel = reply["item"]
        elif "error" in reply:
            return {"state": "failed", "failure": {"reason": reply["error"]}}
        elif "done" in reply:
            return tunnel
    raise ConnectionError("the switch closed the connection")


def make_connections(switch: BufferedIOBase, connect: Object, count: int, window: int) -> Counter[str]:
    """Each round ends the last one's connections and asks for the next. Returns the failures by reason."""
    failures: Counter[str] = Counter()
    standing: list[int] = []
    while count or standing:
        new = min(count, window)
        count -= new
        orders = [{"command": "disconnect", "id": tunnel_id} for tunnel_id in standing] + [connect] * new
        switch.write("".join(json.dumps(order) + "\n" for order in orders).encode())
        switch.flush()
        tunnels = [read_answer(switch) for _ in orders][len(standing) :]
        standing = [tunnel["id"] for tunnel in tunnels if tunnel["state"] == "up"]
        lost = (tunnel["failure"] for tunnel in tunnels if tunnel["state"] != "up")
        failures.update(failure["reason"] if failure else "disconnected by another client" for failure in lost)
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("destination", help="the egress's router id")
    parser.add_argument("--count", type=int, default=20_000, help="connections in all (%(default)s)")
    parser.add_argument("--window", type=int, default=128, help="connections at once (%(default)s)")
    parser.add_argument("--bandwidth", default="64kbps", help="of each connection (%(default)s)")
    parser.add_argument("--socket", default=os.environ.get("RSVPX_SOCKET", "/run/rsvpx/rsvpx.sock"))
    args = parser.parse_args()
    if args.count < 1 or not 1 <= args.window <= MAX_WINDOW:
        parser.error(f"--count must be at least 1, and --window from 1 to {MAX_WINDOW}")

    connect = {"command": "connect", "destination": args.destination, "bandwidth": args.bandwidth}
    start = time.monotonic()
    try:
        with socket.socket(socket.AF_UNIX) as stream:
            stream.connect(args.socket)
            failures = make_connections(stream.makefile("rwb"), connect, args.count, args.window)
    except OSError as error:
        sys.exit(f"{args.socket}: {error}")
    seconds = time.monotonic() - start

    up = args.count - sum(failures.values())
    print(f"{up} of {args.count} connections came up in {seconds:.2f} s: {up / seconds:.0f} a second")
    for reason, times in failures.most_common():
        print(f"{times} failed: {reason}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
