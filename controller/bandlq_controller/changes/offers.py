"""Pass an order on to the neighbours that have missed it."""

from collections.abc import Callable, Collection, Mapping

from bandlq_controller.core.gateway import HELLO_EVERY_S, Outgoing
from bandlq_controller.core.links import Link

# The operator's own copy gets a head start, and a neighbour that refuses is not pestered.
_FIRST_S, _LONGEST_S = 0.5, 30.0


class Offers:
    """Of one frame, which has orders for `gateways` and was taken at the time `since`.

    `frame` gives its bytes, or None while they are not at hand.
    """

    def __init__(
        self,
        frame: Callable[[], bytes | None],
        gateways: Collection[str],
        behind: Callable[[Link], bool],
        since: float,
    ) -> None:
        self._frame, self._gateways, self._behind = frame, gateways, behind
        self._first = since + _FIRST_S, _FIRST_S
        self._next: dict[str, tuple[float, float]] = {}  # when each is due, and the pause after

    def due(self, links: Mapping[str, Link], now: float) -> list[Outgoing]:
        frames = []
        for name, link in links.items():
            living = name in self._gateways and now - link.heard < 2 * HELLO_EVERY_S
            if not (living and self._behind(link)):
                self._next.pop(name, None)
                continue
            due, pause_s = self._next.get(name, self._first)
            if now >= due and (frame := self._frame()):
                frames.append(Outgoing(name, frame))
                self._next[name] = now + pause_s, min(2 * pause_s, _LONGEST_S)
        return frames
