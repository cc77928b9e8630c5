"""systemd's notifications: each is one datagram to the socket that it names."""

import math
import os
import socket
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = ours and watchdog_us.isdecimal() and int(watchdog_us) > 0
        self._interval_s = int(watchdog_us) / 2e6 if watched else math.inf
        self._next_ping = -math.inf if watched else math.inf

    def send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def ping(self, now: float) -> None:
        """Call it from the loop itself, so that a loop that hangs is restarted."""
        if now >= self._next_ping:
            self._next_ping = now + self._interval_s
            self.send("WATCHDOG=1")
