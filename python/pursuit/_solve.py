"""Basis pursuit and its noisy, structured and analysis forms."""

import os
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import Array, Dtype, checked, common_dtype, flat, numeric, whole_numbers
from ._native import Native
from ._operator import Operator, as_operator, is_sigpy
from ._results import ConvergenceWarning, Iteration, Solution


def solve(
    A: Any,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    lam: float | None = None,
    tau: float | None = None,
    real: bool = False,
    nonnegative: bool = False,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    power: float = 1.0,
    analysis: Any = None,
    bands: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    x0: ArrayLike | None = None,
    dual0: ArrayLike | None = None,
    method: Literal["accelerated", "textbook"] = "accelerated",
    sparsity: int | None = None,
    start_weights: ArrayLike | None = None,
    system: Literal["auto", "full", "reduced"] = "auto",
    preconditioner: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    callback: Callable[[Iteration], bool | None] | None = None,
    threads: int | None = None,
    warn: bool = True,
) -> Solution:
    """Solves min ‖x‖₁ subject to Ax = y, or with one of `sigma`, `lam` and `tau` a noisy form of it.

    The problem is complex if A or y is, and single precision only if all their floating types are.

    Parameters
    ----------
    A
        An m × N array, a SciPy sparse matrix, an `Operator`, a SigPy linop, or anything with `shape`, `dtype`, `matvec`
        and `rmatvec`, such as a SciPy or PyLops `LinearOperator`.
    y
        The m measurements. Shape (m, k) asks for k vectors that share a support. If y is a grid in the shape of the
        operator's output, or A is from SigPy, x has the shape of the operator's input.
    sigma
        Denoising: min ‖x‖₁ subject to ‖Ax − y‖₂ ≤ sigma.
    lam
        The Lasso: min ½‖Ax − y‖₂² + lam ‖x‖₁.
    tau
        Least squares on a ball: min ‖Ax − y‖₂ subject to ‖x‖₁ ≤ tau.
    real, nonnegative
        x is real although A or y is complex; x is real and not negative.
    weights
        Penalises Σ wᵢ|xᵢ|, with one weight for each unknown or group. Zero is no penalty.
    groups
        Each unknown's group, from 0. The penalty is the sum of the groups' Euclidean norms.
    power
        Penalises Σ|xᵢ|ᵖ for 0 < p ≤ 1. Below 1 there is no certificate, and the status is at best "converged".
    analysis
        An operator D, to penalise ‖Dx‖₁. It goes with `sigma`, `lam` and `nonnegative`, and no other penalty.
    bands
        Cuts Dx into this many equal parts and groups one entry of each. Default: 1, or a `Gradient`'s axes.
    tol
        The bound on the relative gap and infeasibility. Default: 1e-6, or 1e-4 in single precision.
    max_iterations, time_limit
        Limits on outer iterations (default 100000) and on seconds.
    x0, dual0
        A warm start, and the `dual` that came with it.
    method, sparsity, start_weights
        "textbook" is plain IRLS for plain basis pursuit. It needs an estimate from above of the number of nonzeros, and
        can start from given weights.
    system
        Forces the m × m or the Woodbury system.
    preconditioner
        A positive definite m × m operator near a multiple of (AA*)⁻¹.
    checkpoint, checkpoint_interval
        A file that the state is saved to, every so many seconds and on an early stop, and resumed from if it exists.
    callback
        Called with each `Iteration`. Returning true stops the solve as "interrupted".
    threads
        Default: one for each core, or RAYON_NUM_THREADS. The result does not depend on it.
    warn
        Whether a stop short of "optimal" or "converged" issues a `ConvergenceWarning`.

    Raises
    ------
    ValueError, TypeError
        For bad input, a product that is not finite, or a wrong adjoint.
    MemoryError
        Before allocating, if the problem is too large.
    OSError
        If the checkpoint cannot be written, is damaged, or is from another problem.
    """
    arguments = checked(solve, locals())
    if method == "textbook" and sparsity is None:
        raise ValueError('method="textbook" needs sparsity, an estimate from above of the number of nonzeros')
    if method != "textbook" and sparsity is not None:
        raise ValueError('sparsity goes with method="textbook": the default method needs none')
    if analysis is None and bands is not None:
        raise ValueError("bands goes with analysis")

    operator, data = as_operator(A), numeric(y, "y")
    sparsifier = None if analysis is None else as_operator(analysis)
    layout = _Layout(operator, data, sparsifier, is_real=bool(real or nonnegative), wants_grid=is_sigpy(A))
    if sparsifier is not None:
        _refuse_with_analysis(
            tau=tau is not None,
            weights=weights is not None,
            groups=groups is not None,
            power=power != 1,
            dual0=dual0 is not None,
            start_weights=start_weights is not None,
            preconditioner=preconditioner is not None,
        )
        arguments["bands"] = max(sparsifier._bands, 1) if bands is None else arguments["bands"]
    labels = None if groups is None else layout.per_unknown(whole_numbers(groups, "groups"), "groups")

    arguments |= {
        "y": layout.rows(data, "y"),
        "x0": None if x0 is None else layout.columns(x0, "x0"),
        "dual0": None if dual0 is None else layout.rows(dual0, "dual0"),
        "vectors": layout.vectors,
        "weights": None if weights is None else _weights(weights, labels, operator.shape[1]),
        "groups": labels,
        "analysis": None if sparsifier is None else layout.sparsifier(sparsifier),
        "start_weights": None if start_weights is None else flat(start_weights, np.float64, "start_weights"),
        "preconditioner": None if preconditioner is None else layout.preconditioner(as_operator(preconditioner)),
        "callback": None if callback is None else lambda _done, _frames, row: callback(Iteration(*row)),
    }
    solution = layout.solution(_native.solve(layout.operator(), arguments))
    if warn and not solution.success:
        errors = f"a gap of {solution.gap:.1e} and an infeasibility of {solution.infeasibility:.1e}"
        hint = ". If y is noisy, give sigma or lam" if solution.status == "infeasible" and sigma is None else ""
        warnings.warn(f"the solve ended as {solution.status!r}, with {errors}{hint}", ConvergenceWarning, stacklevel=2)
    return solution


