"""The demo's problem, written as files that a user can go on from."""

from pathlib import Path

import numpy as np

from bandlq_model.assembly.plant_npz import plant_variables
from bandlq_model.builders.perforated_plate import perforated_plate
from bandlq_model.errors import InputError, writing
from bandlq_model.matrices.formats import npz
from bandlq_model.plant.plant import Plant

_PROBLEM = """\
# An aluminium plate with three holes. Peltier elements (watts) and thermometers (kelvin above
# ambient) each sit on half of its nodes. Hold a hot spot on a warm background.

[model]
file = "plate.npz"
points = "points"
triangles = "triangles"

[actuators]
limits = [-6, 6]

[weights]
Q = 1
R = 4

[control]
setpoint = "hot_spot"
neighbours = 32
period = "auto"
"""


def write_demo_problem(folder: Path) -> Path:
    """Write `plate.npz` and `plate.toml`, and give the path of the latter."""
    problem = folder / "plate.toml"
    with writing(folder):
        ours = problem.exists() and problem.read_bytes() == _PROBLEM.encode()
        for path in (problem, folder / "plate.npz"):
            if path.exists() and not ours:
                raise InputError(
                    f"{path} is not as the demo wrote it, and would be lost. Choose another --out."
                )
        variables = plant_variables(_plate())
        x, y = (variables["C"] @ variables["points"]).T
        hot_spot = 15 + 15 * np.exp(-((x - 0.38) ** 2 + (y - 0.19) ** 2) / 0.1**2)
        folder.mkdir(parents=True, exist_ok=True)
        problem.write_bytes(_PROBLEM.encode())
        npz.write(folder / "plate.npz", variables | {"hot_spot": hot_spot})
    return problem


def _plate() -> Plant:
    plate = perforated_plate()
    return Plant(
        plate.A,
        plate.B,
        plate.C,
        plate.E,
        mesh=plate.mesh,
        actuator_units="W",
        sensor_units="K",
        state_unit="K",
    )
