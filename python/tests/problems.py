"""Seeded problems, and a check of a certificate that uses NumPy alone."""

import numpy as np
from numpy.typing import DTypeLike

import pursuit

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def normal(shape: int | tuple[int, ...], dtype: DTypeLike = float, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape)
    return (values + 1j * rng.normal(size=shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def subset(n: int, count: int, seed: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).choice(n, count, replace=False)


def sparse_vector(n: int, count: int, dtype: DTypeLike = float) -> np.ndarray:
    x = np.zeros(n, dtype)
    x[subset(n, count, seed=2)] = normal(count, dtype, seed=3)
    return x


def gaussian(dtype: DTypeLike = float, noise: float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A of 40 × 100, x with 5 nonzeros, and y."""
    A, x = normal((40, 100), dtype), sparse_vector(100, 5, dtype)
    return A, x, A @ x + noise * normal(40, dtype, seed=4)


def error(found: np.ndarray, true: np.ndarray) -> float:
    assert found.shape == true.shape
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def assert_certified(
    A: np.ndarray,
    y: np.ndarray,
    solution: pursuit.Solution,
    *,
    sigma: float = 0.0,
    weights: np.ndarray | float = 1.0,
    tol: float = 1e-6,
) -> None:
    """Weak duality for denoising, with rows as groups where y has columns."""
    x, z = solution.x.astype(complex), solution.dual.astype(complex)
    pull = A.conj().T @ z
    pull = pull if np.iscomplexobj(solution.x) else pull.real
    sizes, pulls = (np.linalg.norm(v.reshape(len(v), -1), axis=1) for v in (x, pull))
    objective = np.sum(weights * sizes)
    bound = (np.vdot(z, y).real - sigma * np.linalg.norm(z)) / np.max(pulls / weights)
    assert solution.status == "optimal"
    assert np.linalg.norm(A @ x - y) <= sigma + 1.1 * tol * np.linalg.norm(y)
    assert objective - bound <= 1.1 * tol * objective
    assert abs(solution.objective - objective) <= tol * objective
