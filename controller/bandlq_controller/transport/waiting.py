"""Wait for sockets and descriptors until an absolute time."""

import select
from time import monotonic
from typing import Any

import zmq

from bandlq_controller.transport.zmq_sockets import Socket


class Waiter:
    def __init__(self, *sources: Socket | int) -> None:
        self._poll = [(source, int(zmq.POLLIN)) for source in sources]
        self._descriptors = [s if isinstance(s, int) else int(s.get(zmq.FD)) for s in sources]

    def until(self, deadline: float) -> list[tuple[Any, int]]:
        """The sources that are readable, each with its event. It may return early with none."""
        left = deadline - monotonic()
        if left >= 1e-3:
            return zmq.zmq_poll(self._poll, int(1000 * left))
        # ZeroMQ's poll counts whole milliseconds. Once it has looked, the descriptors are armed.
        ready = zmq.zmq_poll(self._poll, 0)
        if not ready and left > 0:
            select.select(self._descriptors, [], [], left)
            return zmq.zmq_poll(self._poll, 0)
        return ready
