import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import DesignError, Plant, Problem, lqr, make_design, output_feedback
from bandlq_design.sampled import radius
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.period import choose_period, sampled_loop, two_digits
from bandlq_design.sparsity.natural import Natural
from bandlq_model.plant.weights import as_weights
from tests.support import oracle
from tests.support.families import graded_ticks, modal, steel_sheet
from tests.support.plants import changed, rod, square_membrane, square_plate, with_sensor_lags
from tests.support.starts import other_start


@pytest.fixture(scope="module")
def loop():
    plant = square_plate(20, wind=10)
    return plant, output_feedback(plant, lqr(plant, Q=2, R=3), 16)


def exact_radii(plant, K, period):
    (Phi, Gamma), KC = oracle.discretised(plant, period), (K @ plant.C).toarray()
    delayed = np.block([[Phi, Gamma], [-KC, np.zeros((plant.actuators,) * 2)]])
    return abs(la.eigvals(Phi - Gamma @ KC)).max(), abs(la.eigvals(delayed)).max()


def check_radii(plant, K, period, seeds):
    exact = exact_radii(plant, K, period)
    for seed in seeds:
        with other_start(seed):
            found = sampled_loop(plant, K, period)
        assert (found.radius, found.delayed_radius) == pytest.approx(exact, rel=2e-3), seed


def test_the_period_follows_the_rule(loop):
    plant, K = loop
    _, B = oracle.explicit(plant)
    rate = abs(la.eigvals(B @ K @ plant.C)).max()
    assert 0.44 < choose_period(Loop(plant, K), None).period_s * rate < 0.52


@pytest.mark.parametrize(
    ("lags", "expected"),
    [((0, 20), 10), ((30, 12), 6), ((30, 0.01), 15), ((0.02, 0.01), None), ((0, 0), None)],
)
def test_the_period_is_at_most_half_of_each_lag_that_matters(lags, expected):
    # Two heated blocks that touch. Weak feedback alone would allow a period of about 100 s.
    plant = Plant([[-1.5, 0.5], [0.5, -1.5]], np.eye(2), np.eye(2), 220 * np.eye(2), lags=lags)
    period = choose_period(Loop(plant, 0.1 * sp.eye_array(2, format="csr")), None).period_s
    assert period == pytest.approx(expected or 0.5 * 220 / 1.1, rel=0.02)


@pytest.mark.parametrize("stretch", [1, 4, pytest.param(12, marks=pytest.mark.system)])
def test_sampled_radii_match_the_exact_discretisation(loop, stretch):
    plant, K = loop
    check_radii(plant, K, stretch * choose_period(Loop(plant, K), None).period_s, range(12))


@pytest.mark.system
@pytest.mark.parametrize(
    "plant",
    [square_plate(16, wind=40), rod(240, 2), square_membrane(10, 0.1)],
    ids=["growth before decay", "no gap below the slowest pole", "poles along the circle"],
)
def test_the_radii_of_hard_loops_need_no_dense_solver_and_no_lucky_start(plant, monkeypatch):
    K = output_feedback(plant, lqr(plant), 8)
    monkeypatch.setattr(radius, "DENSE_UP_TO", 0)
    check_radii(plant, K, choose_period(Loop(plant, K), None).period_s, range(3))


@pytest.mark.system
def test_the_radius_of_a_flow_with_integral_action_is_not_too_high():
    side, ones = 22, sp.eye_array(22)
    diffusion = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=ones.shape) * 0.2645
    flow = sp.diags_array([1.0, -1], offsets=[-1, 0], shape=ones.shape) * 6.9
    A = sp.kron(ones, diffusion + flow) + sp.kron(diffusion, ones)
    B = np.eye(side**2)[:, np.arange(side**2).reshape(side, side)[1::3, 1::3].ravel()]
    design = make_design(Problem(Plant(A, B, B.T), Q=10, neighbours=6, integral=True))
    plant, period = design.plant, design.period
    (Phi, Gamma), sums = oracle.discretised(plant, period), period * design.Ki @ B.T
    loop = np.block([[Phi - Gamma @ (design.K @ B.T + sums), -Gamma], [sums, np.eye(49)]])
    exact = abs(la.eigvals(loop)).max()
    for seed in range(6):
        with other_start(seed):
            found = sampled_loop(plant, design.K, period, design.Ki)
        assert found.radius == pytest.approx(exact, rel=2e-3), seed


