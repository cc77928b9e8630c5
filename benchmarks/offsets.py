"""The offset that a wrong model leaves, in lockstep tests. Usage: python -m benchmarks.offsets"""

import tempfile
from pathlib import Path

import bandlq
from tests.support.plants import changed, square_plate

PLATE = square_plate(29)
PLACEMENTS = {
    "A sensor on each actuator": changed(PLATE, C=PLATE.B.T),
    "Sensors on a third of the actuators": changed(PLATE, C=PLATE.B.T.tocsr()[::3]),
    "Both scattered": PLATE,
}
FAULTS = {
    "none": "seed = 0",
    "A + 20%": "[plant]\nA = 1.2",
    "B − 20%": "[plant]\nB = 0.8",
    "load": "[[load]]\nvalue = -0.01",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        run, faults = Path(name, "run"), Path(name, "faults.toml")
        for placement, plant in PLACEMENTS.items():
            for integral in (False, True):
                design = bandlq.make_design(bandlq.Problem(plant, setpoint=1, integral=integral))
                print(f"{placement}, {design.integral}, {design.settling_steps} steps to settle")
                for fault, text in FAULTS.items():
                    faults.write_text(text)
                    steps = 3 * design.settling_steps
                    result = bandlq.run_hil(design, run, gateways=2, steps=steps, faults=faults)
                    overshoot = max((result.trace.y - design.y_ss).max(), 0)
                    print(f"  {fault:8} offset {result.tracking_error:.1e}, peak +{overshoot:.0%}")


if __name__ == "__main__":
    main()
