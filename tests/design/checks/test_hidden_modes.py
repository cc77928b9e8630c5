import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import DesignError, Plant
from bandlq_design.checks.hidden_modes import naming_hidden_modes
from bandlq_model.plant.second_order import second_order_plant
from tests.support import carex
from tests.support.plants import changed, rod, square_plate
from tests.support.ringing import oscillators
from tests.support.units import Units

LINE, NODES = rod(9).A.toarray(), np.eye(9)
FREE = LINE - np.diag(LINE.sum(axis=1))
PLATE = square_plate(4, reaction=40)


def message(plant, Q, seed):
    """What a failure is put down to in random units, and those units."""
    units = Units.random(plant, 0, ()) if seed is None else Units.random(plant, seed)
    plant, keys = units.problem(plant, {"Q": Q})
    with pytest.raises(DesignError) as failure, naming_hidden_modes(plant, keys["Q"]):
        raise DesignError("no cause")
    return str(failure.value), units


def from_equation(A, B, W, _):
    return Plant(A, B, np.eye(len(A))), W


HIDDEN = {
    "uncoupled": (Plant(np.diag([1, -1]), [0, 1], [1, 1]), 1, "stabilisable"),
    "at a node of the mode": (Plant(LINE + 0.5 * NODES, NODES[4], NODES[0]), 1, "stabilisable"),
    "twins": (
        Plant(
            sp.block_diag([PLATE.A] * 2),
            sp.vstack([PLATE.B] * 2),
            np.eye(32),
            sp.block_diag([PLATE.E] * 2),
        ),
        1,
        "stabilisable",
    ),
    "undamped twins": (oscillators([3j, 3j, -1]), 1, "stabilisable"),
    "only a difference is read": (Plant(FREE, NODES[0], NODES[0] - NODES[5]), 1, "detectable"),
    "only a strain is read": (
        second_order_plant(NODES, -0.1 * FREE, -FREE, NODES[0], NODES[0] - NODES[1]),
        1,
        "detectable",
    ),
    "only a speed is read": (Plant(np.eye(2, k=1), [0, 1], [0, 1]), 1, "detectable"),
    "no weight": (Plant(np.diag([1, -1]), [1, 1], np.eye(2)), [0, 1], "detectable"),
    "a singular weight": (*from_equation(*carex.unseen(1)), "detectable"),
}
NOT_HIDDEN = {
    "an ill-conditioned weight": from_equation(*carex.badly_scaled(1e6)),
    "a weak actuator": from_equation(*carex.nearly_unstabilisable(1e-12)),
    "a long chain": from_equation(*carex.integrator_chain(25)),
    "near twins": (Plant(np.diag([1, 1 + 1e-9]), [1, 1], [1, 1]), 1),
    "hidden but stable": (Plant(np.diag([-1e-9, -1e9]), [0, 1], [0, 1]), 1),
    "faint at the far end": (
        changed(rod(30), A=rod(30).A + np.diag(10 * np.eye(30)[0]), C=np.eye(30)[-1]),
        1,
    ),
    "an unstable plate": (PLATE, 1),
}


@pytest.mark.parametrize("seed", [None, *range(4)])
@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_mode_is_named_in_any_units(name, seed):
    plant, Q, what = HIDDEN[name]
    assert f"not {what}" in message(plant, Q, seed)[0]


@pytest.mark.parametrize("seed", [None, *range(4)])
@pytest.mark.parametrize("name", NOT_HIDDEN)
def test_no_other_plant_is_blamed(name, seed):
    assert message(*NOT_HIDDEN[name], seed)[0] == "no cause"


@pytest.mark.parametrize("seed", range(4))
def test_the_pole_and_the_state_are_the_users(seed):
    others = np.append(np.ones(9), 0)
    text, units = message(Plant(la.block_diag(LINE, 2), np.ones(10), others), 1, seed)
    assert f"pole at {2 / units.time:.3g}/s" in text
    assert f"state {units.states[[9]].indices[0]} " in text
