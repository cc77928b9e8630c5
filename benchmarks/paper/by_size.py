"""Error, fill, time and memory on each mesh. Every solver gets a fresh process."""

import re
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import scipy.linalg as la

import bandlq
from bandlq import models, paper
from benchmarks.paper.one_mesh import fill
from tests.support import oracle
from tests.support.oracle import array, relative_error

PAPERS_FILL = (0.245, 0.113, 0.039, 0.012)
_DENSE_UP_TO = 3687
_METHOD_1 = {"method": "cgls", "w": 1, "tolerance": 1e-5}
_METHOD_2 = {"method": "gradient", "w": 1, "p": 20, "q": 40, "iterations": 4000}
LYAPUNOV = {
    "Method 1": _METHOD_1 | {"preconditioner": "none"},
    "Method 1, preconditioned": _METHOD_1,
    "Method 2": _METHOD_2,
    "Galerkin": {"w": 1},
}


def measure_mesh(refinements: int) -> dict:
    plant = models.bracket(refinements)
    results = {"states": plant.states, "lyapunov": {}, "riccati": {}}
    first, exact_first, exact = vars(paper.step_equation(plant)), None, None
    if plant.states <= _DENSE_UP_TO:
        exact_first, results["lyapunov"]["Dense"] = _alone(_dense_lyapunov, plant)
        solution, results["riccati"]["Dense"] = _alone(partial(bandlq.lqr, method="dense"), plant)
        exact = array(solution.Z)
        # The reference is bandlq's own, since SLICOT takes too long, so check it independently.
        if la.norm(oracle.riccati_residual(plant, exact)) > 1e-9 * plant.sensors**0.5:
            sys.exit("The dense Riccati solution is not exact enough to compare with.")
        results["first guess"] = _first_guesses(plant, first, exact_first)

    for name, options in LYAPUNOV.items():
        found, cost = _alone(partial(_lyapunov, **options), plant)
        counts = {"iterations": found.iterations, "converged": found.converged}
        results["lyapunov"][name] = cost | counts | _quality(found.Z, exact_first)
    riccati = {
        "Method 1": _METHOD_1,
        "Method 2": _METHOD_2,
        "Default": {},
        "Default, widest": {"hops": _widest(plant, PAPERS_FILL[refinements])},
    }
    if exact is None:
        del riccati["Method 2"]  # thousands of wide iterations, with no error to show for them
    for name, options in riccati.items():
        found, cost = _alone(partial(bandlq.lqr, **options), plant)
        counts = {"hops": found.hops, "steps": len(found.steps) - 1}
        results["riccati"][name] = cost | counts | _quality(found.Z, exact)
    return results


def measure_large_step() -> dict:
    """One Newton step by Method 2. Its memory does not depend on the number of iterations."""
    plant, options = models.heat((317, 317)), _METHOD_2 | {"iterations": 100, "newton_steps": 1}
    run, cost = _alone(partial(paper.inexact_newton, check=False, **options), plant)
    return cost | {"states": plant.states, "iterations": run.iterations[-1]}


def _first_guesses(plant: bandlq.Plant, first: dict, exact_first: np.ndarray) -> dict:
    """Method 1 on the first equation, from 10 I and from a guess on the scale of E."""
    Z0 = 1 / plant.E.diagonal().mean()
    scaled = vars(paper.step_equation(plant, Z0=Z0))
    results = {}
    for name, equation, exact, value in (
        ("printed", first, exact_first, 10),
        ("scaled", scaled, array(bandlq.lyap(**scaled, method="dense").Z), Z0),
    ):
        Z = bandlq.lyap(**equation, **_METHOD_1).Z
        results[name] = _quality(Z, exact) | {
            "Z0": value,
            "gain": value * plant.E.diagonal().mean(),
            "outside": relative_error(exact * (array(Z) != 0), exact),
        }
    return results


def _widest(plant: bandlq.Plant, most_fill: float) -> int:
    graph = plant.E.astype(bool)
    reached, hops = graph, 0
    while fill(reached) <= most_fill:
        reached, hops = reached @ graph, hops + 1
    return hops


def _quality(Z, exact: np.ndarray | None) -> dict:
    return {"fill": fill(Z)} | ({} if exact is None else {"error": relative_error(Z, exact)})


def _lyapunov(plant: bandlq.Plant, **options) -> bandlq.LyapunovSolution:
    with warnings.catch_warnings(action="ignore", category=bandlq.ConvergenceWarning):
        return bandlq.lyap(**vars(paper.step_equation(plant)), **options)


def _dense_lyapunov(plant: bandlq.Plant) -> np.ndarray:
    return oracle.lyapunov(**vars(paper.step_equation(plant)))


def _alone(solve: Callable, plant: bandlq.Plant) -> tuple:
    """The result of solve(plant), with its seconds and the whole process's peak memory."""
    name = getattr(solve, "func", solve).__name__.strip("_")
    print(f"{plant.states:,} states: {name} {getattr(solve, 'keywords', '')}", file=sys.stderr)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_timed, solve, plant.A, plant.B, plant.C, plant.E).result()


def _timed(solve: Callable, *matrices) -> tuple:
    solve(models.bracket(0))  # loads the kernels
    plant, start = bandlq.Plant(*matrices), time.perf_counter()
    result = solve(plant)
    seconds = time.perf_counter() - start
    # getrusage would count the peak of the parent too.
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return result, {"seconds": seconds, "gigabytes": int(peak_kib) * 1024 / 1e9}
