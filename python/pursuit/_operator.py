"""Operators, their combinations, and the adapters from other libraries."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ._arguments import Array, Dtype, common_dtype, flat, numeric
from ._native import Native
from ._protocols import OperatorLike


class Operator(LinearOperator):
    """A linear map whose products run in native code. It is also a SciPy `LinearOperator`.

    `A @ B` composes it with any operator, `A.H` is the adjoint and `c * A` a multiple, and all of these are native too.
    `A @ x` applies it to a vector, or to each column of an array. Grids are flattened in C order.

    A transform has no precision of its own: although its `dtype` is double, single-precision data stay single.
    """

    input_shape: tuple[int, ...]
    """The grid that x is a flattening of."""
    output_shape: tuple[int, ...]
    """The grid that Ax is a flattening of."""
    # How many equal bands of the output the analysis form groups by default.
    _bands = 1
    _is_diagonal = False

    def __init__(
        self,
        kind: str,
        arguments: Sequence[object],
        output_shape: Sequence[int],
        input_shape: Sequence[int],
        *,
        dtypes: Iterable[Dtype] = (),
        is_complex: bool = False,
    ) -> None:
        """Not for callers, who use `as_operator` or a subclass.

        `kind` and `arguments` describe the native operator, which is built for each element type that is asked for.
        `dtypes` are those of the numbers it holds.
        """
        parts = [argument for argument in arguments if isinstance(argument, Operator)]
        self._kind, self._arguments = kind, tuple(arguments)
        self._dtypes: frozenset[Dtype] = frozenset(dtypes).union(*(part._dtypes for part in parts))
        self._is_complex: bool = is_complex or any(part._is_complex for part in parts)
        self._built: dict[Dtype, Native] = {}
        self.output_shape, self.input_shape = tuple(output_shape), tuple(input_shape)
        shape = math.prod(output_shape), math.prod(input_shape)
        super().__init__(self._dtype_with(), shape)  # type: ignore[call-arg]  # SciPy's stubs leave it out.

    def check_adjoint(self) -> None:
        """Tests ⟨Ax, y⟩ = ⟨x, A*y⟩ on seeded random vectors, and raises `ValueError` if it fails."""
        self._native(self._dtype_with()).check_adjoint()

    def _dtype_with(self, *others: Dtype) -> Dtype:
        return common_dtype([*self._dtypes, *others], is_complex=self._is_complex)

    def _rounds_to_single(self) -> bool:
        """Whether any part works in single precision, whatever it is given."""
        return any(part._rounds_to_single() for part in self._arguments if isinstance(part, Operator))

    def _native(self, dtype: Dtype) -> Native:
        if dtype not in self._built:
            self._built[dtype] = Native(dtype.name, self._kind, *self._native_arguments(dtype))
        return self._built[dtype]

    def _on_reals(self, dtype: Dtype) -> Native:
        """The operator in the complex `dtype`, from a real x to pairs of reals. It stays real as far as it can."""
        real = np.finfo(dtype).dtype
        if self._kind == "subsampled_fft":
            return self._native(real)
        if self._kind == "composition":
            outer, inner = map(_wrapped, self._arguments)
            if inner._dtype_with().kind != "c":
                return Native(real.name, "composition", outer._on_reals(dtype), inner._native(real))
        return Native(real.name, "real_signal", self._native(dtype))

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        return [part._native(dtype) if isinstance(part, Operator) else part for part in self._arguments]

    def _product(self, vector: ArrayLike, adjoint: bool) -> Array:
        array = numeric(vector, "the vector")
        dtype = self._dtype_with(array.dtype)
        return self._native(dtype).product(flat(array, dtype, "the vector"), adjoint)

    def _matvec(self, x: ArrayLike) -> Array:
        return self._product(x, adjoint=False)

    def _rmatvec(self, y: ArrayLike) -> Array:
        return self._product(y, adjoint=True)

    def _adjoint(self) -> Operator:
        if self._kind == "adjoint":
            return _wrapped(self._arguments[0])
        adjoint = Operator("adjoint", [self], self.input_shape, self.output_shape)
        adjoint._is_diagonal = self._is_diagonal
        return adjoint

    def _transpose(self) -> Operator:
        return self._adjoint() if self._dtype_with().kind != "c" else as_operator(super()._transpose())  # type: ignore[misc]

    def matmat(self, X: Any) -> Any:
        """The product with each column of an array or a sparse matrix, as an array."""
        return super().matmat(X.toarray() if hasattr(X, "toarray") else X)

    @property
    def H(self) -> Operator:
        """The adjoint, or conjugate transpose."""
        return self._adjoint()

    def dot(self, x: Any) -> Any:
        """The product with a scalar, an array or another operator."""
        if np.isscalar(x):
            factor = complex(numeric(x, "the factor").item())
            arguments = [self, factor.real, factor.imag]
            scaled = Operator("scaled", arguments, self.output_shape, self.input_shape, is_complex=np.iscomplexobj(x))
            scaled._bands, scaled._is_diagonal = self._bands, self._is_diagonal
            return scaled
        if not (_is_foreign(x) or scipy.sparse.issparse(x)):
            return super().dot(x)
        inner = as_operator(x)
        if self.shape[1] != inner.shape[0]:
            raise ValueError(f"operators of shapes {self.shape} and {inner.shape} cannot be composed")
        composition = Operator("composition", [self, inner], self.output_shape, inner.input_shape)
        # Weights on the rows leave each in its group.
        composition._bands = inner._bands if self._is_diagonal else self._bands
        composition._is_diagonal = self._is_diagonal and inner._is_diagonal
        return composition

    def __mul__(self, x: Any) -> Any:
        return self.dot(x)

    def __matmul__(self, x: Any) -> Any:
        return NotImplemented if np.isscalar(x) else self.dot(x)

    def __rmul__(self, x: Any) -> Any:
        if np.isscalar(x):
            return self.dot(x)
        return as_operator(x).dot(self) if _is_foreign(x) or scipy.sparse.issparse(x) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return self.dot(1 / x) if np.isscalar(x) else NotImplemented  # type: ignore[operator]

    def __add__(self, x: Any) -> Any:
        """A sum runs through Python, and composes as any other operator does."""
        if not (_is_foreign(x) or scipy.sparse.issparse(x)):
            return NotImplemented
        total = as_operator(super().__add__(other := as_operator(x)))
        total._bands = self._bands if self._bands == other._bands else 1
        return total

    def __neg__(self) -> Any:
        return self.dot(-1)

    def __getstate__(self) -> dict[str, Any]:
        """Native operators cannot be pickled, and are built again on first use."""
        return {**self.__dict__, "_built": {}}


class _Dense(Operator):
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        super().__init__("dense", [], matrix.shape[:1], matrix.shape[1:], dtypes=[matrix.dtype])

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        by_rows = not self._matrix.flags.f_contiguous or self._matrix.flags.c_contiguous
        return flat(self._matrix if by_rows else self._matrix.T, dtype, "the matrix"), self.shape, by_rows


class _Sparse(Operator):
    def __init__(self, matrix: Any) -> None:
        if max(matrix.shape) >= 2**32:
            raise ValueError(f"a sparse matrix has fewer than 2**32 rows and columns, and this is {matrix.shape}")
        if matrix.format not in ("csr", "csc"):
            matrix = matrix.tocsc()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        self._matrix = matrix
        self._is_diagonal = matrix.shape[0] == matrix.shape[1] >= matrix.nnz == np.count_nonzero(matrix.diagonal())
        super().__init__("sparse", [], matrix.shape[:1], matrix.shape[1:], dtypes=[matrix.dtype])

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        matrix = self._matrix
        indices = matrix.indices[: matrix.nnz]
        return (
            flat(matrix.indptr, np.uintp, "indptr"),
            flat(indices.view(np.uint32) if indices.dtype == np.int32 else indices, np.uint32, "indices"),
            flat(matrix.data[: matrix.nnz], dtype, "the matrix"),
            self.shape,
            matrix.format == "csr",
        )


class _Functions(Operator):
    """An operator whose products are Python functions."""

    def _rounds_to_single(self) -> bool:
        if not self._dtypes or np.finfo(self._dtype_with()).bits > 32:
            return False
        product = self._product(_probe(self.shape[1]), adjoint=False)
        return bool(product.any()) and np.array_equal(product, product.astype(self._dtype_with()))

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        functions: Sequence[Any] = self._arguments
        is_real = self._dtype_with().kind != "c"
        return self.shape, *(_typed(function, dtype, is_real) for function in functions)


def _probe(size: int) -> Array:
    return np.random.default_rng(0).normal(size=size)


def _typed(function: Callable[[Array], ArrayLike], dtype: Dtype, is_real: bool) -> Callable[[Array], Array]:
    """`function` from and to contiguous vectors of `dtype`."""

    def whole(vector: Array) -> Array:
        product = numeric(function(vector), "the operator's product")
        if product.dtype.kind == "c" and dtype.kind != "c":
            raise TypeError("the operator has a real dtype and returned complex values: give it a complex dtype")
        return flat(product, dtype, "the operator's product")

    def by_parts(vector: Array) -> Array:
        # A real operator may drop an imaginary part. The first product is copied, in case it reuses its output.
        product = whole(vector.real.copy()).copy()
        if vector.imag.any():
            product += 1j * whole(vector.imag.copy())
        return product

    return by_parts if is_real and dtype.kind == "c" else whole


def on_parts(real: Operator) -> Operator:
    """For an operator whose native code takes only reals: the same on the real and the imaginary part."""
    return _Functions("python", [real.matvec, real.rmatvec], real.output_shape, real.input_shape)


def is_sigpy(value: object) -> bool:
    return all(hasattr(value, name) for name in ("ishape", "oshape", "apply"))


def _is_foreign(value: object) -> bool:
    return is_sigpy(value) or all(hasattr(value, name) for name in ("shape", "matvec", "rmatvec"))


def _from_sigpy(linop: Any) -> Operator:
    inputs, outputs = tuple(linop.ishape), tuple(linop.oshape)
    functions = [functools.partial(_on_grid, side) for side in (linop, linop.H)]
    # A linop has no dtype, and may give its output that of its input, so it is tried on real values of both types.
    probe = _probe(math.prod(inputs)).reshape(inputs)
    is_complex = bool(linop.apply(probe.astype(complex)).imag.any())
    if not is_complex:
        try:
            is_complex = np.iscomplexobj(linop.apply(probe))
        except (RuntimeError, TypeError):
            is_complex = True
    return _Functions("python", functions, outputs, inputs, is_complex=is_complex)


def _on_grid(linop: Any, vector: Array) -> Any:
    return linop.apply(vector.reshape(linop.ishape))


def _from_methods(value: Any) -> Operator:
    rows, columns = (int(size) for size in value.shape)
    dtype = getattr(value, "dtype", None)
    dtype = np.asarray(value.matvec(np.zeros(columns))).dtype if dtype is None else np.dtype(dtype)

    def pylops_grid(name: str, size: int) -> tuple[int, ...]:
        sizes = getattr(value, name, None)
        return sizes if isinstance(sizes, tuple) and math.prod(sizes) == size else (size,)

    grids = pylops_grid("dimsd", rows), pylops_grid("dims", columns)
    functions = [value.matvec, value.rmatvec]
    if dtype.kind == "c" and not getattr(value, "clinear", True):
        # PyLops's real FFTs have a complex dtype and one real side, which may refuse complex vectors.
        if _maps_to_reals(value.matvec, np.zeros(columns, dtype)):
            functions[1] = functools.partial(_on_real_part, value.rmatvec)
        elif _maps_to_reals(value.rmatvec, np.zeros(rows, dtype)):
            functions[0] = functools.partial(_on_real_part, value.matvec)
    return _Functions("python", functions, *grids, dtypes=[dtype])


def _maps_to_reals(function: Callable[[Array], ArrayLike], complex_vector: Array) -> bool:
    try:
        return not np.iscomplexobj(function(complex_vector))
    except TypeError:
        # It is the input that is real.
        return False


def _on_real_part(function: Callable[[Array], ArrayLike], vector: Array) -> ArrayLike:
    return function(vector.real.copy())


def as_operator(A: OperatorLike) -> Operator:
    """Wraps a matrix or another library's operator, so that it composes with `@`.

    `A` is a 2-D array, a SciPy sparse matrix, a SigPy linop, or anything with `shape`, `dtype`, `matvec` and `rmatvec`,
    as in SciPy and PyLops. A contiguous array of the problem's dtype is used where it lies, so do not change it while
    the operator is in use.
    """
    return _wrapped(A)


def _wrapped(A: Any) -> Operator:
    if isinstance(A, Operator):
        return A
    if _is_foreign(A):
        return _from_sigpy(A) if is_sigpy(A) else _from_methods(A)
    is_sparse = scipy.sparse.issparse(A)
    if not is_sparse and not isinstance(A, Sequence) and not hasattr(A, "__array__"):
        raise TypeError(
            f"{type(A).__name__} is not an operator: give a matrix, or an object with shape, dtype, matvec and rmatvec"
        )
    matrix: Any = A if is_sparse else numeric(A, "the matrix")
    if matrix.ndim != 2:
        raise ValueError(f"a matrix has two axes, and this one has shape {matrix.shape}")
    return _Sparse(matrix) if is_sparse else _Dense(matrix)


def _stack(kind: str, blocks: Iterable[OperatorLike], axis: int) -> Operator:
    parts = [as_operator(block) for block in blocks]
    if len({part.shape[1 - axis] for part in parts}) != 1:
        raise ValueError(f"{kind} cannot join operators of shapes {[part.shape for part in parts]}")
    joined = [sum(part.shape[axis] for part in parts)]
    grids = (joined, parts[0].input_shape) if axis == 0 else (parts[0].output_shape, joined)
    return Operator(kind, parts, *grids)


def vstack(blocks: Iterable[OperatorLike]) -> Operator:
    """[A; B; …]: the measurements of several operators, one after another."""
    return _stack("vstack", blocks, 0)


def hstack(blocks: Iterable[OperatorLike]) -> Operator:
    """[A B …]: the union of several dictionaries."""
    return _stack("hstack", blocks, 1)
