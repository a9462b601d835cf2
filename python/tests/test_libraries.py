"""Matrices and operators from SciPy, PyLops and SigPy."""

from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.sparse
import sigpy
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pursuit
from problems import DTYPES, assert_certified, error, gaussian, normal, sparse_vector, subset


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr"])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csr_matrix])
def test_sparse_matrices(kind: type, layout: str) -> None:
    A, x, _ = gaussian(complex)
    A *= abs(A) > 1.3
    assert_certified(A, A @ x, pursuit.solve(kind(A).asformat(layout), A @ x))


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_and_repeated_sparse_entries_are_summed_in_a_copy(index: type) -> None:
    A = scipy.sparse.csr_array(([1, 2, 3, 4], np.array([2, 0, 2, 1], index), np.array([0, 3, 4], index)), shape=(2, 3))
    np.testing.assert_array_equal(pursuit.as_operator(A) @ np.eye(3), [[2, 0, 4], [0, 4, 0]])
    assert A.indices.tolist() == [2, 0, 2, 1]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("library", ["scipy", "pylops", "plain"])
def test_operators_keep_their_dtype(library: str, dtype: type) -> None:
    A, _, y = gaussian(dtype)
    operator = {
        "scipy": aslinearoperator(A),
        "pylops": pylops.MatrixMult(A, dtype=dtype),
        "plain": SimpleNamespace(shape=A.shape, dtype=dtype, matvec=A.dot, rmatvec=A.conj().T.dot),
    }[library]
    solution = pursuit.solve(operator, y)
    assert solution.x.dtype == dtype
    assert_certified(A, y, solution, tol=1e-4)


def test_a_real_operator_that_reuses_its_buffers_takes_complex_data() -> None:
    A, x, rows, columns = normal((40, 100)), sparse_vector(100, 5, complex), np.empty(40), np.empty(100)

    def matvec(v: np.ndarray) -> np.ndarray:
        np.dot(A, v, out=rows)
        v[:] = 0
        return rows

    operator = LinearOperator(A.shape, matvec, lambda v: np.dot(A.T, v, out=columns), dtype=float)
    assert_certified(A, A @ x, pursuit.solve(operator, A @ x))


def test_pylops_grids() -> None:
    transform = pylops.signalprocessing.FFT2D((16, 16))
    A = pylops.Restriction((16, 16), subset(16, 13), axis=0, dtype=complex) @ transform.H
    x = sparse_vector(256, 4, complex).reshape(16, 16)
    assert error(pursuit.solve(A, A @ x).x, x) < 1e-4
    assert error(pursuit.solve(A, A @ x.ravel()).x, x.ravel()) < 1e-4


def test_pylops_real_transforms() -> None:
    transform = pylops.signalprocessing.FFT(128, real=True)
    spectrum, signal = sparse_vector(65, 3, complex), sparse_vector(128, 3)
    spectrum[[0, -1]] = 0
    to_real = pylops.Restriction(128, subset(128, 50)) @ transform.H
    from_real = (
        pylops.Restriction(65, subset(65, 30), dtype=complex) @ transform @ pylops.Restriction(128, np.arange(128)).H
    )
    assert error(pursuit.solve(to_real, to_real @ spectrum).x, spectrum) < 1e-4
    assert error(pursuit.solve(from_real, from_real @ signal, real=True).x, signal) < 1e-4


def test_pylops_takes_native_operators() -> None:
    A, x = pursuit.SubsampledDct(128, subset(128, 60)), sparse_vector(128, 4)
    wrapped = pylops.aslinearoperator(A)
    assert pylops.utils.dottest(wrapped)
    assert error(pursuit.solve(wrapped, A @ x, threads=1).x, x) < 1e-4


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_sigpy_linops_keep_their_shapes(dtype: type) -> None:
    A = sigpy.linop.Multiply((16, 16), normal((16, 16)) > 0) * sigpy.linop.FFT((16, 16))
    x = sparse_vector(256, 6, dtype).reshape(16, 16)
    solution = pursuit.solve(A, A(x))
    assert (solution.x.dtype, solution.dual.shape) == (dtype, (16, 16))
    assert error(solution.x, x) < 1e-3


def test_a_real_sigpy_linop_stays_real_and_composes() -> None:
    A, x, y = gaussian()
    linop = sigpy.linop.MatMul((100, 1), A)
    solution = pursuit.solve(linop, y)
    assert solution.x.dtype == float
    assert error(solution.x, x[:, np.newaxis]) < 1e-4
    assert error(pursuit.Diagonal(np.full(40, 2)) @ linop @ x, 2 * y) < 1e-12


def test_faulty_operators_are_named() -> None:
    A, _, y = gaussian()
    faults = [
        (A.dot, normal((100, 40), seed=5).dot, ValueError, "adjoint"),
        (lambda v: A @ v * np.nan, A.T.dot, ValueError, "NaN"),
        (lambda v: (A @ v)[1:], A.T.dot, ValueError, "39 entries"),
        (lambda v: 1j * A @ v, A.T.dot, TypeError, "complex dtype"),
        (lambda v: None, A.T.dot, TypeError, "NoneType"),
    ]
    for matvec, rmatvec, kind, text in faults:
        with pytest.raises(kind, match=text):
            pursuit.solve(SimpleNamespace(shape=A.shape, dtype=float, matvec=matvec, rmatvec=rmatvec), y)


@pytest.mark.parametrize("name", ["diag", "hstack", "vstack", "convolve", "real"])
def test_a_sigpy_linop_is_as_complex_as_its_matrix(name: str) -> None:
    same, fft, taps = sigpy.linop.Identity((16,)), sigpy.linop.FFT((16,)), np.exp(1j * np.arange(3))
    linop = {
        "diag": sigpy.linop.Diag([same, fft]),
        "hstack": sigpy.linop.Hstack([same, fft]),
        "vstack": sigpy.linop.Vstack([same, fft]),
        "convolve": sigpy.linop.ConvolveData((16,), taps),
        "real": sigpy.linop.Vstack([same, sigpy.linop.Circshift((16,), (3,))]),
    }[name]
    matrix = np.stack([linop(column).ravel() for column in np.eye(linop.ishape[0], dtype=complex)], 1)
    y = (matrix[:, 2] - 2 * matrix[:, 11]).real
    ours, theirs = pursuit.solve(linop, y, lam=0.05), pursuit.solve(matrix, y, lam=0.05)
    assert np.iscomplexobj(ours.x) == (name != "real")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def test_an_operator_that_rounds_to_single_is_solved_in_single() -> None:
    matrix = np.random.default_rng(0).normal(size=(40, 90)).astype("f4")
    y = (matrix[:, 3] + matrix[:, 50]).astype(float)
    products = (lambda x: matrix @ x.astype("f4"), lambda z: z.astype("f4") @ matrix)
    rounded = pursuit.solve(LinearOperator(matrix.shape, *products, dtype="f4"), y)
    exact = pursuit.solve(aslinearoperator(matrix), y, lam=0.1)
    assert (rounded.status, rounded.x.dtype, exact.status, exact.x.dtype) == ("optimal", "f4", "optimal", "f8")
    assert np.allclose(rounded.x[[3, 50]], 1, atol=1e-3)
