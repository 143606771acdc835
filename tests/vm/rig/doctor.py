"""What `rsvpx doctor` says in a guest."""

import json
from collections.abc import Iterable
from typing import Any

from .machine import Machine


def examine(machine: Machine, arguments: str = "eth0 eth1") -> dict[str, Any]:
    status, output, errors = machine.attempt(f"rsvpx doctor --json {arguments}")
    assert output, f"doctor gave no report: {errors}"
    report: dict[str, Any] = json.loads(output)
    assert status == (0 if report["ready"] else 1)
    return report


def modes_and_queues(links: Iterable[dict[str, Any]]) -> dict[str, tuple[str, int]]:
    """What `doctor` and `show links` both tell of each link."""
    return {link["interface"]: (link["io"], link["receive_queues"]) for link in links}
