"""`lqr` against python-control with slycot, in turns. Usage: python -m benchmarks.speed [ROUNDS]"""

import sys
from functools import partial
from statistics import median
from timeit import repeat

import control
import numpy as np

import bandlq
from tests.support import oracle
from tests.support.plants import square_plate

TARGET = 100


def main(rounds: int = 5) -> int:
    plant = square_plate(29)
    ours = partial(bandlq.lqr, plant, per_row=60)
    # The peer is handed E⁻¹A and E⁻¹B ready made, and does not check its gain.
    dense = *oracle.explicit(plant), *oracle.weight_matrices(plant, 1, 1)
    peer = partial(control.lqr, *dense, method="slycot")
    gap = oracle.cost(plant, ours().F) / np.trace(peer()[1]) - 1  # which also warms both

    ratios = []
    for _ in range(rounds):
        (peer_s,) = repeat(peer, number=1, repeat=1)
        ours_s = median(repeat(ours, number=1, repeat=15))
        ratios.append(peer_s / ours_s)
        print(f"slycot {peer_s:6.2f} s   bandlq {1000 * ours_s:6.1f} ms   {ratios[-1]:4.0f} times")
    print(f"Median: {median(ratios):.0f} times as fast (target {TARGET}), at a gap of {gap:.3%}")
    return int(median(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
