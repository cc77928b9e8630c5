"""All of `make_design` against peers, in turns. Usage: python -m benchmarks.design [NAME ...]"""

import sys
from functools import partial
from statistics import median
from timeit import repeat

from pymor.core.logger import set_log_levels

import bandlq
from benchmarks.peers import by_pymor, by_slycot, explicit
from tests.support.families import padded_sheet
from tests.support.plants import square_plate


def design(plant):
    return partial(bandlq.make_design, bandlq.Problem(plant))


def over_slycot():
    plant = square_plate(29)
    return design(plant), partial(by_slycot, *explicit(plant))


def over_lqr():
    plant = square_plate(200)
    return design(plant), partial(bandlq.lqr, plant)


def over_a_larger_plant():
    return design(padded_sheet(6, 6)), design(padded_sheet(8, 8))


def over_radi():
    plant = padded_sheet(16, 8)
    return design(plant), partial(by_pymor, plant)


def lqr_at_ten_times_the_size():
    return [partial(bandlq.lqr, square_plate(side)) for side in (316, 100)]


# Each has its target and its number of rounds.
RATIOS = {
    over_slycot: (0.4, 5),
    over_lqr: (8, 3),
    over_a_larger_plant: (1, 3),
    over_radi: (0.1, 1),
    lqr_at_ten_times_the_size: (13, 5),
}


def main(names: list[str]) -> int:
    set_log_levels({"pymor": "ERROR"})
    for plant in (square_plate(12), square_plate(70), padded_sheet(3, 6)):
        design(plant)()  # which compiles the kernels
    missed = False
    for pair, (target, rounds) in RATIOS.items():
        if names and pair.__name__ not in names:
            continue
        calls = pair()
        times = [[repeat(call, number=1, repeat=1)[0] for call in calls] for _ in range(rounds)]
        ratios = [ours / theirs for ours, theirs in times]
        ours, theirs = map(median, zip(*times, strict=True))
        missed |= median(ratios) > target
        print(
            f"{pair.__name__:26} {ours:6.2f} s over {theirs:6.2f} s: {median(ratios):.3g} "
            f"({min(ratios):.3g} to {max(ratios):.3g}, target {target})",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
