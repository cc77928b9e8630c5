"""A connection for plain MQTT topics. It has a thread of its own, and reconnects by itself."""

import socket
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Lock
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from bandlq_controller.config.addresses import check_broker, split_broker
from bandlq_controller.config.sections import Mqtt
from bandlq_controller.drivers.device import OPT_OUT, DeviceSpec
from bandlq_controller.transport.mqtt_options import KEEPALIVE_S, new_client_id, tls_context

_PATIENCE_S = 0.5


@dataclass(frozen=True)
class _BrokerKeys:
    broker: str
    username: str | None = None
    password_file: str | None = None
    ca: str | None = None
    certificate: str | None = None
    key: str | None = None


def broker_of(spec: DeviceSpec) -> Mqtt:
    settings = Mqtt(**vars(spec.parsed(_BrokerKeys)))
    check_broker(settings, spec.allow_insecure, OPT_OUT)
    return settings


class MqttLink:
    """Nothing is retained or queued: a command that cannot go now must not arrive later.

    A retained message has no known age, so `on_message` never gets one.
    """

    def __init__(
        self,
        settings: Mqtt,
        folder: Path,
        topics: Iterable[str],
        on_message: Callable[[str, bytes], None],
    ) -> None:
        self._settings, self._topics, self._on_message = settings, list(topics), on_message
        self._host, self._port, self._tls = split_broker(settings.broker)
        self._folder = folder
        self.ready, self._acknowledged = Event(), Event()
        self.problem = f"not connected to {settings.broker} yet"
        self.denied: list[str] = []
        self._client: Client | None = None
        self._last: MQTTMessageInfo | None = None
        self._opening = Lock()

    def open(self) -> None:
        """Start connecting, unless that has been done."""
        with self._opening:
            if self._client is None:
                client = self._new_client()
                client.connect_async(self._host, self._port, KEEPALIVE_S)
                client.loop_start()
                self._client = client
                self.ready.wait(_PATIENCE_S)

    def publish(self, messages: Mapping[str, str], *, wait: bool = True) -> None:
        """Raises OSError if there is no connection, or earlier messages have yet to leave."""
        if self._client is None or not self.ready.is_set():
            raise OSError(self.problem)
        self._flush(wait)
        for topic, payload in messages.items():
            self._last = self._client.publish(topic, payload, qos=0, retain=False)
        if wait:
            self._flush(wait)

    def close(self) -> None:
        if self._client is None:
            return
        if self.ready.is_set():  # a round trip, so that the broker has read the last message
            self._client.unsubscribe(self._topics[:1] or ["bandlq"])
            self._acknowledged.wait(_PATIENCE_S)
        self._client.disconnect()

    def _flush(self, wait: bool) -> None:
        if self._last is None:
            return
        try:
            self._last.wait_for_publish(_PATIENCE_S if wait else 0)
            if not self._last.is_published():
                raise OSError(f"{self._settings.broker} is not taking messages")
        except RuntimeError:
            self._last = None
            raise OSError(f"lost the connection to {self._settings.broker}") from None

    def _new_client(self) -> Client:
        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, new_client_id())
        client.reconnect_delay_set(0.05, 2)  # type: ignore[arg-type]
        if settings.username:
            file = self._file(settings.password_file)
            password = file.read_text("utf-8-sig").rstrip("\r\n") if file else None
            client.username_pw_set(settings.username, password)
        if self._tls:
            for name in (settings.ca, settings.certificate, settings.key):
                self._file(name)
            client.tls_set_context(tls_context(settings, self._folder))
        client.suppress_exceptions = True  # or one odd message would end its thread
        client.on_socket_open = _without_nagle
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_connect_fail, client.on_disconnect = self._failed, self._disconnected
        client.on_unsubscribe = lambda *_: self._acknowledged.set()
        client.on_message = self._received
        return client

    def _file(self, name: str | None) -> Path | None:
        if name and not (self._folder / name).is_file():  # ssl would not say which
            raise OSError(f"there is no file {self._folder / name}")
        return self._folder / name if name else None

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        self._last = None
        if reason.is_failure:
            self.problem = f"{self._settings.broker} refused the connection: {reason}"
        elif self._topics:
            client.subscribe([(topic, 0) for topic in self._topics])
        else:
            self.ready.set()

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: Any, _: Any) -> None:
        self.denied = [
            t for t, reason in zip(self._topics, reasons, strict=False) if reason.is_failure
        ]
        self.ready.set()  # a topic that the broker denies goes stale, and the others still work

    def _failed(self, *_: Any) -> None:
        reason = sys.exception()  # paho calls this while it handles the error
        self.problem = f"cannot connect to {self._settings.broker}: {reason}"

    def _disconnected(self, *_: Any) -> None:
        if self.ready.is_set():
            self.problem = f"lost the connection to {self._settings.broker}"
        self.ready.clear()

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not message.retain:
            self._on_message(message.topic, bytes(message.payload))


def _without_nagle(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
