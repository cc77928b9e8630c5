from functools import partial
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

from bandlq import Plant
from bandlq_design.kernels.graphs import band_order, cheapest_matching, compact_groups
from bandlq_design.kernels.panels import panel_product
from bandlq_design.kernels.products import masked_product, product_pattern
from bandlq_design.kernels.reorder import permuted, transposed
from bandlq_design.kernels.thinning import drop_faint, keep_largest
from bandlq_design.linalg.gmres import Gmres
from bandlq_design.paper.coordinates import reordered_problem
from bandlq_design.riccati.operator import RiccatiOperator
from bandlq_design.sparsity.pattern import coupling_graph, hop_pattern
from bandlq_model.plant.weights import as_weights

generators = st.integers(0, 2**31).map(np.random.default_rng)
sizes = st.integers(1, 60)


def scattered(rng, rows, columns, per_row=2):
    values = rng.standard_normal((rows, columns))
    return sp.csr_array(values * (rng.random((rows, columns)) < per_row / columns))


def stored(matrix):
    ones = np.ones(matrix.nnz)
    return sp.csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape).toarray()


@given(generators, sizes, st.integers(0, 9), st.booleans())
def test_a_matching_is_as_cheap_as_the_dense_solver_s(rng, rows, spare, ties):
    allowed = (rng.random((rows, rows + spare)) < 4 / rows) | np.eye(rows, rows + spare, dtype=bool)
    allowed, values = rng.permutation(allowed), 2 * rng.standard_normal(allowed.shape)
    dense = np.where(allowed, values.round() if ties else values, np.inf)
    chosen = cheapest_matching(sp.csr_array((dense[allowed], allowed.nonzero()), dense.shape))
    assert len(set(chosen)) == rows
    least = dense[linear_sum_assignment(dense)].sum()
    np.testing.assert_allclose(dense[range(rows), chosen].sum(), least, atol=1e-12)


def test_a_row_that_can_have_no_column_is_marked():
    cost = sp.csr_array([[1.0, 0, 0], [2, 0, 0], [1, 5, 3]])
    assert cheapest_matching(cost).tolist() == [0, -1, 2]


@given(generators, sizes, sizes, sizes)
def test_products_match_dense_ones(rng, a, b, c):
    left, right, mask = scattered(rng, a, b), scattered(rng, b, c), scattered(rng, a, c, 9)
    np.testing.assert_array_equal(
        stored(product_pattern(left, right)), stored(left) @ stored(right) > 0
    )
    expected = left.toarray() @ right.toarray() * stored(mask)
    for product in (masked_product, panel_product):
        np.testing.assert_allclose(product(left, right, mask).toarray(), expected, atol=1e-13)


@given(generators, sizes, st.integers(1, 12))
def test_the_hop_pattern_matches_shortest_paths(rng, n, hops):
    graph = coupling_graph(scattered(rng, n, n, 1))
    mask = hop_pattern(graph, hops).mask
    np.testing.assert_array_equal(stored(mask), shortest_path(graph, unweighted=True) <= hops)
    assert sorted(compact_groups(graph, hops)) == list(range(n))


@given(generators, sizes, st.integers(1, 70), st.booleans())
def test_thinning_matches_sorting(rng, n, count, ties):
    matrix = scattered(rng, 5, n, 30)
    if ties:
        matrix.data = np.ceil(abs(matrix.data)) * np.sign(matrix.data)
    dense = matrix.toarray()
    rank = np.argsort(np.argsort(-abs(dense), axis=1, kind="stable"), axis=1)
    np.testing.assert_array_equal(keep_largest(matrix, count).toarray(), dense * (rank < count))
    strong = abs(dense) > 0.3 * abs(dense).max(axis=1, keepdims=True)
    np.testing.assert_array_equal(drop_faint(matrix, 0.3).toarray(), dense * strong)


@given(generators)
def test_rounding_does_not_choose_among_equal_entries(rng):
    row = np.array([1.0, 2, 5, 2, 2, 1]) * (1 + 1e-13 * rng.standard_normal(6))
    assert list(keep_largest(sp.csr_array([row]), 3).indices) == [1, 2, 3]


@given(generators, sizes)
def test_the_band_order_is_scipys_with_ties_going_to_the_first(rng, n):
    graph = coupling_graph(sp.eye_array(n, format="csr"), scattered(rng, n, n, 1))
    with patch("numpy.argsort", partial(np.argsort, kind="stable")):
        expected = reverse_cuthill_mckee(graph, symmetric_mode=True)
    np.testing.assert_array_equal(band_order(graph), expected)


@given(generators, sizes, st.integers(1, 9), st.integers(1, 4))
def test_the_riccati_operator_matches_its_dense_formula(rng, n, m, hops):
    E = scattered(rng, n, n, 1) + 9 * sp.eye_array(n)  # not symmetric
    plant = Plant(scattered(rng, n, n, 1), scattered(rng, n, m, 1), scattered(rng, m, n), E)
    problem = reordered_problem(plant, as_weights(plant, 2.0, np.eye(m) + 0.5))
    pattern = hop_pattern(problem.graph, hops)
    operator, on = RiccatiOperator(problem, pattern), stored(pattern.mask)
    z, y = rng.standard_normal((2, pattern.size))
    Z, Y = pattern.unpack(z).toarray(), pattern.unpack(y).toarray()
    E, A, B, BR, C = (getattr(problem, name).toarray() for name in ("E", "A", "B", "BR", "C"))

    F, At, Ft = BR.T @ Z @ E, problem.A.T.tocsr(), operator.gain(z)
    np.testing.assert_allclose(Ft.toarray(), F.T, atol=1e-12)
    residual = 2 * C.T @ C + E.T @ Z @ A + A.T @ Z @ E - E.T @ Z @ B @ F
    found = operator.residual(z, At, Ft, np.empty(z.size))
    np.testing.assert_allclose(pattern.unpack(found).toarray(), residual * on, atol=1e-11)
    half = E.T @ Y @ (A - B @ F)
    found = operator.derivative(At, Ft)(y, np.empty(y.size))
    np.testing.assert_allclose(pattern.unpack(found).toarray(), (half + half.T) * on, atol=1e-11)


def test_gmres_reaches_its_tolerance_over_several_restarts():
    rng = np.random.default_rng(0)
    M = np.diag(np.linspace(1, 60, 200)) + rng.standard_normal((200, 200)) / 20
    b, scale = rng.standard_normal(200), rng.uniform(0.8, 1.2, 200)
    x, reported, count = Gmres(200).solve(lambda v, out: np.dot(M, v, out=out), b, scale, 1e-6)
    true = np.linalg.norm(M @ x - b) / np.linalg.norm(b)
    assert count > 40
    assert true < 1e-6
    np.testing.assert_allclose(reported, true, rtol=1e-3)


def test_permuting_and_transposing_on_threads_match_scipy():
    rng = np.random.default_rng(0)
    matrix = sp.random_array((700, 900), density=0.4, format="csr", rng=rng)
    rows, columns, left, right = (f(n) for f in (rng.permutation, rng.random) for n in (700, 900))
    moved = permuted(matrix, rows, left, np.argsort(columns), right)
    expected = left[:, None] * matrix.toarray()[rows][:, columns] * right
    np.testing.assert_allclose(moved.toarray(), expected)
    result = transposed(moved)
    assert result.has_sorted_indices
    np.testing.assert_allclose(result.toarray(), expected.T)
