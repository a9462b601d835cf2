"""The shapes and types of a problem's vectors."""

import contextlib
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, Dtype, common_dtype, flat, numeric
from ._native import Native
from ._operator import Operator
from ._results import Solution, iteration


class Layout:
    """Translates between the caller's arrays and the solver's flat vectors of one type.

    The solver has several vectors one after another, and sees complex measurements of a real x as pairs of reals.
    """

    def __init__(self, A: Operator, y: Array, Ds: list[Operator], *, is_real: bool, wants_grid: bool) -> None:
        self.A, self.y_shape = A, y.shape
        m, n = A.shape
        self.x_shape: tuple[int, ...]
        if y.shape in (A.output_shape, (m,)):
            self.vectors, self.x_shape = 1, A.input_shape if wants_grid or y.ndim > 1 else (n,)
        elif y.ndim == 2 and y.shape[0] == m and y.shape[1] > 0:
            self.vectors, self.x_shape = y.shape[1], (n, y.shape[1])
        else:
            raise ValueError(f"y has shape {y.shape} and A has shape {A.shape}: y needs {m} rows")
        parts = [A, *Ds]
        dtypes = [y.dtype, *(dtype for part in parts for dtype in part._dtypes)]
        self.y_dtype = common_dtype(dtypes, is_complex=any(part._is_complex for part in parts))
        if np.finfo(self.y_dtype).bits > 32 and any(part._rounds_to_single() for part in parts):
            self.y_dtype = common_dtype([np.dtype(np.float32)], is_complex=self.y_dtype.kind == "c")
        self.x_dtype: Dtype = np.finfo(self.y_dtype).dtype if is_real else self.y_dtype

    def operator(self) -> Native:
        is_alike = self.x_dtype == self.y_dtype
        return self._repeated(self.A._native(self.y_dtype) if is_alike else self.A._on_reals(self.y_dtype))

    def sparsifier(self, D: Operator) -> Native:
        if D._dtype_with().kind == "c" and self.x_dtype.kind != "c":
            raise ValueError("with real=True the analysis operator must be real")
        return D._native(self.x_dtype)

    def preconditioner(self, P: Operator) -> Native:
        m, inner, outer = self.A.shape[0], self.y_dtype, self.x_dtype
        if P.shape != (m, m):
            raise ValueError(f"the preconditioner has shape {P.shape}, and must have shape {(m, m)}")
        if P._dtype_with().kind == "c" and inner.kind != "c":
            raise TypeError("the preconditioner is complex and the problem is real")
        native = P._native(inner)
        if inner == outer:
            return self._repeated(native)

        def on_pairs(vector: Array) -> Array:
            return native.product(vector.view(inner), False).view(outer)

        return self._repeated(Native(outer.name, "python", (2 * m, 2 * m), on_pairs, on_pairs))

    def _repeated(self, native: Native) -> Native:
        return native if self.vectors == 1 else Native(self.x_dtype.name, "repeated", native, self.vectors)

    def rows(self, value: ArrayLike, name: str) -> Array:
        return self._flatten(value, name, self.y_shape, self.y_dtype).view(self.x_dtype)

    def columns(self, value: ArrayLike, name: str) -> Array:
        return self._flatten(value, name, self.x_shape, self.x_dtype)

    def per_datum(self, value: ArrayLike, name: str) -> Array:
        """A real number for each of the solver's rows, from one for each datum or one for all."""
        spread = self._spread(value, name, self.y_shape, self.A.output_shape)
        return spread if self.x_dtype == self.y_dtype else np.repeat(spread, 2)

    def bound(self, value: ArrayLike) -> Array:
        """One number, or one for each unknown."""
        if np.ndim(value) == 0:
            return flat(value, np.float64, "a bound")
        return self._spread(value, "a bound", self.x_shape, self.A.input_shape)

    def _spread(self, value: ArrayLike, name: str, shape: tuple[int, ...], grid: tuple[int, ...]) -> Array:
        array = numeric(value, name)
        if self.vectors > 1 and array.shape == shape[:1]:
            array = array[:, np.newaxis]
        for whole in (shape, grid):
            if array.size < np.prod(shape) and array.ndim <= len(whole):
                with contextlib.suppress(ValueError):
                    array = np.broadcast_to(array, whole)
        return self._flatten(array, name, shape, np.dtype(np.float64))

    def per_unknown(self, labels: Array, name: str) -> Array:
        if labels.size != self.A.shape[1]:
            raise ValueError(f"{name} has {labels.size} entries and A has {self.A.shape[1]} columns")
        return np.tile(labels.reshape(-1), self.vectors)

    def _flatten(self, value: ArrayLike, name: str, shape: tuple[int, ...], dtype: Dtype) -> Array:
        array = numeric(value, name)
        if array.shape != shape and (self.vectors > 1 or array.size != np.prod(shape)):
            raise ValueError(f"{name} has shape {array.shape}, and must have shape {shape}")
        return flat(array.T if self.vectors > 1 else array, dtype, name)

    def solution(self, fields: dict[str, Any]) -> Solution:
        if len(self.x_shape) > 1 or len(self.y_shape) > 1 or self.x_dtype is not self.y_dtype:
            order: Literal["C", "F"] = "F" if self.vectors > 1 else "C"
            fields["x"] = fields["x"].reshape(self.x_shape, order=order)
            fields["dual"] = fields["dual"].view(self.y_dtype).reshape(self.y_shape, order=order)
        fields["history"] = list(map(iteration, fields["history"]))
        # A frozen class sets its fields one by one, which takes longer than a small solve.
        solution = object.__new__(Solution)
        object.__setattr__(solution, "__dict__", fields)
        return solution

    def failure(self, error: Exception) -> Solution:
        """What stands for a column that could not be solved."""
        figures = ["objective", "lower_bound", "gap", "residual", "infeasibility", "lam", "seconds", "operator_seconds"]
        fields: dict[str, Any] = dict.fromkeys(figures, np.nan) | {"iterations": 0, "products": 0, "subgradient": None}
        x, dual = np.full(self.x_shape, np.nan, self.x_dtype), np.full(self.y_shape, np.nan, self.y_dtype)
        return Solution(x=x, dual=dual, status="failed", history=[], error=error, **fields)
