"""The observer's states as they run: the prediction, its term, and the step to the next period."""

from typing import Self

import numpy as np

from bandlq_controller.config.law import ABSURD, Law
from bandlq_controller.config.observer import Zones
from bandlq_controller.core.program.targets import Targets
from bandlq_controller.frames import Floats, Indices, Mask, places_of

_PLAUSIBLE_SQUARE = ABSURD**2
FADED = 1e-12
LEVELS = -1.0, 2.0  # between which a reading says where the states around it are


class Observer:
    """`shared` has this period's states and sums, in the law's order and then one NaN.

    They are absolute values, so that they stay true through a change of set point. NaN marks a
    missing one, and all are missing at the start.

    A period has four stages. `begin` brings in the own states, to be sent. `innovations` and `term`
    go into the command, and `applied` takes it. `advance` does most of the arithmetic, and can wait
    until the command has left.

    A zone that starts, or leaves its safe output, meets its whole way as a step, which an LQ loop
    may overshoot. So it *eases* in: its first term is taken off again, and that fades. The same
    goes for what a new set point adds to the term.

    The states of an unstable plant's model grow without a reading, and a capped innovation cannot
    bring them back. So those around a prediction that has *strayed* from its reading are forgotten.
    """

    def __init__(
        self, law: Law, zones: Zones, targets: Targets, in_law: Indices, period_s: float
    ) -> None:
        """`in_law` has the place in the law of each reading."""
        self.zones, self._law, self._targets, self._own = zones, law, targets, zones.own()
        self.shared = np.full(zones.states.size + 1, np.nan)
        self._states = self.shared[: zones.size]
        self._H, self._H_columns = zones.H[in_law], zones.H_columns[in_law]
        self._gains = law.gains
        self._in_law, self._anchors = in_law, np.argsort(in_law)[zones.anchors]
        self._columns = np.argsort(in_law)[law.columns]
        self._most = zones.largest_innovation[in_law]
        self._least = -self._most
        self._lead = None if zones.largest_lead is None else zones.largest_lead[in_law]
        self.has_strayed = False
        self.predicted = self.nu = np.zeros(in_law.size)  # as errors, for the last command
        self._taken = np.zeros(zones.columns.shape)  # the states in each zone's columns
        self._nus = np.zeros(law.columns.shape)
        self._applied: tuple[Floats, Floats | None, Floats | None] | None = None
        self._next: Floats | None = None
        self._fading = None if law.approach_s is None else np.exp(-period_s / law.approach_s)
        self._starting: Mask | None = None
        self._moved: Floats | None = None  # what new targets have added to the term
        self._eased: Floats | None = None

    def take_over(self, earlier: Self) -> None:
        if self.zones.same_observer(earlier.zones):
            earlier.advance()
            self._eased = earlier._eased
            places = np.append(places_of(self.zones.states, earlier.zones.states), -1)
            self.shared[:] = earlier.shared[places]
            self._next = None if earlier._next is None else earlier._next[places]
            old, self._moved = places[: self.zones.size], earlier._moved
            self._note(np.where(old < 0, 0.0, earlier._targets.z.take(old) - self._targets.z))

    def aim_at(self, targets: Targets) -> None:
        """As far as the feedforward has not led there, that is a new set point."""
        if self._fading is not None:
            self._note(self._targets.next_z - targets.z)
        self._targets = targets

    def restart(self, rows: Mask | slice = slice(None)) -> None:
        """Forget the states of these zones."""
        self.advance()
        for values in (self.shared, self._next):
            if values is not None:
                values[self.zones.rows[rows]] = values[self.zones.commands[rows]] = np.nan

    def ease(self, rows: Mask) -> None:
        """These zones start anew with the next command."""
        self._starting = rows if self._starting is None else self._starting | rows

    def begin(self) -> None:
        self.advance()
        if self._next is not None:
            self.shared[self._own], self._next = self._next.take(self._own), None

    def innovations(self, error: Floats, unread: Mask | None) -> Floats:
        """The readings less their predictions, in each row's columns. Zero where `unread`."""
        self.begin()
        self._predict(error, unread)
        if self._lead is not None:
            strayed = abs(self.predicted) - abs(error) > self._lead
            if np.count_nonzero(strayed := strayed if unread is None else strayed & ~unread):
                seen = self._H_columns[strayed][self._H[strayed] != 0]
                self._states[np.isin(self._anchors, self._anchors[seen])] = np.nan
                self._predict(error, unread)
                self.has_strayed = True
        nu = error - self.predicted
        self.nu = nu = nu if unread is None else np.where(unread, 0.0, nu)
        self._nus = np.minimum(np.maximum(nu, self._least), self._most).take(self._columns)
        return self._nus

    def term(self) -> Floats:
        """F z, less what is left of the easing."""
        term: Floats = np.vecdot(self.zones.F, self._taken)
        starting, moved, self._starting, self._moved = self._starting, self._moved, None, None
        if self._fading is None or (starting is None and moved is None and self._eased is None):
            return term
        eased = 0 * term if self._eased is None else self._eased
        if moved is not None:  # A set point that is lowered in a warm-up must act at once.
            eased = _within(eased + moved, term)
        if starting is not None:
            eased = np.where(starting, term, eased)
        faded = FADED * (abs(term) + abs(self._targets.u))
        self._eased = eased if (abs(eased) > faded).any() else None
        return term - eased

    def applied(self, u: Floats, sums: Floats | None, told: Floats | None) -> None:
        """`told` has the sums as the neighbours are to get them."""
        self._applied = u, sums, told

    @property
    def has_to_advance(self) -> bool:
        return self._applied is not None

    def advance(self) -> None:
        if self._applied is None:
            return
        (u, sums, told), zones, self._applied = self._applied, self.zones, None
        following = self._next = np.zeros(self.shared.size)
        # einsum widens the blocks piece by piece, where a product would copy them whole.
        modelled = np.einsum("zrc,zc->zr", zones.A, self._taken)
        following[zones.rows] = modelled + np.einsum("zrc,zc->zr", zones.L, self._nus)
        following[zones.commands] = held = u - self._targets.u + (0.0 if sums is None else sums)
        following[: zones.size] += self._targets.next_z
        if (eased := self._eased) is not None and self._fading is not None:
            # From the easing that would have given this command, so that it waits at a limit.
            plain = np.vecdot(self._gains, self._nus) + np.vecdot(zones.F, self._taken)
            self._eased = _within(self._fading * (plain + held), eased)
        if told is not None:
            following[zones.size : zones.size + told.size] = told

    def sums_beside(self) -> tuple[Floats, Mask]:
        """The sums next to each row's, in its unit, and which are known. The others are zero."""
        sums, factors = self.shared.take(self.zones.beside), self.zones.beside_factors
        known = (abs(sums) < ABSURD) & (factors != 0)
        return np.where(known, sums, 0.0) * factors, known

    def _predict(self, error: Floats, unread: Mask | None) -> None:
        z = self._states - self._targets.z
        if not np.vdot(z, z) < _PLAUSIBLE_SQUARE:
            self.ease(~(abs(z.take(self.zones.commands)) < ABSURD))
            z = np.where(abs(z) < ABSURD, z, self._stand_ins(error, unread))
        self._taken = z.take(self.zones.columns)
        self.predicted = np.vecdot(self._H, z.take(self._H_columns))

    def _note(self, move: Floats) -> None:
        moved = np.vecdot(self.zones.F, move.take(self.zones.columns))
        self._moved = moved if self._moved is None else moved + self._moved

    def _stand_ins(self, error: Floats, unread: Mask | None) -> Floats:
        """Each state is taken to be as far from its target, towards rest, as its anchor reads."""
        zones, law, targets = self.zones, self._law, self._targets
        spans = (zones.sensor_spans + (law.y_ss - targets.y)).take(self._in_law)
        telling = spans != 0
        with np.errstate(over="ignore"):
            levels = np.divide(error, spans, out=np.zeros(error.size), where=telling)
        levels = np.minimum(np.maximum(levels, LEVELS[0]), LEVELS[1])
        if unread is not None:
            read = levels[telling & ~unread]
            levels[unread] = read.mean() if read.size else 0.0
        moved = (zones.targets - targets.z) * (law.integral_gains is not None)
        return (zones.spans + moved) * levels.take(self._anchors)


def _within(values: Floats, ends: Floats) -> Floats:
    """Between zero and `ends`."""
    return np.clip(values, np.minimum(ends, 0), np.maximum(ends, 0))
