"""The same problem in other units, or with its nodes or equations in another order."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq import Plant
from bandlq_model.plant.weights import as_weights

KINDS = ("states", "equations", "inputs", "outputs", "time", "cost", "order", "rows")


@dataclass(frozen=True)
class Units:
    """Old x = states · new x, old u = inputs · new u, and new y = outputs · old y."""

    states: sp.csr_array
    equations: sp.csr_array
    inputs: np.ndarray
    outputs: np.ndarray
    time: float  # new seconds in an old one
    cost: float

    @staticmethod
    def random(plant, seed, kinds=KINDS):
        """Each factor of the chosen kinds lies between 1e-6 and 1e6."""
        rng, n = np.random.default_rng(seed), plant.states

        def factors(kind, count):
            return 10 ** rng.uniform(-6, 6, count) if kind in kinds else np.ones(count)

        order = rng.permutation(n) if "order" in kinds else np.arange(n)
        # Equations are put back in order only where E has zeros that show how.
        shuffled = "rows" in kinds and plant.E.nnz < n * n / 2
        rows = order[np.random.default_rng(seed + 1).permutation(n)] if shuffled else order
        # A period has two decimal digits, so only a power of ten leaves it the same.
        time, cost = (10.0 ** np.round(np.log10(factors(kind, 1)[0])) for kind in ("time", "cost"))
        return Units(
            sp.diags_array(factors("states", n)).tocsr()[:, order],
            sp.diags_array(factors("equations", n)).tocsr()[rows],
            factors("inputs", plant.actuators),
            factors("outputs", plant.sensors),
            time,
            cost,
        )

    def problem(self, plant, keys):
        """The plant and the keywords of `Problem`, in these units."""
        T, S, U, Y = self.states, self.equations, *map(sp.diags_array, (self.inputs, self.outputs))
        weights, per_y = (
            as_weights(plant, keys.get("Q", 1), keys.get("R", 1)),
            sp.diags_array(1 / self.outputs),
        )
        new = keys | {
            "Q": self.cost * per_y @ weights.Q @ per_y,
            "R": self.cost * U @ weights.R @ U,
        }
        if "setpoint" in keys:
            new["setpoint"] = self.outputs * keys["setpoint"]
        if "limits" in keys:
            new["limits"] = tuple(limit / self.inputs for limit in keys["limits"])
        if "load" in keys:
            new["load"] = S @ np.broadcast_to(keys["load"], plant.states)
        if "period" in keys:
            new["period"] = self.time * keys["period"]
        return Plant(
            S @ plant.A @ T, S @ plant.B @ U, Y @ plant.C @ T, self.time * S @ plant.E @ T
        ), new

    def old_state_gain(self, F):
        inverse = sp.csr_array(self.states.T)
        inverse.data = 1 / inverse.data
        return sp.diags_array(self.inputs) @ F @ inverse

    def old_output_gain(self, K):
        return sp.diags_array(self.inputs) @ K @ sp.diags_array(self.outputs)
