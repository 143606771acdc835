"""Everything that a guest boots from."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from .disk import fetch_root_disk
from .kernels import Kernel, fetch_kernel
from .tools import Tools, fetch_tools


@dataclass(frozen=True)
class Downloads:
    tools: Tools
    root_disk: Path
    kernels: dict[str, Kernel]


def fetch(kernel_names: Iterable[str]) -> Downloads:
    with ThreadPoolExecutor() as pool:
        tools, root_disk = pool.submit(fetch_tools), pool.submit(fetch_root_disk)
        kernels = {name: pool.submit(fetch_kernel, name) for name in kernel_names}
    return Downloads(tools.result(), root_disk.result(), {name: it.result() for name, it in kernels.items()})
