"""The loop that joins the core to a transport, a driver and the clock."""

import gc
import logging
import math
import secrets
from pathlib import Path
from time import monotonic

import zmq

from bandlq_controller.config import GatewayConfig
from bandlq_controller.config_file import load_config
from bandlq_controller.core import Gateway
from bandlq_controller.drivers import Driver, open_driver
from bandlq_controller.shutdown import stop_signal
from bandlq_controller.sockets import Context
from bandlq_controller.zmq_transport import ZmqTransport

log = logging.getLogger("bandlq.gateway")
_REMINDER_S = 10.0


def serve(path: Path) -> dict[str, int]:
    """Run the gateway in a configuration file until a signal stops it, logging to stderr."""
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with stop_signal() as stop:
        config = load_config(path)
        gc.freeze()  # a collection inside the loop then has next to nothing to scan
        return run(config, stop)


def run(config: GatewayConfig, stop: int) -> dict[str, int]:
    """Run until the descriptor `stop` is readable or the driver finishes. Gives the counts."""
    boot = secrets.randbits(63)
    gateway = Gateway(config, boot)
    context: Context = zmq.Context()
    try:
        transport = ZmqTransport(context, config)
        driver = open_driver(context, config, boot)
        log.info(
            "%s: %d controllers of design %s, listening on %s",
            config.name,
            config.law.actuators.size,
            config.design,
            config.listen,
        )
        try:
            _loop(gateway, transport, driver, stop)
        finally:
            driver.release(config.law.safe_output())
            log.info("%s: stopped%s", config.name, _tally(gateway))
    finally:
        context.destroy()
    return dict(gateway.counts)


def _loop(gateway: Gateway, transport: ZmqTransport, driver: Driver, stop: int) -> None:
    poller = zmq.Poller()
    for source in (stop, driver.pollable, transport.inbox, transport.joins):
        poller.register(source, zmq.POLLIN)
    name, started, reminder = gateway.config.name, False, monotonic() + _REMINDER_S

    while not driver.finished:
        if not started and not gateway.unheard:
            driver.start()
            started = True
            log.info("%s: ready", name)
        elif not started and monotonic() >= reminder:
            log.warning("%s: waiting for %s%s", name, ", ".join(gateway.unheard), _tally(gateway))
            reminder += _REMINDER_S

        ready = dict(poller.poll(_wait_ms(gateway.deadline if started else reminder)))
        if stop in ready:
            return
        if driver.pollable in ready and (reading := driver.read()):
            transport.send(gateway.sample(reading, monotonic()))
        if transport.inbox in ready:
            for data in transport.received():
                gateway.receive(data)
        if command := gateway.tick(monotonic()):
            driver.write(command)
        if transport.joins in ready:
            for peer in transport.joined():
                transport.send(gateway.greet(peer))


def _wait_ms(deadline: float | None) -> int | None:
    return None if deadline is None else max(math.ceil(1000 * (deadline - monotonic())), 0)


def _tally(gateway: Gateway) -> str:
    return "".join(f"; {reason} {count}" for reason, count in sorted(gateway.counts.items()))
