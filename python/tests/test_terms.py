"""Losses, bounds and sums of penalties, against closed forms and linear programming."""

import pickle
from typing import Any

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog

import pursuit
from problems import gaussian, normal

Y = np.array([0.0, 1.0, 4.0, 9.0])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"lam": 0.5, "loss": "huber", "threshold": 0.6}, [0, 0.5, 3.5, 8.5]),
        ({"lam": 1, "loss": "poisson", "background": [1, 1, 0.5, 2], "bounds": (0, None)}, [0, 0, 1.5, 2.5]),
        ({"lam": 2, "ridge": 1}, [0, 0, 1, 3.5]),
        ({"lam": 2, "data_weights": [1, 4, 2, 0]}, [0, 0.5, 3, 0]),
        ({"lam": 2, "bounds": (-np.inf, [1, 1, 1.5, np.inf])}, [0, 0, 1.5, 7]),
        ({"penalties": [pursuit.Penalty(0.5, pursuit.Gradient(4)), pursuit.Penalty(0.75)]}, [0, 0.25, 3.25, 7.75]),
        ({"analysis": pursuit.Gradient(4), "tau": 8}, [0.5, 1, 4, 8.5]),
        ({"analysis": pursuit.Gradient(4), "lam": 0.25, "weights": 2}, [0.5, 1, 4, 8.5]),
        ({"analysis": pursuit.Hessian(4), "lam": 100}, [3.5] * 4),
    ],
)
def test_each_keyword_reaches_its_term(options: dict[str, Any], expected: list[float]) -> None:
    solution = pursuit.solve(np.eye(4), Y, tol=1e-10, **options)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x, expected, atol=1e-3)


def test_the_absolute_loss_agrees_with_linear_programming() -> None:
    A, _, y = gaussian(noise=0.5)
    m, n = A.shape
    costs, equations = np.r_[np.full(2 * n, 0.3), np.ones(2 * m)], np.c_[A, -A, np.eye(m), -np.eye(m)]
    best = linprog(costs, A_eq=equations, b_eq=y, bounds=[(0, 0.4)] * (2 * n) + [(0, None)] * (2 * m)).fun
    solution = pursuit.solve(A, y, lam=0.3, loss="absolute", bounds=(-0.4, 0.4))
    assert solution.lower_bound <= best * (1 + 1e-9)
    assert solution.objective == pytest.approx(best, rel=2e-6)


def test_single_precision_stays_inside_bounds_that_it_cannot_represent() -> None:
    x = pursuit.solve(np.eye(4, dtype="f4"), Y.astype("f4"), lam=0.01, bounds=(0.7, 1.1)).x
    assert x.dtype == np.float32
    assert 0.7 <= float(x.min()) < 0.71 < 1.09 < float(x.max()) <= 1.1


def test_weights_and_bounds_serve_several_vectors_and_a_real_signal() -> None:
    weights, both = np.array([1, 4, 2, 0]), np.c_[0.6 * Y, 0.8 * Y]
    x = pursuit.solve(np.eye(4), both, lam=2, data_weights=weights, bounds=(-9, 9), tol=1e-10).x
    np.testing.assert_allclose(x, np.outer([0, 0.5, 3, 0], [0.6, 0.8]), atol=1e-3)
    x = pursuit.solve(1j * np.eye(4), 1j * Y, lam=2, data_weights=weights, bounds=(0, 2), tol=1e-10).x
    np.testing.assert_allclose(x, [0, 0.5, 2, 0], atol=1e-3)


def test_a_path_takes_a_loss() -> None:
    first, *_, last = solutions = pursuit.path(np.eye(4), Y, loss="huber", threshold=2)
    assert all(solution.status == "optimal" for solution in solutions)
    assert (first.lam, last.lam) == pytest.approx((2, 2e-3))
    np.testing.assert_allclose(last.x, (Y - last.lam).clip(0), atol=1e-3)


def test_weights_on_the_rows_of_a_gradient_keep_it_isotropic() -> None:
    y, D, ones = normal(36), pursuit.Gradient((6, 6)), np.ones(72)
    weighted = [pursuit.Diagonal(ones) @ D, (2 * pursuit.Diagonal(ones / 2)).H @ D, scipy.sparse.diags_array(ones) @ D]
    objectives = [pursuit.solve(np.eye(36), y, lam=0.3, analysis=one).objective for one in [D, *weighted]]
    assert objectives == pytest.approx([objectives[0]] * 4, rel=3e-6)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.dia_matrix, scipy.sparse.dok_array])
def test_every_operator_takes_a_sparse_matrix(kind: type) -> None:
    A, dense = pursuit.Fft(4), np.triu(normal((4, 4)))
    for operator in (A, A.T, A + A, A - kind(dense), pursuit.Gradient(4).T):
        expected = operator @ dense
        np.testing.assert_allclose((operator @ kind(dense)) @ np.eye(4), expected, atol=1e-12)
        np.testing.assert_allclose(operator.matmat(kind(dense)), expected, atol=1e-12)


def test_an_iteration_names_its_phase_and_is_still_a_tuple_of_eight() -> None:
    step = pickle.loads(pickle.dumps(pursuit.solve(np.eye(4), Y, lam=0.5, loss="absolute").history[0]))
    assert (step.phase, len(step)) == ("interior", 8)
