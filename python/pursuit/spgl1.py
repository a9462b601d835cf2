"""The calls of the spgl1 package, answered by pursuit.

Change `import spgl1` to `from pursuit import spgl1`, or `from spgl1 import …` to `from pursuit.spgl1 import …`.
"""

import time
from collections.abc import Callable
from typing import Any, TextIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import lsmr

from ._arguments import Array, numeric
from ._norms import (
    norm_l1nn_dual,
    norm_l1nn_primal,
    norm_l1nn_project,
    norm_l12nn_dual,
    norm_l12nn_primal,
    norm_l12nn_project,
    oneprojector,
)
from ._operator import Operator, as_operator
from ._protocols import OperatorLike
from ._results import Iteration, Solution
from ._solve import solve

__all__ = [
    "norm_l1nn_dual",
    "norm_l1nn_primal",
    "norm_l1nn_project",
    "norm_l12nn_dual",
    "norm_l12nn_primal",
    "norm_l12nn_project",
    "oneprojector",
    "spg_bp",
    "spg_bpdn",
    "spg_lasso",
    "spg_mmv",
    "spgl1",
]

__version__ = "0.0.3"
"""That of the package whose calls these are."""

Result: TypeAlias = tuple[Array, Array, Array, dict[str, Any]]

EXIT_ROOT_FOUND = 1
EXIT_BPSOL_FOUND = 2
EXIT_LEAST_SQUARES = 3
EXIT_OPTIMAL = 4
EXIT_ITERATIONS = 5
EXIT_LINE_ERROR = 6
EXIT_SUBOPTIMAL_BP = 7
EXIT_MATVEC_LIMIT = 8
EXIT_ACTIVE_SET = 9

# An iteration of SPGL1 takes two products, and now and then more for its line search.
_PRODUCTS_AN_ITERATION = 3
# The package allows ten iterations for each row. A small problem may have more here.
_DEFAULT_ITERATIONS = (10, 10000)
_TUNING = frozenset(
    {"n_prev_vals", "ls_tol", "dec_tol", "step_min", "step_max", "active_set_niters", "subspace_min", "iscomplex"}
)


def spgl1(
    A: OperatorLike,
    b: ArrayLike,
    tau: float | None = 0,
    sigma: float | None = 0,
    x0: ArrayLike | None = None,
    fid: TextIO | None = None,
    verbosity: int = 0,
    iter_lim: int | None = None,
    n_prev_vals: int = 3,
    bp_tol: float = 1e-6,
    ls_tol: float = 1e-6,
    opt_tol: float = 1e-4,
    dec_tol: float = 1e-4,
    step_min: float = 1e-16,
    step_max: float = 1e5,
    active_set_niters: float = np.inf,
    subspace_min: bool = False,
    iscomplex: bool = False,
    max_matvec: float = np.inf,
    weights: ArrayLike | None = None,
    project: Callable[..., object] | None = None,
    primal_norm: Callable[..., object] | None = None,
    dual_norm: Callable[..., object] | None = None,
) -> Result:
    """Least squares subject to ‖x‖₁ ≤ tau if tau is not 0, and otherwise min ‖x‖₁ subject to ‖Ax − b‖₂ ≤ sigma.

    Returns (x, r, g, info), with r = b − Ax and g = −A*r. `info["stat"]` tells how the solve ended, and nothing warns.

    `weights` makes the norm Σ wᵢ|xᵢ|. `opt_tol` bounds the relative gap, and with `bp_tol` the residual. `iter_lim`
    allows three products for each iteration, and `max_matvec` limits them directly. `verbosity` 1 prints a summary to
    `fid`, and 2 each iteration. `project`, `primal_norm` and `dual_norm` may be this module's three `norm_l1nn_*`, or
    in `spg_mmv` its `norm_l12nn_*`, for x ≥ 0; any others raise `NotImplementedError`.

    `n_prev_vals`, `ls_tol`, `dec_tol`, `step_min`, `step_max`, `active_set_niters` and `subspace_min` tune SPGL1's own
    iteration, and have no effect. Nor has `iscomplex`: the dtypes decide.
    """
    return _run(
        A,
        _vector(b),
        tau=tau or None,
        sigma=sigma or 0,
        x0=x0,
        fid=fid,
        verbosity=verbosity,
        iter_lim=iter_lim,
        bp_tol=bp_tol,
        opt_tol=opt_tol,
        max_matvec=max_matvec,
        weights=weights,
        project=project,
        primal_norm=primal_norm,
        dual_norm=dual_norm,
    )


def spg_bp(A: OperatorLike, b: ArrayLike, **kwargs: Any) -> Result:
    """min ‖x‖₁ subject to Ax = b. The options and the result are those of `spgl1`."""
    return spgl1(A, b, 0, 0, **kwargs)


