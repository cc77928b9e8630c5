"""The gateways of a test: their configurations, their broker, and the ports that they use."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bandlq_controller.config.addresses import check_broker
from bandlq_controller.config.gateway import DriverConfig, GatewayConfig
from bandlq_controller.config.sections import Mqtt
from bandlq_controller.drivers.modbus.settings import SERIAL
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_fleet
from bandlq_deploy.site.cycles import cycle_warnings
from bandlq_design.design import Design
from bandlq_design.partition import Partition, gateway_count, partition_law
from bandlq_model.errors import InputError, located
from bandlq_plant_sim.experiment import Experiment
from bandlq_plant_sim.faults.links import impaired
from bandlq_plant_sim.harness.broker import Broker, find_mosquitto
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from bandlq_plant_sim.harness.preflight import check_with_devices
from bandlq_plant_sim.harness.runner import check_capacity
from bandlq_plant_sim.links.driver_tables import redirected, uses_topics, wired_to, with_stand_ins

_BROKER_S = 5.0


@dataclass(frozen=True)
class Rig:
    """The options of `bandlq hil` that say what the gateways are. None leaves the choice open."""

    fleet: list[GatewayConfig] | None
    gateways: int | str | None
    transport: str | None
    broker: str | None
    allow_insecure: bool
    io: str | None
    record: bool

    def __post_init__(self) -> None:
        if self.transport not in (None, "zmq", "mqtt"):
            raise InputError(f"transport must be zmq or mqtt, not {self.transport!r}.")
        if self.io not in (None, "simulator", "modbus", "mqtt"):
            raise InputError(f"io must be simulator, modbus or mqtt, not {self.io!r}.")
        if self.fleet and self.gateways is not None:
            raise InputError("--fleet sets the gateways, so it cannot go with --gateways.")
        if self.broker is not None and not (self.on_mqtt or self.io == "mqtt"):
            raise InputError("--broker is for MQTT, so it cannot go with --transport zmq.")

    @property
    def on_mqtt(self) -> bool:
        if self.transport:
            return self.transport == "mqtt"
        return self.broker is not None or any(config.mqtt for config in self.fleet or ())

    @property
    def devices(self) -> bool:
        """Whether the simulator plays devices, as opposed to speaking frames."""
        if self.io:
            return self.io != "simulator"
        return any(config.driver.kind == "devices" for config in self.fleet or ())


@dataclass(frozen=True)
class Built:
    address: str | None  # the simulator's, unless it plays devices
    paths: dict[str, Path]
    broker: Broker | None  # if the test runs its own


@dataclass(frozen=True)
class Plan:
    """Checked configurations that have no addresses yet. `record` says what they are."""

    rig: Rig
    design: Design
    configs: list[GatewayConfig]
    record: dict[str, Any]

    @contextmanager
    def built(self, folder: Path) -> Iterator[Built]:
        """Write the configurations, and keep their ports and their broker for them meanwhile."""
        rig, own = self.rig, []
        prefix = f"bandlq/test-{secrets.token_hex(6)}"  # apart from any fleet on the same broker
        # amqtt cannot carry a topic for each of some hundred channels.
        kind = (
            "mosquitto"
            if rig.devices and uses_topics(self.configs) and find_mosquitto()
            else "amqtt"
        )
        with ExitStack() as stack:

            def new_address() -> str:
                return stack.enter_context(loopback_addresses(1))[0]

            def new_line() -> str:
                return f"{SERIAL}{stack.enter_context(TemporaryDirectory(prefix='bandlq-'))}/tty"

            @cache
            def broker() -> str:
                if rig.broker is not None:
                    return rig.broker
                (folder / "logs").mkdir(exist_ok=True)
                own.append(stack.enter_context(Broker(kind, log=folder / "logs/mqtt-broker.log")))
                return own[0].url

            configs, address = self.configs, None
            if rig.devices:
                root = f"{prefix}/" * bool(rig.broker)
                configs = redirected(configs, new_address, new_line, broker, root)
            else:
                address = new_address()
                configs = [replace(c, driver=DriverConfig("simulator", address)) for c in configs]
            mqtt = Mqtt(broker(), prefix) if rig.on_mqtt else None
            listen = {config.name: "" if mqtt else new_address() for config in configs}
            secure = not mqtt and any(config.curve for config in configs)
            configs = [self._moved(config, listen, mqtt) for config in configs]
            paths = write_fleet(self.design, configs, folder / "gateways", secure=secure)
            yield Built(address, paths, own[0] if own else None)

    def _moved(
        self, config: GatewayConfig, listen: dict[str, str], mqtt: Mqtt | None
    ) -> GatewayConfig:
        """Nothing is kept that leads to a real fleet: no address, no key and no stored state."""
        return replace(
            config,
            listen=listen[config.name],
            peers=tuple(replace(p, address=listen[p.name], key=None) for p in config.peers),
            mqtt=mqtt,
            curve=None,
            metrics=None,
            order_key_file=None,
            state="state",
            revision=0,
            allow_insecure=self.rig.allow_insecure,
            record="recordings" if self.rig.record else None,
        )


def plan_rig(rig: Rig, design: Design, experiment: Experiment, faults_file: object) -> Plan:
    faults, stand_ins = experiment.faults, []
    if rig.devices:
        with located(faults_file):
            check_with_devices(faults)
    check_capacity(len(rig.fleet) if rig.fleet else _count(design, rig.gateways))
    configs = planned_configs(design, experiment, rig.gateways, rig.fleet, faults_file)
    if rig.devices and rig.io:
        configs = [wired_to(rig.io, config, design.plant) for config in configs]
    elif rig.devices:
        pairs = [with_stand_ins(config, design.plant) for config in configs]
        configs, stand_ins = [each for each, _ in pairs], [n for _, names in pairs for n in names]
    with located(faults_file):
        configs = impaired(configs, faults)
        on_topics = rig.devices and uses_topics(configs)
        if faults.kill_broker and (rig.broker or not (rig.on_mqtt or on_topics)):
            raise InputError("[[kill_broker]] needs --transport mqtt, and no --broker.")
    if rig.broker is not None:
        _try_broker(rig.broker, rig.allow_insecure)
    links = [peer.receives.size for c in configs for peer in c.peers if peer.values_received]
    record = {
        "transport": "mqtt" if rig.on_mqtt else "zmq",
        "io": rig.io or ("devices" if rig.devices else "simulator"),
        "links": len(links),
        "crossing_samples": sum(links),
        "recorded": rig.record,
    }
    notes = {
        "stand_ins": stand_ins,
        "cycle_s": max(each.driver.longest_cycle_s for each in configs),
        "warnings": cycle_warnings(design, configs) if rig.devices else [],
    }
    return Plan(rig, design, configs, record | {key: each for key, each in notes.items() if each})


def planned_configs(
    design: Design,
    experiment: Experiment,
    gateways: int | str | None,
    fleet: list[GatewayConfig] | None,
    faults_file: object,
    watching: bool = True,
) -> list[GatewayConfig]:
    """Those of the `fleet`, or else the design cut into so many gateways."""
    if fleet and experiment.faults.safety:
        raise InputError(
            f"{faults_file}: [safety] cannot go with --fleet, whose gateways have their own."
        )
    if fleet:
        return [replace(config, period_s=experiment.period_s) for config in fleet]
    split = planned_partition(design, gateways)
    with located(f"{faults_file}: [safety]", ConfigError):
        return gateway_configs(
            design,
            split,
            [""] * split.gateways,
            "",
            experiment.period_s,
            safety=experiment.faults.safety,
            watching=watching,
        )


def planned_partition(design: Design, gateways: int | str | None) -> Partition:
    return partition_law(design.law, _count(design, gateways))


def _count(design: Design, gateways: int | str | None) -> int:
    actuators = design.plant.actuators
    return min(4, actuators) if gateways is None else gateway_count(gateways, actuators)


def _try_broker(url: str, allow_insecure: bool) -> None:
    """The gateways would wait for a broker for ever, and a test should not."""
    from bandlq_controller.drivers.mqtt.link import MqttLink

    check_broker(Mqtt(url), allow_insecure, "pass --allow-insecure")
    with closing(MqttLink(Mqtt(url), Path(), (), lambda *_: None)) as link:
        link.open()
        if not link.ready.wait(_BROKER_S):
            raise InputError(f"The broker is of no use: {link.problem}.")
