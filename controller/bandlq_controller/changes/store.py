"""Check live changes and keep them on disk, on a thread, so that the loop waits for neither."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from queue import Empty, Full, Queue, SimpleQueue
from threading import Thread

from bandlq_controller.changes.orders import Order, open_order, orders_in
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.keys import read_hex_key
from bandlq_controller.config.schema import read_bytes
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Frame, FrameError, decode, encode
from bandlq_controller.system.durable import write_durably
from bandlq_controller.system.realtime import give_back_memory

_SETTLE_S = 0.5  # by then the loop has let go of the old law


@dataclass(frozen=True, eq=False)
class Taken:
    """The newest change, which is on disk."""

    config: GatewayConfig
    order: str = ""  # its id
    gateways: frozenset[str] = frozenset()  # that its frame has an order for


@dataclass(frozen=True, eq=False)
class Verdict:
    """What came of an order from the operator."""

    order: str
    refusal: str | None = None
    taken: Taken | None = None  # None after a refusal or a trial


def change_path(config: GatewayConfig) -> Path:
    return config.folder / config.state / "change.bin"


class Changes:
    def __init__(self, config: GatewayConfig) -> None:
        self.counts: Counter[str] = Counter()
        self._base, self._path = config, change_path(config)
        key_file = config.order_key_file
        self.key = read_hex_key(config.folder / key_file) if key_file else None
        self.restored = self._restore()
        self._revision = self.restored.config.revision
        self._inbox: Queue[Frame | None] = Queue(maxsize=4)  # None asks for the kept frame
        self._kept: bytes | None = None
        self._results: SimpleQueue[Verdict | str] = SimpleQueue()
        self._worker: Thread | None = None

    def submit(self, frame: Frame) -> None:
        try:
            self._hand_over(frame)
        except Full:
            self.counts["unread_order"] += 1

    def kept_frame(self) -> bytes | None:
        """The newest change, to pass on. It may be large, so it is read from disk on demand.

        Until then this is None. Ask again within half a second.
        """
        if (kept := self._kept) is None:
            self._kept = b""  # asked for
            try:
                self._hand_over(None)
            except Full:
                self._kept = None
        return kept or None

    def verdict(self) -> Verdict | None:
        with suppress(Empty):
            while isinstance(result := self._results.get_nowait(), str):
                self.counts[result] += 1
            self.counts["refused_order"] += result.refusal is not None
            return result
        return None

    def _hand_over(self, task: Frame | None) -> None:
        if self._worker is None:
            self._worker = Thread(target=self._work, name="changes", daemon=True)
            self._worker.start()
        self._inbox.put_nowait(task)

    def _work(self) -> None:
        while True:
            self._do(self._inbox.get())
            with suppress(Empty):
                while True:
                    self._do(self._inbox.get(timeout=_SETTLE_S))
            self._kept = None
            give_back_memory()

    def _do(self, task: Frame | None) -> None:
        if task is None:
            with suppress(ConfigError, FrameError):
                self._kept = self._as_ours(decode(read_bytes(self._path)))
        else:
            self._results.put(self._judge(task))

    def _judge(self, frame: Frame) -> Verdict | str:
        """A verdict, or the reason for which the frame is dropped."""
        order = None
        try:
            if (order := self._open(frame)) is None:
                return "unauthorised_order"
            if order.revision <= self._revision:
                return "replayed_order"
            taken = self._taken(order, frame)
            if order.trial:
                write_durably(probe := self._path.with_suffix(".trial"), b"")
                probe.unlink()
                return Verdict(order.id)
            write_durably(self._path, self._as_ours(frame))
            self._kept = None
        except ConfigError as error:
            return Verdict(order.id if order else "", str(error))
        except OSError as error:
            refusal = f"It cannot keep the change in {self._path.parent}: {error.strerror}."
            return Verdict(order.id if order else "", refusal)
        self._revision = order.revision
        return Verdict(order.id, taken=taken)

    def _open(self, frame: Frame) -> Order | None:
        sealed = orders_in(frame).get(self._base.name)
        order = open_order(sealed, self.key) if sealed and self.key else None
        return order if order and order.revision == frame.step else None

    def _taken(self, order: Order, frame: Frame) -> Taken:
        return Taken(order.applied_to(self._base), order.id, frozenset(orders_in(frame)))

    def _as_ours(self, frame: Frame) -> bytes:
        return encode(replace(frame, sender=self._base.name))

    def _restore(self) -> Taken:
        """Falling back on the configuration could bring back a set point that was lowered."""
        if not self._path.exists():
            return Taken(self._base)
        try:
            frame = decode(read_bytes(self._path))
            if frame.step <= self._base.revision:  # the configuration was written afterwards
                return Taken(self._base)
            order = self._open(frame)
            if order is None or order.trial:
                raise ConfigError("Its seal does not fit this gateway's key.")
            return self._taken(order, frame)
        except (ConfigError, FrameError) as error:
            raise ConfigError(
                f"{self._path} holds the last live change, but cannot be used: "
                f"{str(error).removesuffix('.')}. Without that file, the gateway starts from its "
                "configuration and then catches up from its neighbours."
            ) from None
