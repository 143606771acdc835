"""Keys follow the wall clock when it is stepped."""

import itertools

import pytest

from rig.host import eventually
from rig.rsvp import Kind
from rig.topology import EAST

KEYS = f"""
[[key]]
neighbor = "{EAST.neighbor_address}"
algorithm = "hmac-sha-256"
secret = "the key of the spring"
id = 1
valid_until = "2040-06-02T00:00:00Z"

[[key]]
neighbor = "{EAST.neighbor_address}"
algorithm = "hmac-sha-256"
secret = "the key of the autumn"
id = 2
valid_from = "2040-06-01T00:00:00Z"
"""


@pytest.mark.guests("6.12-virtio")
def test_a_stepped_clock_changes_the_key(machine, switch, west, east):
    tunnel_ids = itertools.count(1)

    def key_of_a_new_path():
        tunnel_id = next(tunnel_ids)
        west.send_path(east.address, tunnel_id)
        return east.expect(Kind.PATH, tunnel_id).key_id

    machine.sh("date --utc --set 2040-03-01")
    switch.start(top=KEYS)
    assert key_of_a_new_path() == 1

    machine.sh("date --utc --set 2040-10-01")
    eventually(key_of_a_new_path, lambda key_id: key_id == 2, "the expired key to be given up")
    machine.sh("date --utc --set 2040-03-01")
    eventually(key_of_a_new_path, lambda key_id: key_id == 1, "the key that is valid again")
