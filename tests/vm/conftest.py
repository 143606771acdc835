"""Runs each test in the guests that it names, with one guest alive at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress

import pytest

pytest.register_assert_rewrite("rig")

from rig import network
from rig.downloads import Downloads, fetch
from rig.guests import GUESTS, Guest
from rig.host import CommandError, binary_under_test, leave_the_network
from rig.machine import GuestDiedError, Machine
from rig.neighbor import Neighbor
from rig.switch import Service, Switch
from rig.topology import EAST, WEST

DOWNLOADS = pytest.StashKey[Downloads]()


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "guest" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("guests")
        names = marker.args if marker else list(GUESTS)
        metafunc.parametrize("guest", [GUESTS[name] for name in names], ids=names)


def guest_of(item: pytest.Item) -> Guest | None:
    return item.callspec.params.get("guest") if hasattr(item, "callspec") else None


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Puts each guest's tests together, so that the guest boots once."""
    order = [None, *GUESTS.values()]
    items.sort(key=lambda item: order.index(guest_of(item)))


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session: pytest.Session) -> None:
    """Fetches what the chosen tests need while the network is still in reach."""
    kernels = dict.fromkeys(guest.kernel for item in session.items if (guest := guest_of(item)))
    if session.config.option.collectonly or session.testsfailed or not kernels:
        return
    terminal = session.config.pluginmanager.get_plugin("terminalreporter")
    terminal.write_line(f"binary: {binary_under_test()}")
    downloads = session.config.stash[DOWNLOADS] = fetch(kernels)
    for name, kernel in downloads.kernels.items():
        terminal.write_line(f"kernel {name}: {kernel.release}")
    leave_the_network()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Function) -> Generator[None, None, None]:
    """Adds the switch's view to a failure, and fails a test after which its guest is dead."""
    machine, switch = item.funcargs.get("machine"), item.funcargs.get("switch")
    try:
        yield
    except (AssertionError, CommandError):
        if switch:
            item.add_report_section("call", "switch log", switch.log())
            with suppress(CommandError):
                item.add_report_section("call", "switch state", f"drops: {switch.drops()}\nlinks: {switch.links()}")
            item.add_report_section("call", "kernel log", machine.sh("dmesg | tail -n 15"))
        raise
    if machine:
        machine.sh("true")


class MachineKeeper:
    """Keeps the last test's machine for the next test."""

    def __init__(self, downloads: Downloads) -> None:
        self._downloads = downloads
        self._machine: Machine | None = None

    def get(self, guest: Guest) -> Machine:
        if not (self._machine and self._machine.guest == guest and self._machine.is_alive):
            self.close()
            self._machine = Machine(guest, self._downloads, binary_under_test())
        return self._machine

    def close(self) -> None:
        if self._machine:
            self._machine.close()
        self._machine = None


@pytest.fixture(scope="session")
def keeper(pytestconfig: pytest.Config) -> Iterator[MachineKeeper]:
    with closing(MachineKeeper(pytestconfig.stash[DOWNLOADS])) as keeper:
        yield keeper


@pytest.fixture
def machine(guest: Guest, keeper: MachineKeeper) -> Machine:
    machine = keeper.get(guest)
    try:
        network.reset(machine)
    except BaseException:
        keeper.close()
        raise
    return machine


@pytest.fixture
def west(machine: Machine) -> Iterator[Neighbor]:
    with closing(Neighbor(machine, WEST, (0, *range(2, len(machine.guest.nics))))) as neighbor:
        yield neighbor


@pytest.fixture
def east(machine: Machine) -> Iterator[Neighbor]:
    with closing(Neighbor(machine, EAST, (1,))) as neighbor:
        yield neighbor


@pytest.fixture
def switch(machine: Machine, west: Neighbor, east: Neighbor, keeper: MachineKeeper) -> Iterator[Switch]:
    """A switch for the test to start. After the test it must stop cleanly."""
    switch = (Service if machine.guest.systemd else Switch)(machine, (west, east))
    yield switch
    if machine.is_alive:
        try:
            switch.stop()
        except (AssertionError, CommandError, GuestDiedError):
            # A switch that is stuck would fail the guest's remaining tests too.
            keeper.close()
            raise
