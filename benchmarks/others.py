"""How busy the machine was with other work, without which a count of deadlines says little."""

import os
from time import monotonic

import psutil


class OtherLoad:
    """From its making until it is printed. Children count as ours once they have ended."""

    def __init__(self):
        self._began, self._before = monotonic(), self._seconds()

    def __str__(self):
        pairs = zip(self._seconds(), self._before, strict=True)
        others, stolen = ((now - then) / (monotonic() - self._began) for now, then in pairs)
        return f"{max(others, 0):.2f} cores busy otherwise, {stolen:.2f} taken by the hypervisor"

    @staticmethod
    def _seconds():
        machine = psutil.cpu_times()
        return machine.user + machine.nice + machine.system - sum(os.times()[:4]), machine.steal
