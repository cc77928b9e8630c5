import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import bandlq
from bandlq import DesignError, InputError, Plant, Problem, make_design
from bandlq.reports.text.design import design_paragraphs
from bandlq_design.integral.gain import integral_action
from bandlq_design.integral.response import steady_response
from bandlq_design.sampled.period import sampled_loop
from bandlq_design.sparsity.natural import Natural
from bandlq_model.plant.weights import as_weights
from tests.support import oracle
from tests.support.plants import changed, rod, square_membrane, square_plate
from tests.support.starts import other_start
from tests.support.structures import beam, mirror
from tests.support.units import Units

PLATE = square_plate(10)
COLLOCATED = changed(PLATE, C=PLATE.B.T)


def dense_loop(design, plant):
    """The map of x and the sums over one period on `plant`, with a sum for each rank of Ki."""
    U, values, Vt = la.svd(design.Ki.toarray())
    rank = (values > 1e-10 * values[0]).sum()
    (Phi, Gamma), C = oracle.discretised(plant, design.period), plant.C.toarray()
    sums = np.hstack([design.period * Vt[:rank] @ C, np.eye(rank)])
    law = np.hstack([design.K @ C, np.zeros((plant.actuators, rank))])
    law += U[:, :rank] * values[:rank] @ sums
    return np.vstack([np.hstack([Phi, np.zeros((len(Phi), rank))]) - Gamma @ law, sums])


def test_the_steady_response_by_regions_matches_the_dense_one():
    local = rod(900, every=3)
    K = sp.eye_array(300, format="csr")
    G = local.C @ la.solve((local.B @ K @ local.C - local.A).toarray(), local.B.toarray())
    assert oracle.relative_error(steady_response(local, K), G) < 1e-3


@pytest.mark.parametrize(
    ("plant", "exact"),
    [
        (COLLOCATED, True),
        (PLATE, False),
        (changed(PLATE, B=PLATE.B[:, ::10]), False),
        (changed(PLATE, C=PLATE.C[::10]), True),
        (square_membrane(6, 0.5), False),
    ],
    ids=["collocated", "scattered", "few actuators", "few sensors", "membrane"],
)
def test_the_integrators_are_local_and_stay_stable_on_another_plant(plant, exact):
    design = make_design(Problem(plant, setpoint=1, neighbours=16, integral=True))
    assert ((design.Ki != 0) > (design.K != 0)).nnz == 0
    loop = dense_loop(design, plant)
    assert design.sampling.radius == pytest.approx(abs(la.eigvals(loop)).max(), abs=3e-4)
    assert design.integral.exact == exact
    gains = np.random.default_rng(0).choice([0.8, 1.2], plant.actuators)
    other = changed(plant, B=plant.B @ sp.diags_array(gains), E=1.2 * plant.E)
    assert abs(la.eigvals(dense_loop(design, other))).max() < 1


def test_a_reachable_set_point_is_the_target_itself():
    design = make_design(Problem(COLLOCATED, R=100, setpoint=2, load=-0.1, integral=True))
    np.testing.assert_allclose(design.y_ss, 2, rtol=1e-5)
    np.testing.assert_allclose(PLATE.A @ design.x_ss + PLATE.B @ design.u_ss, 0.1, rtol=1e-6)


def test_a_sensor_that_Q_ignores_is_not_held():
    Q = np.arange(50) % 2
    design = make_design(Problem(COLLOCATED, Q=Q, setpoint=1, integral=True))
    assert set(design.Ki.indices) == set(np.flatnonzero(Q))


def test_a_given_time_constant_is_used_or_refused():
    lag = Plant([[-1]], [[1]], [[1]])
    design = make_design(Problem(lag, integral=20.0))
    assert design.Ki[0, 0] == pytest.approx((1 + design.K[0, 0]) / 20, rel=1e-3)
    with pytest.raises(DesignError, match=r"integral = 0.01 .*unstable.*integral = true"):
        make_design(Problem(lag, integral=0.01))
    with pytest.raises(InputError, match="true, false or seconds"):
        Problem(lag, integral="yes")


