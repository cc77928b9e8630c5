"""A device whose channels are MQTT topics."""

import math
from time import monotonic

from bandlq_controller.drivers.device import DeviceSpec
from bandlq_controller.drivers.mqtt.link import MqttLink, broker_of
from bandlq_controller.drivers.mqtt.payloads import Topics
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats


class MqttDevice:
    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._sensors, self._actuators = Topics(spec.sensors), Topics(spec.actuators)
        if both := self._sensors.members.keys() & self._actuators.members.keys():
            raise ConfigError(f"The topic {min(both)!r} is both a sensor's and an actuator's.")
        self._newest = [(-math.inf, math.nan)] * len(spec.sensors)
        self._link = MqttLink(broker_of(spec), spec.folder, self._sensors.members, self._heard)

    def read(self) -> list[float]:
        self._link.open()
        if not self._link.ready.is_set():
            self._spec.complain("read_error", self._link.problem)
        elif self._link.denied:
            self._spec.complain("read_error", f"the broker denies {self._link.denied[0]!r}")
        oldest = monotonic() - self._spec.max_age_s
        return [value if heard >= oldest else math.nan for heard, value in self._newest]

    def write(self, raw: Floats) -> None:
        self._link.open()
        outputs = zip(self._spec.actuators, self._actuators.places, raw.tolist(), strict=True)
        values = [
            channel.whole(value) if place.whole else value for channel, place, value in outputs
        ]
        self._link.publish(self._actuators.encode(values))

    def close(self) -> None:
        self._link.close()

    def _heard(self, topic: str, payload: bytes) -> None:
        for index, value in self._sensors.decode(topic, payload).items():
            self._newest[index] = monotonic(), value
            if math.isnan(value):
                label = self._spec.sensors[index].label
                self._spec.complain("bad_payload", f"no number for {label} in {payload[:80]!r}")
