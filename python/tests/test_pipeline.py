"""Convolutions, paths, cross-validation and batches."""

import gc
from typing import Any

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse.linalg

import pursuit
from problems import error, gaussian, normal


def lasso_gap(A: Any, y: Any, solution: pursuit.Solution) -> float:
    z = solution.dual * min(1, solution.lam / max(abs(A.conj().T @ solution.dual).max(), 1e-300))
    objective = np.linalg.norm(A @ solution.x - y) ** 2 / 2 + solution.lam * abs(solution.x).sum()
    return 1 - (np.vdot(z, y).real - np.linalg.norm(z) ** 2 / 2) / objective


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("zero", "constant"), ("reflect", "reflect")])
@pytest.mark.parametrize(("shape", "widths"), [((50,), (8,)), ((41, 36), (19, 22)), ((9, 8, 7), (2, 3, 4))])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_convolution_is_scipys(boundary: str, mode: str, shape: Any, widths: Any, dtype: type) -> None:
    x, kernel = normal(shape, dtype), normal(widths, dtype, seed=1)
    A = pursuit.Convolution(shape, kernel, boundary)
    A.check_adjoint()
    assert error(A @ x.ravel(), scipy.ndimage.convolve(x, kernel, mode=mode).ravel()) < 1e-13


def test_a_bad_kernel_is_refused() -> None:
    with pytest.raises(ValueError, match="as many axes"):
        pursuit.Convolution((4, 4), [1, 2])
    with pytest.raises(ValueError, match="boundary"):
        pursuit.Convolution(4, [1, 2], "mirror")


def test_a_real_image_under_an_fft_and_a_wavelet() -> None:
    shape, rng = (32, 32), np.random.default_rng(0)
    A = pursuit.SubsampledFft(shape, rng.random(shape) < 0.3, centered=True) @ pursuit.WaveletTransform(shape).H
    x = normal(1024) * (rng.random(1024) < 0.03)
    assert error(pursuit.solve(A, A @ x, real=True).x, x) < 1e-5


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_path_is_certified_in_the_order_given(dtype: type) -> None:
    A, _, y = gaussian(dtype, noise=0.05)
    lams = abs(A.conj().T @ y).max() * np.array([0.01, 2, 0.3, 0.01, 0.1])
    path = pursuit.path(A, y, lams)
    assert [solution.lam for solution in path] == pytest.approx(lams)
    assert max(lasso_gap(A, y, solution) for solution in path) < 1.01e-6
    default = pursuit.path(A, y)
    assert (len(default), default[0].x.any(), default[1].x.any()) == (40, False, True)
    assert pursuit.path(A, y, []) == []
    with pytest.raises(ValueError, match="sigma"):
        pursuit.path(A, y, sigma=1)


def test_cross_validation_is_seeded_and_serves_any_operator() -> None:
    A, _, y = gaussian(noise=0.05)
    solution = pursuit.solve(A, y, lam="cv")
    assert lasso_gap(A, y, solution) < 1.01e-6
    assert pursuit.solve(A, y, lam="cv", threads=3).lam == solution.lam
    assert pursuit.solve(scipy.sparse.linalg.aslinearoperator(A), y, lam="cv").lam == pytest.approx(solution.lam)
    assert len({pursuit.solve(A, y, lam="cv", seed=seed).lam for seed in range(6)}) > 1
    with pytest.raises(ValueError, match="'cv'"):
        pursuit.solve(A, y, lam="auto")


def test_a_column_that_fails_does_not_lose_the_others() -> None:
    A, Y = gaussian()[0], normal((40, 4))
    Y[3, 1] = np.nan
    with pytest.warns(pursuit.ConvergenceWarning, match="1 of 4"):
        solutions = pursuit.solve_each(A, Y, lam=0.1)
    assert [solution.status for solution in solutions] == ["optimal", "failed", "optimal", "optimal"]
    assert "NaN" in str(solutions[1].error)
    assert max(lasso_gap(A, Y[:, k], solutions[k]) for k in (0, 2, 3)) < 1.01e-6
    with pytest.raises(ValueError, match="lambda"):
        pursuit.solve_each(A, Y, lam=-1)


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_the_collector_is_left_as_it_was(switch: Any) -> None:
    switch()
    pursuit.solve_each(np.eye(3), normal((3, 2)), lam=0.1)
    was_enabled = gc.isenabled()
    gc.enable()
    assert was_enabled == (switch is gc.enable)


def test_each_image_of_a_stack_keeps_its_shape() -> None:
    A, D, Y = pursuit.Convolution((6, 5), np.ones((2, 2))), pursuit.Gradient((6, 5)), normal((6, 5, 3))
    solutions = pursuit.solve_each(A, Y, lam=0.2, analysis=D, x0=Y)
    for k, solution in enumerate(solutions):
        assert np.array_equal(solution.x, pursuit.solve(A, Y[..., k], lam=0.2, analysis=D, x0=Y[..., k]).x)