def test_velocity_sensors_alone_have_nothing_to_hold():
    plant = bandlq.models.second_order_plant([[1]], [[1]], [[1]], [[1]], [[0, 1]])
    with pytest.raises(DesignError, match="nothing to hold"):
        make_design(Problem(plant, integral=True))


def test_the_steady_response_of_a_long_structure_matches_the_dense_one():
    chain, eye = rod(450), sp.eye_array(450)
    plant = bandlq.models.second_order_plant(eye, eye, eye - chain.A, eye, eye)
    G = steady_response(plant, sp.csr_array((450, 450)))
    assert oracle.relative_error(G, la.inv((eye - chain.A).toarray())) < 1e-3


def nearest_neighbours(plant, count, gain):
    """A K on each actuator's most responsive sensors, with the loop gain `gain`."""
    G = -(plant.C @ np.linalg.solve(plant.A.toarray(), plant.B.toarray()))
    likeness = abs(G.T) / np.linalg.norm(G, axis=1)
    if G.shape[0] == G.shape[1] and oracle.relative_error(G.T, G) < 1e-6:  # collocated
        likeness = abs(G.T) / G.diagonal() ** 0.5
    heard = likeness >= (1 - 1e-9) * np.sort(likeness, axis=1)[:, [-count]]
    return sp.csr_array(gain / la.norm(G, 2) / count * heard)


def action_on(plant, K, period_s, Q=1, R=1):
    """Integral action for a K that is given, and Ki in the plant's own units."""
    natural = Natural.of(plant, as_weights(plant, Q, R))
    K = natural.output_gain(K)
    plain = sampled_loop(natural.plant, K, period_s)
    action = integral_action(natural.plant, natural.weights.Q, K, plain, None)
    return action, natural.users_output_gain(action.Ki)


def held_loops(plant, K, Ki, period_s):
    """The maps of x, a sum for each sensor and the waiting command: on time, and a period late."""
    natural = Natural.of(plant, as_weights(plant, 1, 1))  # for the sake of expm
    (Phi, Gamma), C = oracle.discretised(natural.plant, period_s), natural.plant.C.toarray()
    K, Ki = natural.output_gain(K), natural.output_gain(Ki)
    (p, n), m = C.shape, plant.actuators
    sums = np.hstack([period_s * C, np.eye(p)])
    law = -np.hstack([K @ C, np.zeros((m, p))]) - Ki @ sums
    free = np.vstack([np.hstack([Phi, np.zeros((n, p))]), sums])
    driven = np.vstack([Gamma, np.zeros((p, m))])
    return free + driven @ law, np.block([[free, driven], [law, np.zeros((m, m))]])


