import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import bandlq
from bandlq import DesignError, InputError, Plant, Problem, make_design
from bandlq_design.integral.response import steady_response
from tests.support import oracle
from tests.support.plants import changed, rod, square_membrane, square_plate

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
