"""The simulator's integrator against the matrix exponential: python -m benchmarks.integrator"""

import time

import numpy as np

from bandlq_model.plant.integrator import Integrator, simulation_integrator
from tests.support.oracle import discretised, relative_error
from tests.support.plants import square_plate
from tests.support.ringing import bar, bar_modes


def main() -> None:
    plant, rng = square_plate(10, wind=20), np.random.default_rng(1)
    for period in (1e-5, 1e-3, 1e-2, 1.0):
        integrator, _ = simulation_integrator(plant, period)
        Phi, Gamma = discretised(plant, period)
        x = exact = np.zeros(plant.states)
        errors = []
        for u in rng.standard_normal((50, plant.actuators)):
            x, exact = integrator.advance(x, u), Phi @ exact + Gamma @ u
            errors.append(relative_error(x, exact))
        print(f"period {period:g} s: {integrator.substeps} substeps, worst error {max(errors):.3%}")

    Phi, Gamma = discretised(plant, 0.01)
    x = rng.standard_normal(plant.states)
    coarse, fine = (
        relative_error(Integrator(plant, 0.01, substeps).advance(x, u), Phi @ x + Gamma @ u)
        for substeps in (128, 256)
    )
    print(f"order {np.log2(coarse / fine):.2f}")

    nodes, period = 5000, 0.1
    for rayleigh in ((0, 1e-3), (0, 1e-5), (0.01, 0)):
        plant, start = bar(nodes, rayleigh), time.perf_counter()
        integrator, bound = simulation_integrator(plant, period)
        seconds = time.perf_counter() - start
        poles, modes = bar_modes(nodes, rayleigh, np.geomspace(1, nodes, 20).round())
        x = integrator.advance(modes.real, np.zeros((1, poles.size)))
        misses = np.linalg.norm(x - (modes * np.exp(poles * period)).real, axis=0)
        print(
            f"bar with damping {rayleigh}: {integrator.substeps} substeps in {seconds:.1f} s, "
            f"bound {bound:.0e}, worst error {max(misses / np.linalg.norm(modes, axis=0)):.0e}"
        )


if __name__ == "__main__":
    main()
