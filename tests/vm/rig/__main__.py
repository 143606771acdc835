"""Boots one guest and runs a shell line in it."""

import argparse
import sys
from contextlib import closing

from . import network
from .cache import say
from .downloads import fetch
from .guests import GUESTS
from .host import binary_under_test, leave_the_network
from .machine import Machine
from .neighbor import Neighbor
from .topology import EAST, WEST

TIME_LIMIT_SECONDS = 3600


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/vm run", description=__doc__)
    parser.add_argument("guest", choices=GUESTS)
    parser.add_argument("line", help="runs under `bash -e`, with rsvpx in the PATH")
    arguments = parser.parse_args()

    guest, binary = GUESTS[arguments.guest], binary_under_test()
    downloads = fetch([guest.kernel])
    leave_the_network()
    with (
        closing(Machine(guest, downloads, binary)) as machine,
        closing(Neighbor(machine, WEST, (0,))),
        closing(Neighbor(machine, EAST, (1,))) as east,
    ):
        east.tail_label = 7000
        network.reset(machine)
        say(f"{guest.name} is up, with Linux {machine.release}")
        status, output, errors = machine.attempt(arguments.line, TIME_LIMIT_SECONDS)
    print(output)
    print(errors, end="\n" if errors else "", file=sys.stderr)
    return status


sys.exit(main())
