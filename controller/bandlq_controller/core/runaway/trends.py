"""What the recent readings of some sensors say: their noise, and how they have moved.

A reading is taken as a *level*, 0 at rest and 1 on target, and a command as a *push*.
"""

import numpy as np

from bandlq_controller.frames import Floats, Indices, Mask

_SMOOTHING = 0.2  # of a window
_FIRST_NOISE = 0.02
_BAND = 3  # times the noise, which makes about six deviations of a reading
_WIDEST_BAND = 0.05  # in which a level can be said to stand still
_STEPS = 4
_UNSLACKENED = 0.9
_ROUNDING, _RESCALING = 1e-4, 1e-12


class Trends:
    """No array is changed in place, since several may be one."""

    def __init__(self, count: int) -> None:
        zero = np.zeros(count)
        self.level = self.change = self.smooth = zero
        self.noise = zero  # the mean second difference
        self.resolution = np.full(count, np.inf)  # the least step seen
        self.anchor = self.anchor_push = zero  # since when it has stayed within the noise
        self.moved = zero  # how far it had just been driven, when it last changed
        self._slow = self._slow_push = zero

    @property
    def band(self) -> Floats:
        return _BAND * self.noise

    @property
    def step(self) -> Floats:
        """A change that the sensor's resolution cannot hide."""
        return _STEPS * np.where(self.resolution < np.inf, self.resolution, 0)

    def rescaled(self, places: Indices, levels: Floats, pushes: Floats) -> "Trends":
        """Those at `places`, after levels and pushes have grown by these factors."""
        trends = Trends(places.size)
        for name, values in vars(self).items():
            setattr(trends, name, values[places] * (pushes if name.endswith("push") else levels))
        return trends

    def note(self, level: Floats, push: Floats, share: Floats, fresh: Mask) -> None:
        """The least that must be kept up. All starts anew where `fresh`."""
        change = np.where(fresh, 0.0, level - self.level)
        bend, self.level, self.change = abs(change - self.change), level, change
        # A jump is no noise, so one reading can at most add a little to the estimate.
        self.noise = self.noise + share * (np.minimum(bend, self.band + _FIRST_NOISE) - self.noise)
        # Both are whole steps of the sensor, but for the rounding of its numbers.
        steps = (
            np.where(bend > _ROUNDING, bend, np.inf),
            np.where(abs(change) > _RESCALING, abs(change), np.inf),
        )
        self.resolution = np.minimum(self.resolution, np.minimum(*steps))
        # Noise can take one reading out of the band, but seldom two in a row, or one twice as far.
        away = abs(level - self.anchor)
        away = np.maximum(np.minimum(away, abs(level - change - self.anchor)), away / 2)
        left = fresh | (away > self.band) | (self.band > _WIDEST_BAND)
        self.anchor = np.where(left, level, self.anchor)
        self.anchor_push = np.where(left, push, self.anchor_push)

    def settle(self, push: Floats) -> None:
        """In place of `filter`, where nothing much is happening."""
        self.smooth = self._slow = self.level
        self._slow_push, self.moved = push, abs(self.change)

    def filter(self, push: Floats, share: Floats, model_share: Floats, fresh: Mask) -> Floats:
        """After `note`. The shares are of a window, and of the model's. Gives the smoothed rise."""
        rise = np.where(fresh, 1, np.minimum(share / _SMOOTHING, 1)) * (self.level - self.smooth)
        self.smooth = self.smooth + rise
        driven = ~fresh & (push >= _UNSLACKENED * self._slow_push)  # so it had to go on moving
        moved = driven * abs(self.level - self._slow)
        self.moved = np.where((self.change != 0) | fresh, moved, self.moved)
        slowly = np.where(fresh, 1, np.minimum(model_share, 1))
        self._slow = self._slow + slowly * (self.level - self._slow)
        self._slow_push = self._slow_push + slowly * (push - self._slow_push)
        return rise
