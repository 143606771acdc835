"""Boots Debian's kernels under QEMU, and plays the neighbours of the switch that runs there."""
