"""The cost gap of F and K on the plate of 841 states. Usage: python -m benchmarks.gap [SEEDS]"""

import sys

import numpy as np

import bandlq
from tests.support import oracle
from tests.support.plants import square_plate

TARGETS = {"F, 60 states a row": 0.001, "K, 32 sensors a row": 0.01, "no control": np.inf}


def gaps(seed: int) -> list[float]:
    plant = square_plate(29, seed)
    best = np.trace(oracle.optimum(plant)[1])
    solution = bandlq.lqr(plant, per_row=60)
    K = bandlq.output_feedback(plant, solution, neighbours=32)
    gains = solution.F, K @ plant.C, 0 * solution.F
    return [oracle.cost(plant, gain) / best - 1 for gain in gains]


def main(seeds: int = 10) -> int:
    table = np.array([gaps(seed) for seed in range(seeds)])
    print(f"Cost gap over {seeds} seeds: least, median, greatest")
    for name, column in zip(TARGETS, table.T, strict=True):
        print(f"{name:22}", *(f"{gap:8.3%}" for gap in np.percentile(column, [0, 50, 100])))
    return int((table.max(axis=0) > list(TARGETS.values())).any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
