"""The rules for missing samples under which recordings of version 1 were made.

Such a recording shows what its gateway did, and so is replayed by them. No gateway runs them.
"""

import numpy as np

from bandlq_controller.core.controllers import Controllers, Mode
from bandlq_controller.core.gateway import Gateway
from bandlq_controller.frames import Floats, Mask


class _FirstControllers(Controllers):
    def _without(self, missing: Mask) -> Floats:
        """A missing term is dropped, and its row's integrator rests."""
        errors = (np.where(missing, self._y_ss, self.y) - self._y_ss).take(self._columns)
        u, (low, high) = self._law.u_ss - np.vecdot(self._law.gains, errors), self._reach()
        if self.integrators:
            u -= self.integrators.advance(
                errors * (self.modes == Mode.NORMAL)[:, None], u, low, high
            )
        return np.minimum(np.maximum(u, low), high)


class FirstGateway(Gateway):
    rules = _FirstControllers
