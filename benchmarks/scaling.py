"""Time and memory of `lqr` by size. Usage: python -m benchmarks.scaling [SIDE ...]"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from timeit import repeat

import bandlq
from tests.support.plants import square_plate


def measure(side: int) -> tuple[float, float]:
    """The best of three times, and the whole process's peak memory in bytes."""
    plant = square_plate(side)
    bandlq.lqr(square_plate(12))
    seconds = min(repeat(lambda: bandlq.lqr(plant, per_row=60), number=1, repeat=3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def main(sides: list[int]) -> None:
    print("  states  seconds  µs a state  peak MB")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_processes:
        for side, (seconds, peak) in zip(sides, fresh_processes.map(measure, sides), strict=True):
            n = side**2
            print(f"{n:8,} {seconds:8.2f} {1e6 * seconds / n:11.0f} {peak / 1e6:8.0f}")


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [32, 100, 316])
