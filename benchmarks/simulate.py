"""`simulate` against a lockstep `run_hil`. Usage: python -m benchmarks.simulate [STEPS ...]"""

import sys
import tempfile
from pathlib import Path
from time import perf_counter

import tomli_w

import bandlq
from tests.support.observers import plate_design

LOSS = {"loss": [{"share": 0.2}]}  # which needs a core for each gateway
DEAD = {"sensor": [{"kind": "nan", "sensors": [5], "start": 100}]}


def timed(function, *arguments, **options):
    began = perf_counter()
    return function(*arguments, **options), perf_counter() - began


def compare(name, design, steps, faults):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "faults.toml").write_text(tomli_w.dumps(faults))
        options = {"steps": steps, "faults": path if faults else None}
        run, hil_s = timed(bandlq.run_hil, design, Path(folder) / "run", **options)
        trace, own_s = timed(bandlq.simulate, design, **options)
    apart = max(abs(trace.y - run.trace.y).max(), abs(trace.u - run.trace.u).max())
    print(
        f"{name:33} {steps:6} steps: run_hil {hil_s:5.1f} s, simulate {own_s:5.2f} s, "
        f"{hil_s / own_s:3.0f} times as fast, {apart:.0e} apart",
        flush=True,
    )


def main(*steps):
    small = bandlq.Problem(
        bandlq.models.heat((6, 6)), Q=100, limits=(0, 5), setpoint=1, neighbours=4
    )
    cases = [
        ("small plate", bandlq.make_design(small), {}),
        ("hot plate, static", plate_design("static"), {}),
        ("hot plate, observer", plate_design("observer"), {}),
        ("hot plate, observer, dead sensor", plate_design("observer"), DEAD),
        ("hot plate, observer, 20% loss", plate_design("observer"), LOSS),
    ]
    for name, design, faults in cases:
        for count in map(int, steps or (200, 1000, 3000, 10_000)):
            compare(name, design, count, faults)


if __name__ == "__main__":
    main(*sys.argv[1:])
