"""The observer: its gaps, the time of its design, and hot plates under it beside PI loops.

Usage: python -m benchmarks.observer [gaps|time|size|plates ...]
"""

import sys
from functools import partial
from time import perf_counter

import numpy as np

import bandlq
from tests.support.families import padded_sheet
from tests.support.loop import Loop, noisy, reading
from tests.support.observers import WRONG, cold_part, plate_design
from tests.support.plants import drum
from tests.support.structures import mirror


def sheet(zones, per_zone, shift=0.0):
    keys = {"Q": 25, "period": 1.0} if shift else {"Q": 1, "period": 2.0}
    return partial(bandlq.Problem, padded_sheet(zones, per_zone, shift), **keys)


def timed(problem):
    began = perf_counter()
    return bandlq.make_design(problem), perf_counter() - began


def gaps():
    """All are small enough for the exact gap."""
    problems = {
        "Sheet, sensors on the pads": sheet(5, 4),
        "Sheet, sensors between the pads": sheet(5, 4, 0.5),
        "Drum": partial(bandlq.Problem, drum(12), period=0.1),
        "Mirror": partial(bandlq.Problem, mirror(11), Q=1e14, period=1e-6),
    }
    for name, problem in problems.items():
        design = bandlq.make_design(problem(law="observer"))
        cost, law = design.cost, design.controller()
        found = cost.per_zone_gap_to_best, cost.static_gap_to_best, cost.gap_to_best
        shares = ", ".join("none" if gap is None else f"{gap:.2%}" for gap in found)
        sensors, states = (np.diff(each.indptr).max() for each in (law.D, law.C))
        print(f"{name}: P loops, K, observer {shares}; {sensors} sensors and {states} states")
    return False


def time():
    ratios = []
    for zones, per_zone, shift in ((6, 6, 0), (6, 6, 0.5), (16, 6, 0)):
        problem = sheet(zones, per_zone, shift)
        static, observed = (timed(problem(law=law))[1] for law in ("static", "observer"))
        ratios.append(observed / static)
        print(f"{zones**2} zones, shift {shift}: {observed:.1f} s, {ratios[-1]:.2f} times static")
    return max(ratios) > 3


def size():
    small, large = (timed(sheet(zones, 4)(law="observer"))[1] for zones in (16, 50))
    print(f"2,500 zones: {large:.0f} s, {large / small:.1f} times 256 zones (target 13)")
    return large > 13 * small


def pi_load_error(design, load, gain, reset_s):
    loop, total, error = Loop(design, 1), design.u_ss, 0.0
    loop.x = design.x_ss
    for _ in range(400):
        miss = design.y_ss - design.plant.C @ loop.x
        u = np.clip(wanted := gain * miss + total, design.limits.low, design.limits.high)
        total = total + gain * design.period / reset_s * miss * ((wanted - u) * miss <= 0)
        loop.advance(u, load)
        error += abs(miss).max()
    return error


def plates():
    variants = {}, {"zones": (3, 5), "thickness": 0.006}, {"lags": (20, 8)}, {"lags": (3, 1)}
    for variant in (*variants, {"beside": (0.02, 0.01), "scatter": 0.5}):
        design = plate_design("auto", **variant)
        loop, load, full_s = partial(Loop, design, 2, as_built=True), cold_part(design), 0
        flat_out = loop()
        while (design.plant.C @ flat_out.x).min() < 179:
            flat_out.advance(design.limits.high)
            full_s += 1
        errors = (warm := loop().run(700)).errors()
        warm_s = np.flatnonzero(abs(errors).max(axis=1) > 1)[-1] + 1
        ours = abs(warm.run(400, load=load).errors(700)).max(axis=1).sum()
        noise = np.std(warm.run(600, noisy(lambda y: y, 0.1), load).u[-500:], axis=0).mean()
        resets_s = np.geomspace(10, 320, 16)
        theirs = min(pi_load_error(design, load, noise / 0.1, each) for each in resets_s)
        wrong = loop(**WRONG).run(700).errors().max()
        dead = abs(loop(**WRONG).run(60).run(1400, reading(5, np.nan)).errors(-1)).max()
        print(
            f"{variant}: warm-up {warm_s / full_s:.2f}, overshoot {errors.max():.2f} K and "
            f"{wrong:.2f} K, load error {ours / theirs:.2f}, dead sensor {dead:.2f} K"
        )
    return False


def main(names: list[str]) -> int:
    sys.stdout.reconfigure(line_buffering=True)
    for zones in (3, 7):  # which compiles the kernels
        timed(sheet(zones, 6)(law="observer"))
    parts = [each for each in (gaps, time, size, plates) if not names or each.__name__ in names]
    return int(max(part() for part in parts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
