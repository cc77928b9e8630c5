"""The simulator's integrator against the matrix exponential: python -m benchmarks.integrator"""

import numpy as np

from bandlq_model.plant.integrator import Integrator, accurate_integrator
from tests.support.oracle import discretised, relative_error
from tests.support.plants import square_plate


def main() -> None:
    plant, rng = square_plate(10, wind=20), np.random.default_rng(1)
    for period in (1e-5, 1e-3, 1e-2, 1.0):
        integrator, _ = accurate_integrator(plant, period)
        Phi, Gamma = discretised(plant, period)
        x = exact = np.zeros(plant.states)
        errors = []
        for u in rng.standard_normal((50, plant.actuators)):
            x, exact = integrator.advance(x, u), Phi @ exact + Gamma @ u
            errors.append(relative_error(x, exact))
        print(f"period {period:g} s: {integrator.substeps} substeps, worst error {max(errors):.3%}")

    Phi, Gamma = discretised(plant, 0.01)
    coarse, fine = (
        relative_error(Integrator(plant, 0.01, substeps).advance(x, u), Phi @ x + Gamma @ u)
        for substeps in (128, 256)
    )
    print(f"order {np.log2(coarse / fine):.2f}")


if __name__ == "__main__":
    main()
