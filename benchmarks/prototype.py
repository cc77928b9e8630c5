"""`lqr` against a plain version of its method. Usage: python -m benchmarks.prototype [FILE]

The file is not part of bandlq. It defines lqr(E, A, B, C) -> (F, Z).
"""

import importlib
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median
from timeit import timeit

import numpy as np
import scipy.sparse as sp

import bandlq
from bandlq_design.costs.comparison import estimated_cost
from bandlq_design.kernels.thinning import keep_largest
from bandlq_model.plant.weights import as_weights
from tests.support.plants import square_plate

TARGET, ROUNDS, PER_ROW = 3, 5, 60


def compare(peer_lqr) -> float:
    plant = square_plate(124)
    # The peer neither cuts nor checks its gain within the time.
    peer = partial(peer_lqr, *(sp.csr_matrix(getattr(plant, name)) for name in "EABC"))
    ours = partial(bandlq.lqr, plant, per_row=PER_ROW)
    cost = partial(estimated_cost, plant, as_weights(plant, 1, 1), variance=np.ones(plant.states))
    best = cost(bandlq.lqr(plant, hops=10).F)
    gains = {"peer": keep_largest(sp.csr_array(peer()[0]), PER_ROW), "bandlq": ours().F}
    for name, F in gains.items():
        print(f"Gap of {name}, against the uncut gain on 10 hops: {cost(F) / best - 1:.3%}")
    ratios = []
    for _ in range(ROUNDS):
        peer_s, ours_s = timeit(peer, number=1), timeit(ours, number=1)
        ratios.append(peer_s / ours_s)
        print(f"peer {peer_s:5.2f} s   bandlq {ours_s:5.2f} s   {ratios[-1]:3.1f} times")
    print(f"Median at {plant.states:,} states: {median(ratios):.1f} times (target {TARGET})")
    return median(ratios)


def main(file: str = "../shared/sketch/newton.py") -> int:
    if not Path(file).is_file():
        print(f"Skipped: there is no {file}.")
        return 0
    with tempfile.TemporaryDirectory() as folder:  # numba writes its cache beside the file
        shutil.copy(file, Path(folder, "peer.py"))
        sys.path.insert(0, folder)
        return int(compare(importlib.import_module("peer").lqr) < TARGET)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