STRUCTURES = {  # the plant, the neighbours and the period
    "mirror": (mirror(7), 9, 1e-4),
    "mirror, few neighbours": (mirror(7), 3, 1e-4),
    "mirror, one neighbour": (mirror(7), 1, 1e-4),
    "beam": (beam(10, range(10), range(10)), 10, 5e-3),
    "beam, few neighbours": (beam(8, range(8), range(8)), 3, 5e-3),
    "beam, sensors apart": (beam(8, [2, 6], [4, 7]), 2, 5e-3),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_offset_of_a_structure_fades_though_K_is_nearly_zero(name):
    plant, neighbours, period_s = STRUCTURES[name]
    K = nearest_neighbours(plant, neighbours, 1e-10)
    action, Ki = action_on(plant, K, period_s)
    assert action.record.exact
    assert ((Ki != 0) > (K != 0)).nnz == 0
    # Each sensor's sum is a state of these loops, and it settles only if the offset fades.
    for loop in held_loops(plant, K, Ki, period_s):
        rate = -np.log(abs(la.eigvals(loop)).max()) / period_s
        assert rate * action.record.time_constant_s > 0.5
    gains = np.random.default_rng(0).choice([0.8, 1.2], plant.actuators)
    other = changed(plant, B=plant.B @ sp.diags_array(gains))
    assert all(abs(la.eigvals(loop)).max() < 1 for loop in held_loops(other, K, Ki, period_s))


@pytest.mark.parametrize(
    "plant", [mirror(9), Plant([[0, 1], [0, -1]], [0, 1], [1, 0])], ids=["mirror", "servo"]
)
def test_a_whole_design_holds_its_set_point(plant):
    period = 0.1 if plant.states == 2 else "auto"
    design = make_design(Problem(plant, setpoint=1e-6, period=period, integral=True))
    np.testing.assert_allclose(design.y_ss, 1e-6, rtol=1e-6)
    for loop in held_loops(plant, design.K, design.Ki, design.period):
        assert abs(la.eigvals(loop)).max() < 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("plant", "neighbours", "period_s"),
    [
        STRUCTURES["mirror, few neighbours"],
        STRUCTURES["beam, few neighbours"],
        (square_plate(8), 12, 4e-3),
        (changed(PLATE, B=PLATE.B[:, ::10]), 12, 4e-3),
        (changed(PLATE, C=PLATE.C[::10]), 3, 4e-3),
    ],
    ids=["mirror", "beam", "scattered", "few actuators", "few sensors"],
)
def test_Ki_is_the_same_law_in_any_units_and_order(plant, neighbours, period_s, seed):
    K, units = nearest_neighbours(plant, neighbours, 1e-3), Units.random(plant, seed)
    other, keys = units.problem(plant, {"period": period_s})
    other_K = sp.diags_array(1 / units.inputs) @ K @ sp.diags_array(1 / units.outputs)
    _, Ki = action_on(plant, K, period_s)
    _, other_Ki = action_on(other, other_K, keys["period"], keys["Q"], keys["R"])
    assert oracle.relative_error(units.time * units.old_output_gain(other_Ki), Ki) < 1e-5


def test_the_velocities_of_a_stiff_structure_read_exactly_zero_at_rest():
    bar = beam(200, [66, 199], [66, 199])
    bar = changed(bar, C=sp.vstack([bar.C, bar.B.T]))
    natural = Natural.of(bar, as_weights(bar, 1, 1))
    K = natural.output_gain(sp.csr_array(np.hstack([100 * np.eye(2), np.eye(2)])))
    G = steady_response(natural.plant, K)
    assert np.count_nonzero(np.diff(G.indptr)) == 2


def test_the_summary_gives_the_loops_own_time_if_the_integrators_outrun_it():
    # With K = 1, the roots of 2 s² + 2 s + 1 / T have the real part −1/2 for any T below 2.
    tank = Plant([[-1]], [1], [1], [[2]])
    slow, quick = (
        design_paragraphs(make_design(Problem(tank, Q=3, period=1e-4, integral=T)))["Integral"]
        for T in (50, 0.1)
    )
    assert slow == "Offsets fade with a time constant of 50 s."
    assert quick.endswith("an offset may fade with one of up to 2 s.")


@pytest.mark.system
@pytest.mark.parametrize("seed", range(4))
def test_a_faint_growth_at_a_low_gain_keeps_the_least_gain_above_zero(seed):
    bar, n = beam(60, [20, 59], [20, 59]), 120
    M, K, B = 1.4 * bar.E[n:, n:], -0.25 * bar.A[n:, :n], bar.B[n:]
    C, rayleigh = sp.block_diag([B.T, B.T]), {"ratio": 0.005, "hz": [2.5, 200]}
    plant = bandlq.models.second_order_plant(M, None, K, B, C, rayleigh=rayleigh)
    with other_start(seed):
        design = make_design(Problem(plant, Q=[1e6, 1e6, 100, 100], integral=True))
    _, late = held_loops(plant, design.K / 64, design.Ki / 64, design.period)
    assert abs(la.eigvals(late)).max() > 1 + 1e-6
    assert design.margins.least_gain == 1 / 16
