"""Follow whichever fleet is in the folder, and post its state. No browser can hold this up."""

from dataclasses import asdict
from threading import Event
from time import monotonic
from typing import Any

from bandlq.watch.attachment import Attachment
from bandlq.watch.bulletin import Bulletin
from bandlq.watch.finder import Finder, Found
from bandlq.watch.verdict import Trouble, Verdict
from bandlq_controller.errors import ConfigError

_LOOK_EVERY_S = 0.25


class Observer:
    def __init__(self, finder: Finder, bulletin: Bulletin, rate: float) -> None:
        self._finder, self._bulletin, self._rate = finder, bulletin, rate
        self._attached: Attachment | None = None
        self._problem = ""

    def follow(self, found: Found) -> None:
        if self._attached and self._attached.found.identity == found.identity:
            self._attached.refresh(found)
            return
        attached = Attachment(found, self._rate)
        self.close()
        self._attached = attached

    def run(self, stop: Event) -> None:
        next_look = next_round = 0.0
        while not stop.is_set():
            if (now := monotonic()) >= next_look:
                next_look = now + _LOOK_EVERY_S
                self._look()
            if attached := self._attached:
                # At a slow rate too, a silence is posted as soon as it has lasted.
                until = now + min(attached.interval_s, _LOOK_EVERY_S)
                if now >= next_round:
                    next_round = attached.listener.ask()
                attached.listener.listen(until)
            state = self._state()
            if attached:
                self._bulletin.post(state, attached.scene, attached.sample)
            else:
                self._bulletin.post(state, None)
            stop.wait(min(next_round if attached else next_look, now + _LOOK_EVERY_S) - monotonic())
        self._look()
        self._bulletin.post(self._state() | {"last": True}, self._bulletin.scene)

    def close(self) -> None:
        if self._attached:
            self._attached.listener.close()

    def _look(self) -> None:
        try:
            if found := self._finder.newest():
                self.follow(found)
            self._problem = ""
        except ConfigError as error:  # it may be half written, so the last good fleet stays
            self._problem = str(error)

    def _state(self) -> dict[str, Any]:
        if self._attached:
            state = self._attached.state()
        else:
            state = asdict(Verdict("waiting", "Waiting for a fleet or a test")) | {"live": False}
        if self._problem:
            state["troubles"].append(asdict(Trouble("warning", self._problem)))
        if state["level"] == "ok" and state["troubles"]:
            state |= {"level": "warning", "headline": "In control, but the folder is damaged"}
        return state | {"title": self._finder.folder.resolve().name}
