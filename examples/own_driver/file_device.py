"""A device whose channels are text files, which another program fills and reads.

After `pip install examples/own_driver`, a gateway can use it:

    [driver.devices.bench]
    kind = "files"
    folder = "/run/bench"
    sensors = [{number = 3, file = "inlet", offset = -20}]
    actuators = [{number = 0, file = "heater", scale = 0.5}]
"""

from dataclasses import dataclass

from bandlq_controller.drivers.device import DeviceSpec
from bandlq_controller.frames import Floats


@dataclass
class Settings:
    folder: str


@dataclass
class Keys:
    file: str


class FileDevice:
    def __init__(self, spec: DeviceSpec) -> None:
        folder = spec.folder / spec.parsed(Settings).folder
        self.inputs = [folder / channel.parsed(Keys).file for channel in spec.sensors]
        self.outputs = [folder / channel.parsed(Keys).file for channel in spec.actuators]

    def read(self) -> list[float]:
        return [float(path.read_text()) for path in self.inputs]

    def write(self, raw: Floats) -> None:
        for path, value in zip(self.outputs, raw, strict=True):
            draft = path.with_name(f"{path.name}.new")
            draft.write_text(f"{value}\n")
            draft.replace(path)  # so that the other program never reads half a number

    def close(self) -> None:
        """No file stays open."""