@pytest.mark.parametrize(("period", "message"), [(1.1, "a period late"), (2.1, "unstable: errors")])
def test_an_integrator_turns_unstable_where_theory_says(period, message):
    plant, K = Plant([[0]], [[1]], [[1]]), sp.csr_array([[1.0]])
    assert choose_period(Loop(plant, K), 0.9).stable
    with pytest.raises(DesignError, match=f"{message}.*auto"):
        choose_period(Loop(plant, K), period)


@pytest.mark.parametrize("value", [0.5, 0.29, 0.57, 1.0, 1e-3, 5800.0])
def test_a_round_period_survives_a_rounding_error(value):
    assert {two_digits(value * (1 + error)) for error in (-1e-15, 0, 1e-15)} == {value}
    assert two_digits(value * 0.999) < value


@pytest.mark.parametrize("copies", [1, 60, pytest.param(450, marks=pytest.mark.system)])
@pytest.mark.parametrize("period", [0.2, 0.24, 0.27])
def test_a_mode_that_rings_far_above_the_loop_is_seen(copies, period):
    # The copies do not touch, so the radius of one is that of all.
    one = modal(np.array([1.0, 120.0]), np.array([0.01, 0.0]), np.ones((2, 1)))
    many = Plant(*(sp.kron(sp.eye_array(copies), getattr(one, name)) for name in "ABCE"))
    found = sampled_loop(many, sp.eye_array(copies, format="csr"), period)
    exact = exact_radii(one, sp.csr_array([[1.0]]), period)
    assert 1 - np.array([found.radius, found.delayed_radius]) == pytest.approx(
        1 - np.array(exact), rel=0.2
    )


def test_the_automatic_period_of_a_ringing_loop_is_stable_at_every_delay_within_it():
    design = make_design(Problem(modal(np.array([1.0, 120]), np.array([0.01, 0]), np.ones((2, 1)))))
    assert max(oracle.sampled_radius(design, late=late) for late in np.linspace(0, 1, 41)) < 1


@pytest.mark.parametrize("integral", [0.0, 1e-3, -1e-3])
def test_poles_that_crowd_at_one_are_parted_from_it_without_a_dense_solver(integral, monkeypatch):
    sheet = steel_sheet(graded_ticks(15, 100))
    plant = Natural.of(changed(sheet, C=sheet.B.T), as_weights(sheet, 1, 1)).plant
    K, period = 0.3 * sp.eye_array(64, format="csr"), 1e-3
    (Phi, Gamma), C = oracle.discretised(plant, period), plant.C.toarray()
    sums = period * integral * C
    loop = np.block([[Phi - Gamma @ (K @ C + sums), -Gamma], [sums, np.eye(64)]])
    exact = abs(la.eigvals(loop if integral else loop[:256, :256])).max()
    monkeypatch.setattr(radius, "DENSE_UP_TO", 0)
    monkeypatch.setattr(radius, "outermost_eigenvalue", None)
    found = radius.radius(Loop(plant, K, sp.csr_array(integral * np.eye(64))), period, 0)
    assert abs(1 - exact) < 1e-4
    assert found > 1 if exact > 1 else 1 - found == pytest.approx(1 - exact, rel=0.1)


@pytest.mark.parametrize("rate", [1e-4, 1.0, 1e5])
def test_a_servo_gets_a_period_in_step_with_its_closed_loop(rate):
    design = make_design(Problem(Plant([[0, rate], [0, -rate]], [0, rate], [1, 0])))
    assert 0.1 < design.period * rate * design.K[0, 0] ** 0.5 <= 0.51
    assert oracle.sampled_radius(design, late=1.5) < 1


def test_the_automatic_period_leaves_a_gain_margin_where_a_delay_alone_does_no_harm():
    sheet = steel_sheet(np.linspace(0, 0.1, 8))
    design = make_design(Problem(with_sensor_lags(changed(sheet, C=sheet.B.T), 0.01)))
    assert oracle.sampled_radius(design, gain=1.39) < 1
