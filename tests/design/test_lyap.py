import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from bandlq import ConvergenceWarning, DesignError, InputError, lyap, paper
from tests.support import oracle
from tests.support.equations import chain, damped_plate, vibrating
from tests.support.oracle import array, relative_error
from tests.support.plants import rod, square_plate

SPARSE = ["galerkin", "cgls", "gradient"]
SMALL = {"symmetric": chain(26, True), "nonsymmetric": chain(27, False)}


def left_side(Z, A, W, E):
    return array(E.T @ Z @ A + A.T @ Z @ E + W)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    ("method", "options"),
    [("dense", {}), *((method, {"hops": 30}) for method in SPARSE[:2])],
)
def test_without_a_band_it_is_the_dense_answer(name, method, options):
    found = lyap(**SMALL[name], method=method, **options)
    assert relative_error(found.Z, oracle.lyapunov(**SMALL[name])) < 1e-6
    assert (found.method, found.converged) == (method, True)


@pytest.mark.parametrize("preconditioner", ["none", "diagonal", "kronecker"])
@pytest.mark.parametrize("method", ["cgls", "gradient"])
@pytest.mark.parametrize("name", SMALL)
def test_both_methods_reach_the_dense_least_squares_solution(name, method, preconditioner):
    equation = SMALL[name]
    best = oracle.least_squares(**equation, pattern=paper.a_priori_pattern(**equation, w=0))
    found = lyap(**equation, method=method, w=0, preconditioner=preconditioner, tolerance=1e-11)
    assert relative_error(found.Z, best) < 1e-8
    assert relative_error(best, oracle.lyapunov(**equation)) > 1e-3  # so the pattern matters
    assert (np.diff(found.history) <= 1e-14).all()


def test_least_squares_needs_no_damping_on_the_diagonal():
    equation = vibrating((2, 7))
    best = oracle.least_squares(**equation, pattern=paper.a_priori_pattern(**equation, w=0))
    assert relative_error(lyap(**equation, method="cgls", w=0, tolerance=1e-11).Z, best) < 1e-7
    assert lyap(**equation).method == "dense"
    with pytest.raises(DesignError, match=r"second-order.*cgls"):
        lyap(**equation, method="galerkin")


@pytest.mark.parametrize("choice", ["hops", "w", "pattern"])
@pytest.mark.parametrize("method", SPARSE)
def test_every_method_takes_every_pattern_and_reports_its_whole_residual(method, choice):
    equation = damped_plate(9, wind=15)
    near = shortest_path(equation["E"], unweighted=True) <= 2
    expected = array(paper.a_priori_pattern(**equation, w=0)) if choice == "w" else near
    value = {"hops": 2, "w": 0, "pattern": np.triu(near, 1)}[choice]
    found = lyap(**equation, method=method, **{choice: value})
    np.testing.assert_array_equal(array(found.Z) != 0, expected)
    assert relative_error(found.Z, found.Z.T) < 1e-14
    residual, weight = left_side(found.Z, **equation), la.norm(array(equation["W"]))
    assert found.residual == pytest.approx(la.norm(residual) / weight, rel=1e-8)
    assert (la.norm(residual * expected) < 1e-7 * weight) == (method == "galerkin")
    assert relative_error(found.Z, oracle.lyapunov(**equation)) < 2 * found.edge < 0.5


@pytest.mark.parametrize("max_edge", [None, 0.03, 1e-6])
def test_the_search_widens_until_the_error_is_what_was_asked_for(max_edge):
    equation = damped_plate(20, wind=15)
    found = lyap(**equation, method="galerkin", max_edge=max_edge)
    assert relative_error(found.Z, oracle.lyapunov(**equation)) < (max_edge or 1e-3)
    assert found.Z.nnz < {None: 0.5, 0.03: 0.2, 1e-6: 1.01}[max_edge] * 400**2


def test_a_weight_that_joins_distant_nodes_is_not_lost():
    A = rod(300).A - 3 * sp.eye_array(300)
    W = sp.eye_array(300) + sp.coo_array(([0.5, 0.5], ([0, 299], [299, 0])))
    assert relative_error(lyap(A, W).Z, oracle.lyapunov(A, W, np.eye(300))) < 1e-3


def test_a_large_equation_whose_solution_is_not_local_is_refused(monkeypatch):
    for name, value in (("SMALL", 300), ("_LAST_REACH", 240)):  # a fifth of the true sizes
        monkeypatch.setattr(f"bandlq_design.lyap.{name}", value)
    with pytest.raises(DesignError, match="not local"):
        lyap(rod(301).A, 1.0)


