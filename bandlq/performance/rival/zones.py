"""The zones of PI loops: the sensor that each actuator holds, and the scale of its gain."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.integral.inverse import matched_columns
from bandlq_design.integral.response import steady_response
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Floats, Indices, largest_in_rows, row_of_entries
from bandlq_model.plant.plant import Plant, unchecked_plant
from bandlq_model.plant.weights import Weights

_NEARLY_AS_STRONG = 0.5
_FAINT = 1e-3  # of the usual zone's answer. A gain to match would only amplify noise.


@dataclass(frozen=True, eq=False)
class Zones:
    """Actuator i has the gain `scale[i]`, times a common factor, on sensor `partners[i]`."""

    partners: Indices
    scale: Floats


def paired_zones(plant: Plant, weights: Weights, rate: float) -> Zones | None:
    """Pair by G = C (rate · E − A)⁻¹ B, the body's answer at the loop's own pace.

    An actuator takes the sensor that it moves most, or one that it moves nearly as much if that
    gives it one of its own. Those that share a sensor form one zone. The scale is the inverse of
    the zone's answer. None if most actuators reach no sensor.
    """
    G = _answers(plant.body, weights, rate)
    strength = sp.csr_array(abs(G.T))
    strength.data *= (
        strength.data >= _NEARLY_AS_STRONG * largest_in_rows(strength)[row_of_entries(strength)]
    )
    strength.eliminate_zeros()
    if np.count_nonzero(np.diff(strength.indptr)) <= plant.actuators // 2:
        return None
    own = matched_columns(strength)
    partners = np.where(own < plant.sensors, own, np.asarray(strength.argmax(axis=1)).ravel())
    answer = G[partners, np.arange(plant.actuators)]
    whole = np.bincount(partners, abs(answer))[partners]
    heard = whole > _FAINT * np.median(whole)
    return Zones(partners.astype(np.int32), heard * np.sign(answer) / np.where(heard, whole, 1))


def _answers(body: Plant, weights: Weights, rate: float) -> sp.csr_array:
    A = sp.csr_array(body.A - rate * body.E)
    natural = Natural.of(unchecked_plant(A, body.B, body.C, body.E, body.E_is_definite), weights)
    G = steady_response(natural.plant, sp.csr_array((body.actuators, body.sensors))).tocoo()
    outputs, inputs = natural.outputs, natural.inputs
    values = G.data / (outputs.scale[G.row] * inputs.scale[G.col])
    return sp.csr_array((values, (outputs.order[G.row], inputs.order[G.col])), shape=G.shape)
