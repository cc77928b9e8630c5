"""`lqr` against pyMOR's RADI, by the count of inputs. Usage: python -m benchmarks.few_inputs"""

import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.equations import RiccatiEquation
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

import bandlq
from tests.support.oracle import relative_error
from tests.support.plants import changed, square_plate


def radi(plant: bandlq.Plant) -> np.ndarray:
    A, E = sp.csc_matrix(plant.A), sp.csc_matrix(plant.E)
    equation = RiccatiEquation.from_matrices(A, E, plant.B.toarray(), plant.C.toarray(), trans=True)
    factor = equation.solve_lr(RADIRiccatiSolver()).to_numpy()
    return (plant.B.T @ factor) @ (plant.E.T @ factor).T


def timed(solve):
    start = time.perf_counter()
    return solve(), time.perf_counter() - start


def main() -> None:
    set_log_levels({"pymor": "ERROR"})
    whole = square_plate(71)
    bandlq.lqr(square_plate(12), per_row=9)
    for count in (2, 8, 32):
        some = np.linspace(0, whole.actuators - 1, count + 2)[1:-1].astype(int)
        plant = changed(whole, B=whole.B[:, some], C=whole.C[some])
        ours, ours_s = timed(partial(bandlq.lqr, plant))
        theirs, theirs_s = timed(partial(radi, plant))
        print(
            f"{count} inputs and outputs, {plant.states} states: bandlq {ours_s:.2f} s "
            f"({ours.method}), pyMOR {theirs_s:.2f} s, {theirs_s / ours_s:.1f} times. "
            f"The gains differ by {relative_error(ours.F, theirs):.0e}."
        )


if __name__ == "__main__":
    main()
