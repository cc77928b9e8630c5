"""An MQTT broker on loopback, as a child process that never outlives its parent."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic
from typing import Self

from bandlq_controller.frames import MAX_FRAME_BYTES
from bandlq_model.errors import InputError, RunError
from bandlq_plant_sim.harness.free_ports import loopback_addresses

_START_S = 60.0
# The shell kills Mosquitto when standard input closes, and ends when Mosquitto does.
_STOP_WITH_STDIN = """exec 3<&0
"$@" & broker=$!
(read -r _ <&3; kill -9 $broker) & watcher=$!
wait $broker 2>/dev/null; kill $watcher 2>/dev/null; wait"""


def find_mosquitto() -> str | None:
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which("mosquitto", path=path)


class Broker:
    """`kind` is "amqtt" or "mosquitto". It can be stopped and started again on the same port.

    `tls` is the folder `broker` of a secured fleet. Clients then need a certificate of that fleet,
    and Mosquitto also applies its access rules. `port` is by default a free one.
    """

    def __init__(
        self, kind: str, log: Path | None = None, tls: Path | None = None, port: int | None = None
    ) -> None:
        if kind not in ("amqtt", "mosquitto"):
            raise InputError(f"The broker must be amqtt or mosquitto, not {kind!r}.")
        if kind == "mosquitto" and not find_mosquitto():
            raise InputError("Mosquitto is not installed. On Debian: apt-get install mosquitto")
        self.kind, self.port = kind, port or 0
        self._log, self._tls = log, tls and tls.absolute()
        self._process: subprocess.Popen[bytes] | None = None
        self._stack = ExitStack()

    @property
    def url(self) -> str:
        return f"{'mqtts' if self._tls else 'mqtt'}://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            if not self.port:
                (address,) = stack.enter_context(loopback_addresses(1))
                self.port = int(address.rpartition(":")[2])
            stack.callback(self.stop)
            self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self) -> None:
        """Return once it accepts connections."""
        if self._process:
            return
        log = self._log or self._folder / "broker.log"
        with log.open("ab") as output:
            self._process = process = subprocess.Popen(
                self._command(),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        give_up = monotonic() + _START_S
        while process.poll() is None and monotonic() < give_up:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
                return
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.01)
        self.stop()
        last = log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"The broker {self.kind} did not start: {last}")

    def stop(self) -> None:
        """As a crash would: clients get no notice."""
        if (process := self._process) is None:
            return
        self._process = None
        with process:  # which closes its standard input, and waits
            if self.kind == "amqtt":
                process.kill()

    def _command(self) -> list[str]:
        if self.kind == "amqtt":
            module = "bandlq_plant_sim.harness.broker_amqtt"
            return [sys.executable, "-P", "-m", module, str(self.port), str(self._tls or "")]
        lines = [
            f"listener {self.port} 127.0.0.1",
            "set_tcp_nodelay true",  # Nagle's algorithm would hold a frame back for 40 ms
            f"max_packet_size {MAX_FRAME_BYTES + 1024}",
            "user root",  # only heeded by root, which would otherwise lose the right to its files
            f"allow_anonymous {'false' if self._tls else 'true'}",
        ]
        if self._tls:
            files = {"cafile": "ca.crt", "certfile": "tls.crt", "keyfile": "tls.key"}
            lines += [f"{key} {self._tls / name}" for key, name in files.items()]
            lines += [f"acl_file {self._tls / 'acl'}", f"crlfile {self._tls / 'revoked.crl'}"]
            lines += ["require_certificate true", "use_identity_as_username true"]
        config = self._folder / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return ["sh", "-c", _STOP_WITH_STDIN, "sh", str(find_mosquitto()), "-c", str(config)]