@pytest.mark.parametrize("method", ["auto", "dense", *SPARSE])
@pytest.mark.parametrize("a", [-3.0, 2.0])
def test_a_scalar_equation_has_its_closed_form(method, a):
    assert lyap([[a]], 6, [[5]], method).Z[0, 0] == pytest.approx(-6 / (10 * a), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "dense", *SPARSE])
def test_no_weight_gives_zero(method):
    found = lyap(rod(60).A, 0, method=method)
    assert (found.Z.nnz, found.residual, found.converged) == (0, 0, True)


@pytest.mark.parametrize("method", SPARSE)
def test_the_units_of_time_and_of_the_weight_change_nothing(method):
    A, W, E = damped_plate(8, wind=9).values()
    other = lyap(1e5 * A, -1e-20 * W, 1e-12 * E, method, w=0)
    assert relative_error(-1e13 * other.Z, lyap(A, W, E, method, w=0).Z) < 1e-3


@pytest.mark.parametrize("method", ["auto", "dense", "galerkin"])
@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[-1, 1], [1, -1]], [[0, 0], [0, -1]]])
def test_an_undamped_mode_leaves_no_solution(A, method):
    with pytest.raises(DesignError):
        lyap(A, 1.0, method=method)


@pytest.mark.parametrize("method", ["cgls", "gradient"])
def test_running_out_of_iterations_is_not_quiet(method):
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 iterations") as caught:
        found = lyap(**damped_plate(8), method=method, iterations=3)
    assert (found.converged, len(found.history), caught[0].filename) == (False, 4, __file__)


@pytest.mark.filterwarnings("ignore::bandlq.ConvergenceWarning")
def test_cgls_stays_at_the_minimum_when_asked_for_more_digits_than_there_are():
    plant = square_plate(10)
    equation = {"A": plant.A, "W": plant.C.T @ plant.C, "E": plant.E, "method": "cgls"}
    found = lyap(**equation, tolerance=1e-16, iterations=1500)
    assert relative_error(found.Z, lyap(**equation).Z) < 1e-5


def test_entries_that_would_overflow_are_refused():
    with pytest.raises(DesignError, match=r"A has entries of 2e\+150"):
        lyap(1e150 * rod(5).A, 1.0, method="cgls")


def test_the_preconditioners_save_iterations():
    def iterations(equation):
        names = "none", "diagonal", "kronecker"
        return [lyap(**equation, method="cgls", preconditioner=name).iterations for name in names]

    equation = vars(paper.step_equation(square_plate(14)))
    plain, _, kronecker = iterations(equation)
    assert kronecker < 0.6 * plain
    # As on a graded mesh, where the rows differ in size.
    rows = sp.diags_array(np.geomspace(1, 6, 196))
    plain, *better = iterations(equation | {name: rows @ equation[name] for name in "AE"})
    assert max(better) < plain / 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": np.ones((3, 4))}, "must be square"),
        ({"W": np.triu(np.ones((3, 3)))}, "W must be symmetric"),
        ({"W": np.eye(2)}, "W is 2 × 2"),
        ({"W": [1, np.nan, 1]}, "NaN"),
        ({"E": np.ones((3, 3))}, "E is singular"),
        ({"E": np.eye(2)}, "E has 2 rows"),
        ({"method": "patches"}, "method must be one of"),
        ({"w": -1}, "w must be a whole number"),
        ({"w": 1, "hops": 2}, "not as both"),
        ({"w": 1, "pattern": np.eye(3)}, "pattern of your own"),
        ({"pattern": np.eye(4)}, "pattern has 4 rows"),
        ({"hops": 2, "max_edge": 0.1}, "no search here"),
        ({"p": 20}, 'p is a parameter of method "gradient", not of "auto"'),
        ({"method": "cgls", "newton_steps": 2}, "no parameter newton_steps"),
        ({"method": "cgls", "tolerence": 0.1}, "Did you mean tolerance"),
        ({"method": "cgls", "preconditioner": "ilu"}, "preconditioner must be one of"),
        ({"method": "cgls", "Z0": np.eye(2)}, "Z0 is 2 × 2"),
        ({"method": "gradient", "zeta": 1}, "zeta must be below 1"),
        ({"method": "gradient", "k2": 0}, "k2 must be a whole number"),
        ({"method": "gradient", "q": 10**9}, "q must be at most"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lyap(**{"A": rod(3).A, "W": 1.0} | options)