def _refuse_with_analysis(**given: bool) -> None:
    if names := [name for name, is_given in given.items() if is_given]:
        hint = ". To weight the rows of D, pass Diagonal(weights) @ D" if "weights" in names else ""
        raise ValueError(f"the analysis form does not take {' or '.join(names)}{hint}")


def _weights(weights: ArrayLike, labels: Array | None, unknowns: int) -> Array:
    vector = flat(weights, np.float64, "weights")
    if np.ndim(weights) > 0:
        return vector
    return np.repeat(vector, unknowns if labels is None else min(int(labels.max(initial=0)) + 1, labels.size))


class _Layout:
    """Translates between the caller's arrays and the solver's flat vectors of one type.

    The solver has several vectors one after another, and sees complex measurements of a real x as pairs of reals.
    """

    def __init__(self, A: Operator, y: Array, D: Operator | None, *, is_real: bool, wants_grid: bool) -> None:
        self.A, self.y_shape = A, y.shape
        m, n = A.shape
        self.x_shape: tuple[int, ...]
        if y.shape in (A.output_shape, (m,)):
            self.vectors, self.x_shape = 1, A.input_shape if wants_grid or y.ndim > 1 else (n,)
        elif y.ndim == 2 and y.shape[0] == m and y.shape[1] > 0:
            self.vectors, self.x_shape = y.shape[1], (n, y.shape[1])
        else:
            raise ValueError(f"y has shape {y.shape} and A has shape {A.shape}: y needs {m} rows")
        if D is not None and self.vectors > 1:
            raise ValueError(f"the analysis form takes one vector of data, and y has {self.vectors} columns")
        parts = [A] if D is None else [A, D]
        dtypes = [y.dtype, *(dtype for part in parts for dtype in part._dtypes)]
        self.y_dtype = common_dtype(dtypes, is_complex=any(part._is_complex for part in parts))
        self.x_dtype: Dtype = np.finfo(self.y_dtype).dtype if is_real else self.y_dtype

    def operator(self) -> Native:
        native = self.A._native(self.y_dtype)
        if self.x_dtype != self.y_dtype:
            native = Native(self.x_dtype.name, "real_signal", native)
        return self._repeated(native)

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
        order: Literal["C", "F"] = "F" if self.vectors > 1 else "C"
        fields["x"] = fields["x"].reshape(self.x_shape, order=order)
        fields["dual"] = fields["dual"].view(self.y_dtype).reshape(self.y_shape, order=order)
        fields["history"] = [Iteration(*row) for row in fields["history"]]
        return Solution(**fields)
