"""`lqr` against scipy, slycot and pyMOR on the same plants. Usage: python -m benchmarks.peers"""

import time
from functools import partial

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.equations import RiccatiEquation
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

import bandlq
from tests.support import oracle
from tests.support.plants import changed, square_plate

# Nodes along a side, and the count of actuators and of sensors. None is half the nodes.
PLANTS = [(4, None), (10, None), (20, None), (29, None), (20, 2), (71, 2), (71, 8), (71, 32)]
DENSE_UP_TO = 1000  # states
LOW_RANK_UP_TO = 50  # actuators. With 200, pyMOR takes minutes.


def explicit(plant):
    return *oracle.explicit(plant), *oracle.weight_matrices(plant, 1, 1)


def by_scipy(A, B, Q, R):
    return B.T @ la.solve_continuous_are(A, B, Q, R)


def by_slycot(*matrices):
    return control.lqr(*matrices, method="slycot")[0]


def by_pymor(plant):
    A, E = sp.csc_matrix(plant.A), sp.csc_matrix(plant.E)
    equation = RiccatiEquation.from_matrices(A, E, plant.B.toarray(), plant.C.toarray(), trans=True)
    factor = equation.solve_lr(RADIRiccatiSolver()).to_numpy()
    return (plant.B.T @ factor) @ (plant.E.T @ factor).T


def timed(solve):
    """The result, and the best time of as many calls as fit in a second."""
    times = []
    while sum(times) < 1:
        start = time.perf_counter()
        result = solve()
        times.append(time.perf_counter() - start)
    return result, min(times)


def plate(side, count):
    whole = square_plate(side)
    if count is None:
        return whole
    some = np.linspace(0, whole.actuators - 1, count + 2)[1:-1].astype(int)
    return changed(whole, B=whole.B[:, some], C=whole.C[some])


def main() -> None:
    set_log_levels({"pymor": "ERROR"})
    bandlq.lqr(square_plate(12), per_row=9)
    for side, count in PLANTS:
        plant = plate(side, count)
        peers = {"pyMOR": partial(by_pymor, plant)} if plant.actuators <= LOW_RANK_UP_TO else {}
        if plant.states <= DENSE_UP_TO:
            matrices = explicit(plant)
            peers |= {
                "scipy": partial(by_scipy, *matrices),
                "slycot": partial(by_slycot, *matrices),
            }
        ours, ours_s = timed(partial(bandlq.lqr, plant))
        print(f"{plant.states} states, {plant.actuators} actuators: {ours.method}, {ours_s:.3g} s")
        for name, solve in peers.items():
            theirs, theirs_s = timed(solve)
            print(
                f"  {name:7} {theirs_s:8.3g} s, {theirs_s / ours_s:6.3g} times as long. "
                f"The gains differ by {oracle.relative_error(ours.F, theirs):.0e}.",
                flush=True,
            )


if __name__ == "__main__":
    main()
