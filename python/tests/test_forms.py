"""Each problem form and option of `solve`."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.optimize import linprog

import pursuit
from problems import DTYPES, assert_certified, error, gaussian, normal, subset


@pytest.mark.parametrize("dtype", DTYPES)
def test_basis_pursuit_keeps_the_dtype(dtype: type) -> None:
    A, x, y = gaussian(dtype)
    solution, tol = pursuit.solve(A, y), 1e-4 if np.finfo(dtype).bits == 32 else 1e-6
    assert solution.x.dtype == solution.dual.dtype == dtype
    assert_certified(A, y, solution, tol=tol)
    assert error(solution.x, x) < 20 * tol
    assert len(solution.history) == solution.iterations
    assert solution.history[-1].products <= solution.products


@pytest.mark.parametrize(
    ("matrix", "data", "expected"),
    [("f4", "f8", "f8"), ("f4", "c8", "c8"), ("f8", "c8", "c16"), ("i8", "f4", "f4"), ("?", "i2", "f8")]
    + [("f2", "f2", "f4"), (">f8", ">f4", "f8")],
)
def test_mixed_dtypes(matrix: str, data: str, expected: str) -> None:
    x = pursuit.solve(np.array([[1, 0, 1], [0, 1, 1]], matrix), np.array([2, 2], data)).x
    assert x.dtype == expected
    np.testing.assert_allclose(x, [0, 0, 2], atol=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_three_noisy_forms_meet(dtype: type) -> None:
    A, _, y = gaussian(dtype, noise=0.05)
    denoised = pursuit.solve(A, y, sigma=0.5, tol=1e-9)
    assert_certified(A, y, denoised, sigma=0.5)
    assert error(pursuit.solve(A, y, lam=denoised.lam, tol=1e-9).x, denoised.x) < 1e-4
    assert error(pursuit.solve(A, y, tau=denoised.objective, tol=1e-9).x, denoised.x) < 1e-4


def test_lasso_on_the_identity_is_soft_thresholding() -> None:
    np.testing.assert_allclose(pursuit.solve(np.eye(3), [3, -0.5, -2], lam=1, tol=1e-12).x, [2, 0, -1], atol=1e-5)


def test_weights() -> None:
    A, _, y = gaussian(noise=0.05)
    weights = np.linspace(0.5, 2, 100)
    assert_certified(A, y, pursuit.solve(A, y, sigma=0.3, weights=weights), sigma=0.3, weights=weights)
    assert_certified(A, y, pursuit.solve(A, y, sigma=0.3, weights=3), sigma=0.3, weights=3.0)


def test_nonnegative_agrees_with_linear_programming() -> None:
    A, _, y = gaussian()
    solution = pursuit.solve(A, y, nonnegative=True)
    assert solution.x.min() >= 0
    assert solution.objective == pytest.approx(linprog(np.ones(100), A_eq=A, b_eq=y).fun, rel=1e-4)


def test_groups_shrink_as_blocks() -> None:
    solution = pursuit.solve(np.eye(4), [3, 1, 4, 1], lam=1, groups=[0, 1, 0, 1], weights=[1, 2], tol=1e-12)
    np.testing.assert_allclose(solution.x, [2.4, 0, 3.2, 0], atol=1e-5)


@pytest.mark.parametrize("real", [False, True])
def test_columns_of_y_share_a_support(real: bool) -> None:
    A, x, _ = gaussian(complex)
    X = (x != 0)[:, np.newaxis] * normal((100, 3), float if real else complex)
    solution = pursuit.solve(A, A @ X, real=real)
    assert_certified(A, A @ X, solution)
    assert error(solution.x, X) < 1e-4
    assert error(pursuit.solve(A, A @ X, real=real, groups=np.arange(100) // 2, x0=solution.x).x, X) < 1e-4


def test_a_real_signal_under_complex_measurements() -> None:
    A, x, _ = gaussian(complex)
    solution = pursuit.solve(A[:15], A[:15] @ x.real, real=True)
    assert (solution.x.dtype, solution.dual.dtype) == (float, complex)
    assert_certified(A[:15], A[:15] @ x.real, solution)


def test_a_power_below_one_claims_no_certificate() -> None:
    A, x, y = gaussian()
    solution = pursuit.solve(A, y, power=0.5)
    assert solution.status == "converged"
    assert error(solution.x, x) < 1e-4


def test_total_variation_fills_in_a_picture() -> None:
    picture = np.zeros((12, 12))
    picture[:, 6:] = 1
    A, D = pursuit.Restriction((12, 12), subset(144, 100)), pursuit.Gradient((12, 12))
    isotropic, anisotropic = (pursuit.solve(A, A @ picture.ravel(), analysis=D, bands=b, tol=1e-4) for b in (None, 1))
    assert isotropic.objective == pytest.approx(np.linalg.norm((D @ isotropic.x).reshape(2, -1), axis=0).sum())
    assert anisotropic.objective == pytest.approx(np.abs(D @ anisotropic.x).sum())
    assert isotropic.objective <= 12.01
    assert error(isotropic.x, picture.ravel()) < 0.2
    np.testing.assert_allclose(A.H @ isotropic.dual, D.H @ isotropic.subgradient, atol=1e-6)


def test_analysis_with_a_matrix() -> None:
    solution = pursuit.solve(np.eye(2), [0.0, 4.0], analysis=[[-1, 1]], lam=1, tol=1e-10)
    np.testing.assert_allclose(solution.x, [1, 3], atol=1e-4)


def test_the_textbook_method_starts_from_its_weights() -> None:
    A, x, y = gaussian()
    assert error(pursuit.solve(A, y, method="textbook", sparsity=5).x, x) < 1e-4
    w = np.linspace(1, 3, 100)
    first = pursuit.solve(A, y, method="textbook", sparsity=5, start_weights=w, max_iterations=1, warn=False)
    assert error(first.x, A.T @ np.linalg.solve(A / w @ A.T, y) / w) < 1e-5


@pytest.mark.parametrize("system", ["full", "reduced"])
def test_a_forced_system(system: Any) -> None:
    A, _, y = gaussian()
    assert pursuit.solve(A, y, system=system).history[-1].system == system


@pytest.mark.parametrize("real", [False, True])
def test_a_preconditioner_saves_products(real: bool) -> None:
    A, x, _ = gaussian(complex)
    A = np.linalg.qr(normal((40, 40), seed=9))[0] * np.logspace(0, -1.5, 40) @ A
    y = A @ x.real
    helped = pursuit.solve(A, y, real=real, preconditioner=np.linalg.inv(A @ A.conj().T))
    assert_certified(A, y, helped)
    assert helped.products < pursuit.solve(A, y, real=real).products


def test_a_warm_start_saves_products() -> None:
    A, _, y = gaussian()
    cold = pursuit.solve(A, y)
    assert pursuit.solve(A, y, x0=cold.x, dual0=cold.dual).products < cold.products / 2


def test_a_checkpoint_resumes(tmp_path: Path) -> None:
    A, _, y = gaussian()
    path, steps = tmp_path / "state", []
    pursuit.solve(A, y, checkpoint=path, max_iterations=3, warn=False)
    solution = pursuit.solve(A, y, checkpoint=path, callback=steps.append)
    assert_certified(A, y, solution)
    assert len(steps) == solution.iterations - 3
    path.write_bytes(b"something else")
    with pytest.raises(OSError, match="state"):
        pursuit.solve(A, y, checkpoint=path)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iterations": 1}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda _: True}, "interrupted"),
        ({"tol": 1e-30}, "stalled"),
    ],
)
def test_an_early_stop_warns_at_the_caller(options: dict[str, Any], status: str) -> None:
    A, _, y = gaussian()
    with pytest.warns(pursuit.ConvergenceWarning, match=status) as caught:
        solution = pursuit.solve(A, y, **options)
    assert (solution.status, solution.success, caught[0].filename) == (status, False, __file__)
    assert np.isfinite(solution.x).all()


def test_an_inconsistent_system_warns() -> None:
    with pytest.warns(pursuit.ConvergenceWarning, match="infeasible.*sigma"):
        pursuit.solve([[1, 2], [1, 2]], [1, 2])


@pytest.mark.parametrize(
    ("changes", "kind", "text"),
    [
        ({"y": np.ones(3)}, ValueError, r"\(3,\).*\(2, 3\)"),
        ({"y": [1, np.nan]}, ValueError, "NaN"),
        ({"y": ["a", "b"]}, TypeError, "numbers"),
        ({"y": np.ma.array([1, 2], mask=[0, 1])}, ValueError, "masked"),
        ({"A": [[1, 0, np.inf], [0, 1, 1]]}, ValueError, "infinite"),
        ({"A": np.ones(2)}, ValueError, "two axes"),
        ({"A": np.ones((2, 0))}, ValueError, "a column"),
        ({"A": print}, TypeError, "matvec"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"sigma": "1"}, TypeError, "sigma"),
        ({"sigma": 1, "lam": 1}, ValueError, "at most one"),
        ({"weights": [1, -1, 1]}, ValueError, "weight 1"),
        ({"weights": [1, 1]}, ValueError, "weights has 2"),
        ({"groups": [0, -1, 1]}, ValueError, "groups"),
        ({"groups": [0, 2**60, 1], "weights": 1}, ValueError, "group"),
        ({"x0": [1j, 0, 0]}, TypeError, "x0 is complex"),
        ({"x0": [1, 0]}, ValueError, "x0"),
        ({"method": "textbook"}, ValueError, "sparsity"),
        ({"system": "half"}, ValueError, "'reduced'"),
        ({"max_iterations": -1}, ValueError, "max_iterations"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"threads": 0}, ValueError, "threads"),
        ({"analysis": np.eye(3), "power": 0.5}, ValueError, "does not take power"),
        ({"nonnegative": "no"}, TypeError, "True or False"),
        ({"lam": 1, "seed": 3}, ValueError, "seed goes with"),
        ({"lam": 1, "loss": "huber"}, ValueError, "threshold"),
        ({"loss": "absolute"}, ValueError, "without lambda"),
        ({"lam": 1, "penalties": [pursuit.Penalty(1)]}, ValueError, "takes the place"),
        ({"penalties": [1]}, TypeError, "Penalty"),
        ({"bounds": 0}, ValueError, "pair"),
        ({"bounds": (1, 0)}, ValueError, "between"),
        ({"analysis": np.eye(4)}, ValueError, "columns"),
        ({"analysis": 1j * np.eye(3), "real": True}, ValueError, "must be real"),
        ({"preconditioner": np.eye(3)}, ValueError, "preconditioner"),
        ({"A": pursuit.Restriction(2**44, [0, 1])}, MemoryError, "needs"),
    ],
)
def test_bad_input_is_named(changes: dict[str, Any], kind: type[Exception], text: str) -> None:
    with pytest.raises(kind, match=text):
        pursuit.solve(**{"A": [[1, 0, 1], [0, 1, 1]], "y": [2, 2], **changes})
