"""The accuracy and the speed of hot plates. Usage: python -m benchmarks.hot_plate"""

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from timeit import repeat

import numpy as np

import bandlq
from tests.support.hot_plates import GLASS, STEEL, HotPlate, step_answer

TIMES = [10, 30, 60, 120]
PLATES = {
    "aluminium": HotPlate(),
    "scattered pads": HotPlate(scatter=1),
    "pads of 10 mm": HotPlate(pad=(0.01, 0.01)),
    "steel": HotPlate(material=STEEL, thickness=0.003),
    "glass": HotPlate(material=GLASS, thickness=0.003),
}


def errors(plate, folder):
    """Of the readings after one pad is switched on, at the default spacing and at half of it."""
    exact, spacing = plate.answer(5, TIMES), ""
    for _ in range(2):
        plant = bandlq.load_problem(plate.write(folder, spacing)).plant
        yield abs(step_answer(plant, 5, TIMES) - exact).max() / exact.max()
        spacing = f"spacing = {np.diff(np.unique(plant.mesh.points[:, 0])).max() / 2}"


def seconds(call, rounds=1):
    return median(repeat(call, number=1, repeat=rounds))


def to_a_report(folder):
    for command in ("new p", "design p/plate.toml -o p/design", "hil p/design"):
        arguments = [sys.executable, "-m", "bandlq", *command.split()]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True)


def main(folder):
    worst = 0.0
    for name, plate in PLATES.items():
        found = list(errors(plate, folder))
        worst = max(worst, *found)
        print(f"{name:15} {found[0]:.2%} of the peak, and {found[1]:.2%} at half (target 2%)")
    small, large = (
        seconds(partial(bandlq.load_problem, HotPlate(zones=(n, n)).write(folder)), 5)
        for n in (10, 32)
    )
    print(f"Building 32 × 32: {large:.2f} s, {large / small:.1f} times 10 × 10 (target 15)")
    for zones in (4, 4, 10, 20, 32):  # the first compiles the kernels
        plates = (HotPlate(zones=(zones, zones), lags=lags) for lags in ((10, 4), (0, 0)))
        problems = [bandlq.load_problem(plate.write(folder)) for plate in plates]
        lagging, plain = (seconds(partial(bandlq.make_design, each)) for each in problems)
        print(f"Designing {zones} × {zones}: {lagging:.1f} s, {lagging / plain:.1f} times no lags")
    whole = seconds(partial(to_a_report, folder))
    print(f"From bandlq new to a report: {whole:.0f} s (target 60)")
    return int(worst > 0.02 or large > 15 * small or whole > 60)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
