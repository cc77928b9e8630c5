"""A plant about its steady state, on which many laws run at once, one in each column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq.performance.rival.zones import Zones
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.weights import Limits

# Errors ↦ commands less their steady values, once in each step.
Laws: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Bench:
    """Every quantity counts from the steady state. The devices may be some of the plant's only."""

    advance: Callable[[Floats, Floats, bool], Floats]  # of x and u, and whether the load is on
    C: Floats | sp.csr_array
    start: Floats  # of the warm-up
    step_s: float
    actuators: Indices
    sensors: Indices
    zones: Zones
    limits: Limits
    off: Floats  # the commands that are nearest to zero in the user's terms

    def evened(self, size: float | None) -> Self:
        """With that size for the scale of every loop. None leaves them as they are."""
        if size is None:
            return self
        return replace(self, zones=replace(self.zones, scale=size * np.sign(self.zones.scale)))

    def warm_up(self, laws: Laws, columns: int, steps: int) -> Iterator[Floats]:
        """The errors of each step."""
        return self._errors(laws, np.tile(self.start[:, None], columns), steps, loaded=False)

    def under_load(self, laws: Laws, columns: int, steps: int) -> Iterator[Floats]:
        return self._errors(laws, np.zeros((self.start.size, columns)), steps, loaded=True)

    def command_noise(self, laws: Laws, columns: int, noise: Floats) -> Floats:
        """The commands' rms, as a mean over the actuators. Each row of `noise` is a step's."""
        x, squares = np.zeros((self.start.size, columns)), np.zeros((self.actuators.size, columns))
        for row in noise:
            u = laws(self.C @ x + row[:, None])
            x, squares = self.advance(x, u, False), squares + u**2
        return np.asarray(np.sqrt(squares / len(noise)).mean(axis=0))

    def pi_loops(self, gains: Floats, resets_s: Floats, from_off: bool = False) -> Laws:
        """u = −gain · (e + Σ e · step / reset). A sum rests while it pushes against a limit."""
        gain, partners = -np.outer(self.zones.scale, gains), self.zones.partners
        low, high = self.limits.low[:, None], self.limits.high[:, None]
        sums, share = np.tile(from_off * self.off[:, None], gains.size), self.step_s / resets_s

        def command(errors: Floats) -> Floats:
            push = gain * errors[partners]
            wanted = push + sums
            u = np.minimum(np.maximum(wanted, low), high)
            np.add(sums, share * push * ((wanted - u) * push <= 0), out=sums)
            return u

        return command

    def is_stable(self, gain: float, reset_s: float) -> bool:
        """Both on time and a step late. For a small dense bench only."""
        n, m = self.start.size, self.actuators.size
        Phi = self.advance(np.eye(n), np.zeros((m, n)), False)
        Gamma = self.advance(np.zeros((n, m)), np.eye(m), False)
        scale, partners = gain * self.zones.scale, self.zones.partners
        summed = np.unique(partners[scale != 0]) if np.isfinite(reset_s) else partners[:0]
        q, applied = summed.size, self.step_s / reset_s * (partners[:, None] == summed)
        law = -scale[:, None] * np.hstack([self.C[partners], applied])
        free = np.block([[Phi, np.zeros((n, q))], [self.C[summed], np.eye(q)]])
        driven = np.vstack([Gamma, np.zeros((q, m))])
        late = np.block([[free, driven], [law, np.zeros((m, m))]])
        return all(abs(la.eigvals(loop)).max() < 1 for loop in (late, free + driven @ law))

    def _errors(self, laws: Laws, x: Floats, steps: int, loaded: bool) -> Iterator[Floats]:
        for _ in range(steps):
            yield (errors := self.C @ x)
            x = self.advance(x, laws(errors), loaded)
