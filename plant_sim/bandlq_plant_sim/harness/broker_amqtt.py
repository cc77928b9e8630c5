"""Run amqtt until standard input closes. The arguments are PORT and TLS_FOLDER."""

import asyncio
import logging
import ssl
import sys
from typing import Any

from amqtt.broker import Broker

from bandlq_controller.system.shutdown import stop_when_stdin_closes


class _Broker(Broker):  # type: ignore[misc]
    @staticmethod
    def _create_ssl_context(listener: Any) -> ssl.SSLContext:
        context = Broker._create_ssl_context(listener)
        context.verify_mode = ssl.CERT_REQUIRED  # amqtt would admit a client that shows none
        return context


async def serve(port: int, tls: str) -> None:
    # Without `bind`, amqtt listens on every interface.
    listener: dict[str, Any] = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    if tls:
        files = {"cafile": "ca.crt", "certfile": "tls.crt", "keyfile": "tls.key"}
        listener |= {"ssl": True} | {key: f"{tls}/{name}" for key, name in files.items()}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await _Broker({"listeners": {"default": listener}, "plugins": plugins}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    stop_when_stdin_closes()
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2]))
