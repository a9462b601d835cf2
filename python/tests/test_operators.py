"""Native operators against NumPy, SciPy and PyWavelets."""

import gc
import pickle
import tracemalloc
from collections.abc import Callable

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, lsqr, svds

import pursuit
from problems import DTYPES, error, normal, sparse_vector, subset

GRID = (8, 12)
SAMPLES = subset(96, 30)
MATRIX, ENTRIES, POINTS = normal((5, 96)), normal(GRID, complex), 2 * normal((9, 2))


def centred(x: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))


def direct_sum(x: np.ndarray) -> np.ndarray:
    places = (np.indices(GRID).reshape(2, -1).T - [4, 6]) / GRID
    return np.exp(-2j * np.pi * POINTS @ places.T) @ x.ravel() / np.sqrt(96)


CASES = {
    "fft": (pursuit.Fft(GRID, axes=[-1]), lambda x: np.fft.fft(x, norm="ortho")),
    "centred": (pursuit.Fft(GRID, centered=True), centred),
    "sampled fft": (pursuit.SubsampledFft(GRID, SAMPLES), lambda x: np.fft.fftn(x, norm="ortho").flat[SAMPLES]),
    "sampled centred": (pursuit.SubsampledFft(GRID, SAMPLES, centered=True), lambda x: centred(x).flat[SAMPLES]),
    "dct": (pursuit.SubsampledDct(GRID, SAMPLES), lambda x: scipy.fft.dctn(x, norm="ortho").flat[SAMPLES]),
    "nufft": (pursuit.Nufft(GRID, POINTS), direct_sum),
    "wavelet": (
        pursuit.WaveletTransform(GRID, "db2", 1),
        lambda x: pywt.coeffs_to_array(pywt.wavedecn(x, "db2", "periodization", 1))[0],
    ),
    "gradient": (pursuit.Gradient(GRID), lambda x: [np.diff(x, 1, 0, append=x[-1:]), np.diff(x, append=x[:, -1:])]),
    "composed": (pursuit.Restriction(GRID, SAMPLES) @ pursuit.Diagonal(ENTRIES), lambda x: (ENTRIES * x).flat[SAMPLES]),
    "scaled": (-(2j * pursuit.as_operator(MATRIX)) / 4, lambda x: -0.5j * MATRIX @ x.ravel()),
    "vstack": (pursuit.vstack([MATRIX, scipy.sparse.eye(96)]), lambda x: np.r_[MATRIX @ x.ravel(), x.ravel()]),
    "hstack": (pursuit.hstack([MATRIX[:, :40], MATRIX[:, 40:]]), lambda x: MATRIX @ x.ravel()),
    "adjoint": (pursuit.Fft(GRID).H, lambda x: np.fft.ifftn(x, norm="ortho")),
    "with scipy": (
        pursuit.Diagonal([1, 2, 3, 4, 5]) @ aslinearoperator(MATRIX),
        lambda x: MATRIX @ x.ravel() * range(1, 6),
    ),
}


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", CASES)
def test_products(name: str, dtype: type) -> None:
    A, reference = CASES[name]
    x = normal(GRID, dtype)
    assert isinstance(A, pursuit.Operator)
    assert error(A @ x.ravel(), np.ravel(reference(x))) < 1e-5
    y = normal(A.shape[0], dtype, seed=1)
    assert np.vdot(A.H @ y, x) == pytest.approx(np.vdot(y, A @ x.ravel()), rel=1e-4)
    A.check_adjoint()


def test_the_undecimated_wavelet_is_a_tight_frame_or_its_details() -> None:
    frame, details = pursuit.UndecimatedWavelet(GRID, falloff=None), pursuit.UndecimatedWavelet(GRID)
    assert (frame.output_shape, details.output_shape) == ((10, *GRID), (9, *GRID))
    assert error(frame.H @ frame @ normal(96), normal(96)) < 1e-12
    np.testing.assert_allclose(details @ np.ones(96), np.zeros(9 * 96), atol=1e-12)


