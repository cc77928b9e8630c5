"""`lqr` on all cores against one, in turns. Usage: python -m benchmarks.cores [SIDE [ROUNDS]]"""

import sys
from functools import partial
from statistics import median
from timeit import timeit

import numba

import bandlq
from tests.support.plants import square_plate

TARGET = 1.6  # on two cores


def main(side: int = 200, rounds: int = 5) -> int:
    solve, cores = partial(bandlq.lqr, square_plate(side), per_row=60), numba.get_num_threads()
    solve()
    ratios = []
    for _ in range(rounds):
        numba.set_num_threads(1)
        one_s = timeit(solve, number=1)
        numba.set_num_threads(cores)
        all_s = timeit(solve, number=1)
        ratios.append(one_s / all_s)
        print(f"one core {one_s:5.2f} s   {cores} cores {all_s:5.2f} s   {ratios[-1]:4.2f} times")
    print(f"Median at {side**2:,} states: {median(ratios):.2f} times (target {TARGET})")
    return int(median(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
