"""How busy the machine was with other work, without which a count of deadlines says little."""

import os
from time import monotonic

import psutil


class OtherLoad:
    """From its making until `cores()`. Children count as ours once they have ended."""

    def __init__(self):
        self._began, self._before = monotonic(), self._others_s()

    def cores(self):
        return (self._others_s() - self._before) / (monotonic() - self._began)

    @staticmethod
    def _others_s():
        machine = psutil.cpu_times()
        return machine.user + machine.nice + machine.system + machine.steal - sum(os.times()[:4])
