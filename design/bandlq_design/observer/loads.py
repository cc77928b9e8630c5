"""Which actuators estimate a load, and which sensors the observer hears."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.model import CoarseModels
from bandlq_model.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Loads:
    """`partners` has the sensor that shows each actuator's load, or −1 if it estimates none.

    `heard` is 1 for each sensor that is used. If `exact`, every offset fades.
    """

    partners: Indices
    heard: Floats
    exact: bool


def loads_of(models: CoarseModels, integral: bool) -> list[Loads]:
    """The readings can tell only as many loads apart as there are sensors with a steady value.

    Where devices are scattered, not even that. The second choice then keeps to sensors that are
    nearer to their actuator than to any other.
    """
    plant = models.natural.plant
    none, heard = np.full(plant.actuators, -1), np.ones(plant.sensors)
    if not integral:
        return [Loads(none, heard, False)]
    steady = np.diff(models.body.steady_probes.indptr) > 0
    held = steady & (models.natural.weights.Q.diagonal() > 0)
    if held.sum() <= plant.actuators < steady.sum():
        # The others would pull the estimate of the loads away from the sensors that count.
        heard, steady = 1.0 * (held | ~steady), held
    partners = models.partners(sp.diags_array(1.0 * steady))
    most = Loads(partners, heard, bool((partners >= 0).sum() == steady.sum()))
    close = models.partners(sp.diags_array(1.0 * steady), own_zone=True)
    fewer = 0 < (close >= 0).sum() < (partners >= 0).sum()
    return [most, Loads(close, heard, False)] if fewer else [most]
