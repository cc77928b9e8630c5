"""The gap at 60 states a row on hard plants. Usage: python -m benchmarks.plants"""

import sys
import time

import numpy as np

import bandlq
from tests.support import oracle
from tests.support.plants import square_membrane, square_plate


def main() -> int:
    cases = {
        "Convection": (square_plate(29, wind=40), 1, ["auto"]),
        "Unstable": (square_plate(29, reaction=60), 1, ["auto"]),
        "Q = 100": (square_plate(29), 100, ["auto"]),
        "10% coverage": (square_plate(29, fraction=0.1), 1, ["auto"]),
        "Membrane, damping 0.1": (square_membrane(22, 0.1), 1, ["auto", "patches"]),
        "Membrane, damping 0.01": (square_membrane(22, 0.01), 1, ["auto", "patches"]),
    }
    missed = False
    for name, (plant, Q, methods) in cases.items():
        F, X = oracle.optimum(plant, Q)
        cut = F * (abs(F) >= np.sort(abs(F))[:, [-60]])
        exact, idle = (oracle.cost(plant, gain, Q) / np.trace(X) - 1 for gain in (cut, 0 * F))
        for method in methods:
            start = time.perf_counter()
            solution = bandlq.lqr(plant, Q, method=method, per_row=60)
            seconds = time.perf_counter() - start
            gap = oracle.cost(plant, solution.F, Q) / np.trace(X) - 1
            missed |= gap > 1.5 * exact + 2e-4
            print(
                f"{name}, {method} ({solution.method}, hops {solution.hops}, {seconds:.2f} s): "
                f"{gap:.3%}; exact gain cut {exact:.3%}; no control {idle:.0%}"
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