def spg_bpdn(A: OperatorLike, b: ArrayLike, sigma: float, **kwargs: Any) -> Result:
    """min ‖x‖₁ subject to ‖Ax − b‖₂ ≤ sigma. The options and the result are those of `spgl1`."""
    return spgl1(A, b, 0, sigma, **kwargs)


def spg_lasso(A: OperatorLike, b: ArrayLike, tau: float, **kwargs: Any) -> Result:
    """min ‖Ax − b‖₂ subject to ‖x‖₁ ≤ tau. The options and the result are those of `spgl1`."""
    return _run(A, _vector(b), tau=tau, sigma=0, **kwargs)


def spg_mmv(A: OperatorLike, B: ArrayLike, sigma: float = 0, **kwargs: Any) -> Result:
    """The least sum of the norms of X's rows, subject to ‖AX − B‖ ≤ sigma.

    X and g are N × k, and r is B − AX flattened. `weights` has one entry for each row of X.
    """
    data = numeric(B, "B")
    if data.ndim != 2:
        raise ValueError(f"B has shape {data.shape}: it must have one column for each vector")
    x, r, g, info = _run(A, data, tau=None, sigma=sigma or 0, **kwargs)
    return x, r.ravel(), g, info


def _vector(b: ArrayLike) -> Array:
    data = numeric(b, "b")
    if data.squeeze().ndim > 1:
        raise ValueError(f"b has shape {data.shape}: give a vector, or call spg_mmv")
    return data.reshape(-1)


def _run(
    A: OperatorLike,
    b: Array,
    *,
    tau: float | None,
    sigma: float,
    x0: ArrayLike | None = None,
    fid: TextIO | None = None,
    verbosity: int = 0,
    iter_lim: int | None = None,
    bp_tol: float = 1e-6,
    opt_tol: float = 1e-4,
    max_matvec: float = np.inf,
    weights: ArrayLike | None = None,
    project: object = None,
    primal_norm: object = None,
    dual_norm: object = None,
    **tuning: object,
) -> Result:
    started = time.perf_counter()
    if unknown := sorted(tuning.keys() - _TUNING):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    nonnegative = _is_nonnegative((project, primal_norm, dual_norm), is_grouped=b.ndim == 2)
    operator, size = as_operator(A), _norm(b)
    # As in the package, a sigma that admits x = 0 wins over tau.
    tau = None if 0 < size <= sigma else tau
    is_single = np.finfo(operator._dtype_with(b.dtype)).bits == 32 or operator._rounds_to_single()
    iterations = max(_DEFAULT_ITERATIONS[0] * b.size, _DEFAULT_ITERATIONS[1]) if iter_lim is None else iter_lim
    budget = min(max_matvec, _PRODUCTS_AN_ITERATION * iterations)
    solves: list[Solution] = []

    def watch(step: Iteration) -> bool:
        if verbosity > 1:
            print(f"{step.products:7d} products  objective {step.objective:.7e}  error {step.error:.1e}", file=fid)
        return step.products + sum(earlier.products for earlier in solves) >= budget

    options: dict[str, Any] = {
        "weights": weights,
        "nonnegative": nonnegative,
        "tol": _tolerance(opt_tol, bp_tol, sigma, size if tau is None else 0, is_single),
        "max_iterations": int(min(iterations, 2**62)),
        "callback": watch,
        "warn": False,
    }
    if x0 is not None and b.ndim == 2:
        x0 = np.reshape(x0, (-1, b.shape[1]))
    solves.append(solve(operator, b, tau=tau, sigma=sigma if tau is None else None, x0=x0, **options))
    is_least_squares = solves[0].status == "infeasible"
    if is_least_squares and not nonnegative:
        solves.append(solve(operator, _nearest_consistent(operator, b), **options))

    last = solves[-1]
    scale = np.asarray(1.0 if weights is None else weights, np.float64).reshape(-1)
    x = last.x if b.ndim == 2 else last.x.reshape(-1)
    x = x if tau is None else _into_ball(x, scale, tau)
    r = b - operator @ x
    g = -(operator.H @ r)
    if last.status in ("iteration_limit", "interrupted"):
        stat = EXIT_MATVEC_LIMIT if last.status == "interrupted" and budget == max_matvec else EXIT_ITERATIONS
    elif is_least_squares:
        stat = EXIT_LINE_ERROR if nonnegative else EXIT_LEAST_SQUARES
    elif not last.success and not max(last.gap, last.infeasibility) <= max(opt_tol, 1e-4 if is_single else 0):
        stat = EXIT_LINE_ERROR
    elif tau is not None or sigma >= size:
        stat = EXIT_OPTIMAL
    else:
        stat = EXIT_ROOT_FOUND if sigma > 0 else EXIT_BPSOL_FOUND

    correlation = _row_norms(np.maximum(-g.real, 0) if nonnegative else g)
    gnorm = float(np.max(np.divide(correlation, scale, out=np.zeros(len(correlation)), where=scale > 0)))
    info = _info(solves, tau, xnorm=float(np.sum(scale * _row_norms(x))), rnorm=_norm(r), gnorm=gnorm)
    info.update(stat=stat, time_total=time.perf_counter() - started)
    if verbosity > 0:
        summary = f"{info['niters']} iterations, residual {info['rnorm']:.3e}, gap {info['rgap']:.1e}"
        print(f"pursuit: {solves[0].status} (stat {stat}) after {summary}", file=fid)
    return x, r, g, info


