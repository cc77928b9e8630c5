"""Advance a plant that may ring by one period, with a bound on the error of every mode.

With z = hλ for a step h and a pole λ, the scheme replaces eᶻ by its Padé approximant
R = N / D of degrees (11, 12), which is L-stable. Both it and the filters that test it are products
of sections, one for each conjugate pair of the roots p of D. A section with the numerator n is

    n(z) / (1 − z/p)(1 − z/p̄) = n(0) + 2 Re c z / (p − z),     c = n(p) / (1 − p/p̄)

So it takes one complex solve, and acts on A x + B u, which keeps fixed points and slow modes exact.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from bandlq_model.arrays import Floats, as_count, as_positive
from bandlq_model.linalg import factorise, growth
from bandlq_model.plant.plant import Plant

_DEGREE = 12
_MOST_SUBSTEPS, _MOST_WORK = 2048, 4_000_000  # the work is states × substeps
_MISS = 1e-6  # the probability that a probe all but misses a given mode
_LOST = 2.0  # neither R nor eᶻ exceeds 1 for a stable mode
# Relative to a step, the Cayley filter's first shift and the repeats of each.
_FIRST_SHIFT, _SWEEPS = 101.3, 8
# Where the filters have their zeros, they hide modes of which a step leaves at most this share.
_HIDDEN = 0.06
_ROUNDING = 2e-14  # of the sections' coefficients, in a step

_Map = Callable[[Floats], Floats]


def _roots(degree: int) -> list[complex]:
    """One of each conjugate pair of the roots of N(z), or of D(−z), the most nearly real first."""
    terms = [math.comb(degree, j) / math.perm(2 * _DEGREE - 1, j) for j in range(degree + 1)]
    return sorted((z for z in np.roots(terms[::-1]) if z.imag >= 0), key=lambda z: z.imag)


_POLES, _ZEROS = -np.conj(_roots(_DEGREE)), np.array(_roots(_DEGREE - 1))
_TURNS = _POLES / _POLES.conj()
# The c of the sections of R, of the all-pass D(−z) / D(z), and of the high-pass H ∝ z¹² / D(z).
_STEP = (1 - _POLES / _ZEROS) * np.where(_ZEROS.imag, 1 - _POLES / _ZEROS.conj(), 1) / (1 - _TURNS)
_ALL_PASS = 2 * (1 + _TURNS) / (1 - _TURNS)
_HIGH_PASS = _TURNS / (1 - _TURNS)


class PadeIntegrator:
    """An L-stable scheme of order 23 in `substeps` equal steps, on six complex factorisations."""

    def __init__(self, plant: Plant, period_s: float, substeps: int) -> None:
        self.plant = plant
        self.period_s = as_positive(period_s, "period")
        self.substeps = as_count(substeps, "substeps")
        self._solves = [factorise(p * substeps / period_s * plant.E - plant.A) for p in _POLES]

    def advance(self, x: Floats, u: Floats, load: Floats | None = None) -> Floats:
        """The state one period on. x and u may hold a run in each column."""
        drive = self.plant.B @ u
        if load is not None:
            drive = (drive.T + load.T).T
        return self._sections(_STEP, self.substeps, x, drive)

    def _sections(
        self, weights: Iterable[complex], steps: int, x: Floats, drive: Floats | float = 0.0
    ) -> Floats:
        for _ in range(steps):
            for c, solve in zip(weights, self._solves, strict=True):
                x = x + (2 * c * solve(self.plant.A @ x + drive)).real
        return x

    def _unresolved(self, x: Floats) -> Floats:
        """x with each mode times 3 · substeps · H², which exceeds its error in a period.

        On the imaginary axis |R|² + |H|² = 1, so H passes just what the scheme damps away.
        """
        for _ in range(2):
            for c, solve in zip(_HIGH_PASS, self._solves, strict=True):
                x = (2 * c * solve(self.plant.A @ x)).real
        return 3 * self.substeps * x

    def _unresolved_and_lasting(self, fastest: float) -> _Map:
        """The same, after all-pass filters that damp a mode less than a period does.

        They leave a lightly damped mode its amplitude at any frequency. Cayley steps at shifts up
        to the `fastest` rate remove the stiff modes, which the scheme is right to damp away.
        """
        E, A, steps = self.plant.E, self.plant.A, self.substeps
        shifts = _FIRST_SHIFT * steps / self.period_s * 10.0 ** np.arange(20)
        cayleys = [factorise(shift * E - A) for shift in shifts[shifts < 5 * fastest]]

        def apply(x: Floats) -> Floats:
            x = self._sections(_ALL_PASS, 3 * (steps - 1) // 4, self._unresolved(x))
            for solve in cayleys:
                for _ in range(_SWEEPS * (steps - 1)):
                    x = x + 2 * solve(A @ x)
            return x

        return apply


def faithful_integrator(
    plant: Plant, period_s: float, tolerance: float, *, most_substeps: int = _MOST_SUBSTEPS
) -> tuple[PadeIntegrator, float]:
    """An integrator with enough substeps to meet `tolerance`, and a bound on its error.

    The bound is on the error of any one mode in a period, as a share of its amplitude (at the
    period's end, if it grows). It holds in any units, and fails with probability about 1e-6. It
    leaves out what the rounding of E and A does to the poles. If the work that `tolerance` needs
    is too great, the bound is larger than that, and at most 2.
    """
    most = min(most_substeps, max(_MOST_WORK // plant.states, 16))
    rng, fastest = np.random.default_rng(0), fastest_rate(plant)
    to_follow_all = _substeps_to_follow(fastest * as_positive(period_s, "period"), tolerance)
    # Damping may spare the scheme from following the fastest modes.
    steps = max(math.ceil(math.log(tolerance, _HIDDEN)), 2)
    while True:
        follows_all = to_follow_all <= min(1.5 * steps, most)
        steps = max(to_follow_all, 1) if follows_all else min(steps, most)
        integrator = PadeIntegrator(plant, period_s, steps)
        probe, last = rng.standard_normal(plant.states), steps == most
        if follows_all:
            error, _ = _largest_factor(integrator._unresolved, probe, tolerance, 24, last)
            to_follow_all, stride = math.ceil(1.15 * steps), 1.15
        else:
            lasting = integrator._unresolved_and_lasting(fastest)
            error, factor = _largest_factor(lasting, probe, tolerance, 6, last)
            error = max(error, _HIDDEN**steps)
            # Under Rayleigh damping, the logarithm of the error goes with the square of the steps.
            reached = max(math.log(3 * steps / factor), 1e-3) if 0 < factor < math.inf else 1e-3
            stride = min(max(1.1 * (math.log(300 * steps / tolerance) / reached) ** 0.5, 1.4), 4)
            del lasting
        if error <= tolerance or last:
            return integrator, min(max(error, _ROUNDING * steps), _LOST)
        del integrator  # or two sets of factors would be held at once
        steps = math.ceil(stride * steps)


def _largest_factor(
    apply: _Map, probe: Floats, wanted: float, rounds: int, persist: bool
) -> tuple[float, float]:
    """A bound on the spectral radius of a map M, and an estimate of it, by the power method.

    For an eigenvalue μ with the unit left eigenvector w, ‖Mᵏ g‖ ≥ |μ|ᵏ |wᴴ g|, however far M is
    from normal. For a Gaussian g the last factor is rarely below `_MISS`. Unless it must `persist`,
    the run ends as soon as it is unlikely to show the `wanted` bound.
    """
    logarithm, bound, factor = -math.log(_MISS), math.inf, math.inf
    for done in range(1, rounds + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            probe = apply(probe)
            factor = float(np.linalg.norm(probe))
        if not factor < math.inf:
            return bound, math.inf
        if not factor:
            return 0.0, 0.0
        probe, logarithm = probe / factor, logarithm + math.log(factor)
        bound = min(bound, math.exp(logarithm / done))
        prospect = math.exp((logarithm + (rounds - done) * math.log(factor)) / rounds)
        if bound <= wanted or (done > 1 and prospect > (1.0 if persist else wanted)):
            break
    return bound, factor


def fastest_rate(plant: Plant) -> float:
    """An estimate of the largest |λ|."""
    solve = factorise(plant.E)
    return 1.05 * growth(lambda x: solve(plant.A @ x), plant.states, 40)


def _substeps_to_follow(radians: float, tolerance: float) -> int:
    """How many steps keep an undamped mode's 3 · substeps · |H|² well under `tolerance`."""
    z, steps = 1j * np.linspace(0.5, 2 * _DEGREE, 200)[:, None], 1.0
    passed = abs(z**2 / ((z - _POLES) * (z - _POLES.conj()))).prod(axis=1) ** 2
    for _ in range(4):
        per_step = np.interp(math.log(tolerance / 10 / steps), np.log(passed), z.imag.ravel())
        steps = max(radians / per_step, 1.0)
    return math.ceil(steps)