def test_every_way_to_give_samples() -> None:
    mask, x = normal(GRID) > 0, normal(GRID, seed=1)
    for samples in (mask, np.nonzero(mask), np.argwhere(mask), np.flatnonzero(mask).astype(float)):
        np.testing.assert_array_equal(pursuit.Restriction(GRID, samples) @ x.ravel(), x[mask])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_composition_solves_in_the_precision_of_the_data(dtype: type) -> None:
    A = 2.0 * pursuit.SubsampledFft((16, 16), subset(256, 160)) @ pursuit.WaveletTransform((16, 16), "haar", 1).H
    x = sparse_vector(256, 8, dtype)
    solution = pursuit.solve(A, A @ x)
    assert solution.x.dtype == dtype
    assert error(solution.x, x) < 1e-3


def test_scipy_takes_native_operators() -> None:
    A = pursuit.as_operator(MATRIX) @ pursuit.WaveletTransform(GRID)
    dense = A @ np.eye(96)
    assert error(lsqr(A, np.ones(5), atol=1e-12, btol=1e-12)[0], np.linalg.pinv(dense) @ np.ones(5)) < 1e-8
    assert svds(A, k=1, return_singular_vectors=False)[0] == pytest.approx(np.linalg.norm(MATRIX, 2))
    assert error((A + A).T @ np.ones(5), 2 * dense.sum(axis=0)) < 1e-12
    assert error(np.ones(5) @ A, dense.sum(axis=0)) < 1e-12


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_contiguous_matrix_is_not_copied(order: str) -> None:
    A = np.array(normal((200, 2000)), order=order)
    y = A @ sparse_vector(2000, 5)
    A.flags.writeable = False
    tracemalloc.start()
    solution = pursuit.solve(A, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal"
    assert peak < A.nbytes / 10

    # The trace sees NumPy's memory only. A change that shows through proves that native code has no copy either.
    A.flags.writeable = True
    operator = pursuit.as_operator(A)
    before = operator @ np.ones(2000)
    A *= 2
    np.testing.assert_array_equal(operator @ np.ones(2000), 2 * before)


def test_other_layouts_are_converted() -> None:
    unaligned = np.frombuffer(b"\0" + MATRIX.tobytes(), offset=1).reshape(MATRIX.shape)
    for A in (MATRIX[::-1, ::2], np.broadcast_to(MATRIX[0], (3, 96)), unaligned):
        x = normal(2 * A.shape[1])[::2]
        assert error(pursuit.as_operator(A) @ x, A @ x) < 1e-12


def test_an_operator_keeps_its_matrix_alive_and_pickles() -> None:
    A = pursuit.as_operator(normal((300, 400))).H
    first = A @ np.ones(300)
    gc.collect()
    np.testing.assert_array_equal(A @ np.ones(300), first)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(A)) @ np.ones(300), first)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: pursuit.Restriction(4, [4]), "outside"),
        (lambda: pursuit.Restriction(4, [-1]), "from 0"),
        (lambda: pursuit.Restriction(4, [0.5]), "whole"),
        (lambda: pursuit.Restriction(GRID, [[8, 0]]), "outside"),
        (lambda: pursuit.Restriction(GRID, np.ones((12, 8), bool)), r"\(12, 8\).*\(8, 12\)"),
        (lambda: pursuit.Fft((4, 0)), "at least 1"),
        (lambda: pursuit.Fft((2**40, 2**40)), "at most"),
        (lambda: pursuit.Fft(4) @ pursuit.Fft(5), "composed"),
        (lambda: pursuit.vstack([pursuit.Fft(4), pursuit.Fft(5)]), "join"),
        (lambda: pursuit.WaveletTransform(4, "sym4"), "db10"),
        (lambda: pursuit.Nufft(GRID, np.ones((2, 9))), "2 coordinates"),
        (lambda: pursuit.Diagonal([np.nan]) @ [1], "NaN"),
    ],
)
def test_bad_arguments_are_named(make: Callable[[], object], text: str) -> None:
    with pytest.raises(ValueError, match=text):
        make()