def _into_ball(x: Array, weights: Array, tau: float) -> Array:
    """Shrinks an x that `solve` has left outside the ball, as its tolerance allows. SPGL1's iterates are all inside."""
    size, room = np.sum(weights * np.abs(x)), tau * (1 - 8 * float(np.finfo(x.dtype).eps))
    return x if size <= room else np.where(weights > 0, x * float(room / size), x)


def _is_nonnegative(norms: tuple[object, ...], *, is_grouped: bool) -> bool:
    grouped = (norm_l12nn_project, norm_l12nn_primal, norm_l12nn_dual)
    if norms == (norm_l1nn_project, norm_l1nn_primal, norm_l1nn_dual) or (is_grouped and norms == grouped):
        return True
    if any(norm is not None for norm in norms):
        raise NotImplementedError(
            "project, primal_norm and dual_norm must be left out, or be the three norm_l1nn_* of pursuit.spgl1, "
            "or in spg_mmv its norm_l12nn_*. For other group norms, use pursuit.solve with groups"
        )
    return False


def _tolerance(opt_tol: float, bp_tol: float, sigma: float, size: float, is_single: bool) -> float:
    """A relative tolerance that is as strict as SPGL1's, whose bound on the residual is absolute."""
    if not (opt_tol >= 0 and bp_tol >= 0):
        raise ValueError(f"opt_tol is {opt_tol} and bp_tol is {bp_tol}: neither may be negative")
    on_residual = max(bp_tol, opt_tol * max(1, sigma) / size) if 0 < size < np.inf else opt_tol
    return max(min(opt_tol, on_residual, 0.5), 1e-5 if is_single else 1e-12)


def _nearest_consistent(operator: Operator, b: Array) -> Array:
    """The projection of b on the operator's range. Every x that maps to it is a least-squares solution."""
    columns = b.reshape(len(b), -1).astype(operator._dtype_with(b.dtype, np.dtype(np.float64))).T
    steps = 10 * min(operator.shape) + 100
    fits = [operator @ lsmr(operator, column, atol=1e-12, btol=1e-12, conlim=0, maxiter=steps)[0] for column in columns]
    return np.stack(fits, axis=1).reshape(b.shape).astype(operator._dtype_with(b.dtype))


def _row_norms(array: Array) -> Array:
    return np.asarray(np.hypot.reduce(np.abs(array).reshape(len(array), -1), axis=1, dtype=np.float64))


def _norm(array: Array) -> float:
    return float(np.linalg.norm(np.abs(array).astype(np.float64)))


def _info(solves: list[Solution], tau: float | None, *, xnorm: float, rnorm: float, gnorm: float) -> dict[str, Any]:
    """The package's keys. Its histories are NaN where pursuit tracks no such figure, and end on the true one."""
    objectives = np.array([step.objective for solution in solves for step in solution.history])
    unknown = np.full(len(objectives), np.nan)
    xnorm1, rnorm2 = (objectives, unknown.copy()) if tau is None else (unknown.copy(), objectives)
    xnorm1[-1:], rnorm2[-1:], unknown[-1:] = xnorm, rnorm, gnorm
    # With the two that give r and g.
    products = sum(solution.products for solution in solves) + 2
    return {
        "tau": xnorm if tau is None else tau,
        "rnorm": rnorm,
        "rgap": abs(solves[-1].gap),
        "gnorm": gnorm,
        "niters": len(objectives),
        "nprodA": products // 2,
        "nprodAt": products - products // 2,
        "n_newton": 0,
        "niters_lsqr": 0,
        "time_project": 0.0,
        "time_matprod": sum(solution.operator_seconds for solution in solves),
        "xnorm1": xnorm1,
        "rnorm2": rnorm2,
        "lambdaa": unknown,
    }
