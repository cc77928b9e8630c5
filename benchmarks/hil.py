"""Design and test in lockstep on 4 gateways. Usage: python -m benchmarks.hil [PROBLEM STEPS]

Without arguments it takes the demo's problem.
"""

import sys
import tempfile
from pathlib import Path

import bandlq
from bandlq.demo import write_demo_problem
from tests.support.oracle import central_law


def main(problem: str | None = None, steps: str = "300") -> None:
    with tempfile.TemporaryDirectory() as folder:
        design = bandlq.make_design(
            bandlq.load_problem(problem or write_demo_problem(Path(folder)))
        )
        run = bandlq.run_hil(design, Path(folder) / "run", gateways=4, steps=int(steps))
    errors = ((run.trace.y - design.y_ss) ** 2).sum(axis=1) ** 0.5 / (design.y_ss**2).sum() ** 0.5
    print(design, design.cost, sep="\n")
    settled = (errors >= 0.01).nonzero()[0][-1] + 1
    print(f"tracking error {run.tracking_error:.1e}, under 1% from step {settled}")
    print(f"from the central law {abs(run.trace.u - central_law(design, run.trace.y)).max():.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
