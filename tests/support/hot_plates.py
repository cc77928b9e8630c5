"""Problem files of hot plates, and the exact answer of a rectangular one as a cosine series."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg as sla

ALUMINIUM, STEEL, GLASS = (167, 2700 * 896), (15, 7900 * 500), (1.1, 2230 * 830)


@dataclass(frozen=True)
class HotPlate:
    zones: tuple = (4, 4)
    pitch: float = 0.075
    thickness: float = 0.01
    pad: tuple = (0.04, 0.04)
    lags: tuple = (10, 4)
    material: tuple = ALUMINIUM
    h: float = 12
    beside: tuple = (0, 0)  # how far each sensor is from the middle of its pad
    scatter: float = 0  # of the zones' middles, as a share of the room that a pad has

    @property
    def size(self):
        return self.pitch * np.array(self.zones)

    @property
    def middles(self):
        grid = self.pitch * (np.indices(self.zones).reshape(2, -1).T + 0.5)
        room = (self.pitch - np.array(self.pad)) / 2
        return grid + self.scatter * room * np.random.default_rng(1).uniform(-1, 1, grid.shape)

    def write(self, folder, model="", faces="", rest="[weights]\nQ = 100\n[control]\nperiod = 1.0"):
        (width, length), (heater_s, sensor_s) = self.pad, self.lags
        rows = ["Name,Kind,x,y,Pad width,Pad length,Lag (s),Min (W),Max (W),Set point (°C)"]
        for at, (x, y) in enumerate(self.middles, 1):
            rows.append(f"H{at},heater,{x},{y},{width},{length},{heater_s},0,200,")
            rows.append(
                f"T{at},sensor,{x + self.beside[0]},{y + self.beside[1]},,,{sensor_s},,,180"
            )
        (folder / "devices.csv").write_text("\n".join(rows) + "\n", "utf-8")
        (folder / "plate.toml").write_text(
            f"[model]\nplate = {self.size.tolist()}\nthickness = {self.thickness}\n{model}\n"
            f"[materials]\nconductivity = {self.material[0]}\ncapacity = {self.material[1]}\n"
            f"[boundaries.faces]\nh = {self.h}\nambient = 22\n{faces}\n"
            f'[actuators]\ntable = "devices.csv"\n[sensors]\ntable = "devices.csv"\n{rest}\n',
            "utf-8",
        )
        return folder / "plate.toml"

    def answer(self, heater, times, terms=400):
        """The rise of each reading at each time, after 1 W is switched on."""
        waves = np.pi * np.arange(terms) / self.size[:, None]
        weights = np.where(waves > 0, 2, 1) / self.size[:, None]
        pad = np.cos(waves * self.middles[heater][:, None]) * weights
        pad *= np.sinc(waves * np.array(self.pad)[:, None] / (2 * np.pi))
        read = np.cos(waves * (self.middles + self.beside)[..., None])
        conductivity, capacity = self.thickness * np.array(self.material)
        losses = conductivity * np.add.outer(*waves**2) + 2 * self.h
        poles, found = [losses / capacity, *(1 / lag for lag in self.lags if lag)], []
        for t in times:
            rise = 1.0
            for at, pole in enumerate(poles):
                term = np.exp(-pole * t)
                for other in poles[:at] + poles[at + 1 :]:
                    term = term * other / (other - pole)
                rise = rise - term
            found.append(np.vecdot(read[:, 0] @ (np.outer(*pad) * rise / losses), read[:, 1]))
        return np.array(found)


def step_answer(plant, actuator, times, steps=200):
    """The plant's own, by the second-order backward rule between each time and the next."""
    x, found, drive = np.zeros(plant.states), [], plant.B[:, [actuator]].toarray().ravel()
    for h in np.diff(times, prepend=0) / steps:
        before, x = x, sla.spsolve((plant.E - h * plant.A).tocsc(), plant.E @ x + h * drive)
        solve = sla.splu((1.5 * plant.E - h * plant.A).tocsc()).solve
        for _ in range(steps - 1):
            before, x = x, solve(plant.E @ (2 * x - before / 2) + h * drive)
        found.append(plant.C @ x)
    return np.array(found)
