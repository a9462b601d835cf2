"""Basis pursuit and its noisy, structured and analysis forms."""

import inspect
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import Array, checked, choice, count, flat, numeric, real_number, whole_numbers
from ._layout import Layout
from ._operator import Operator, as_operator, is_sigpy
from ._protocols import OperatorLike
from ._results import ConvergenceWarning, Iteration, Solution, iteration


@dataclass(frozen=True)
class Penalty:
    """lam ‖Dx‖₁, for the `penalties` of `solve`. With no D it is on x itself. `bands` is as in `solve`."""

    lam: float
    D: OperatorLike | None = None
    bands: int | None = None


def solve(
    A: OperatorLike,
    y: ArrayLike,
    *,
    sigma: float | None = None,
    lam: float | Literal["cv"] | None = None,
    tau: float | None = None,
    loss: Literal["squares", "absolute", "huber", "poisson"] = "squares",
    threshold: float | None = None,
    background: ArrayLike | None = None,
    data_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    intercept: bool = False,
    real: bool = False,
    nonnegative: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    power: float = 1.0,
    analysis: OperatorLike | None = None,
    bands: int | None = None,
    penalties: Sequence[Penalty] | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    x0: ArrayLike | None = None,
    dual0: ArrayLike | None = None,
    method: Literal["accelerated", "textbook"] = "accelerated",
    sparsity: int | None = None,
    start_weights: ArrayLike | None = None,
    system: Literal["auto", "full", "reduced"] = "auto",
    preconditioner: OperatorLike | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    callback: Callable[[Iteration], bool | None] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    warn: bool = True,
) -> Solution:
    """Solves min ‖x‖₁ subject to Ax = y, or with one of `sigma`, `lam` and `tau` a noisy form of it.

    The problem is complex if A or y is, and single precision only if all their floating types are, or if A is
    declared so and rounds its products to that.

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
        The Lasso: min ½‖Ax − y‖₂² + lam ‖x‖₁. "cv" chooses it by cross-validation over the rows, in five folds.
    tau
        Least squares on a ball: min ‖Ax − y‖₂ subject to ‖x‖₁ ≤ tau.
    loss, threshold, background
        With `lam` or `penalties`, what a datum's misfit r = Ax − y costs: ½r², |r|, `scipy.special.huber(threshold, r)`
        or `scipy.special.kl_div(y, Ax + background)`.
    data_weights
        Multiplies each datum's loss, or its square in ‖Ax − y‖₂. Zero leaves it out, even if it is NaN.
    ridge
        Adds ½ ridge ‖x‖₂², with `lam` or `penalties`.
    intercept
        Adds a constant to Ax that no penalty, ridge or bound applies to. It is the solution's `intercept`.
    real, nonnegative
        x is real although A or y is complex; x is real and not negative.
    bounds
        (low, high): numbers or arrays, which may be infinite or None. x is real, and lies inside them exactly.
    weights
        Penalises Σ wᵢ|xᵢ|, with one weight for each unknown or group. Zero is no penalty.
    groups
        Each unknown's group, from 0. The penalty is the sum of the groups' Euclidean norms.
    power
        Penalises Σ|xᵢ|ᵖ for 0 < p ≤ 1. Below 1 there is no certificate, and the status is at best "converged".
    analysis
        An operator D, to penalise ‖Dx‖₁. `weights` then has one entry for each of its groups.
    bands
        Cuts Dx into this many equal parts and groups one entry of each. Default: 1, or all of a `Gradient` or a
        `Hessian`.
    penalties
        A list of `Penalty`, whose sum takes the place of `lam` and `analysis`.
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
    seed
        Deals the rows into the folds of `lam="cv"`. Default: 0.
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
        If the checkpoint cannot be written at the start, is damaged, or is from another problem.
    """
    return _solve("solve", locals())[0]


def path(A: OperatorLike, y: ArrayLike, lams: ArrayLike | None = None, **options: object) -> list[Solution]:
    """The Lasso's solution for each λ in `lams`, in that order. Each starts from that of the next larger λ.

    The default is 40 values that fall a thousandfold from the least λ with x = 0, or under `analysis` from ‖A*y‖∞ /
    ‖D‖. The `options` are those of `solve`, but for `sigma`, `lam`, `tau`, `dual0` and `checkpoint`. `time_limit` is
    for the whole path.
    """
    values = None if lams is None else flat(lams, np.float64, "lams").tolist()
    return _solve("path", _with_defaults(A, y, options), values)


def solve_each(A: OperatorLike, Y: ArrayLike, **options: object) -> list[Solution]:
    """Solves for each column of Y on its own, in parallel. With more axes, those are `Y[..., k]`.

    The `options` are those of `solve`, but for `dual0` and `checkpoint`. `x0` has a column for each, and `time_limit`
    is for all together. A column that cannot be solved, as when it holds a NaN, has the status "failed" and an `error`.
    """
    return _solve("solve_each", _with_defaults(A, Y, options))


def _with_defaults(A: OperatorLike, y: ArrayLike, options: dict[str, Any]) -> dict[str, Any]:
    bound = inspect.signature(solve).bind(A, y, **options)
    bound.apply_defaults()
    return bound.arguments


def _solve(call: str, values: dict[str, Any], lams: list[float] | None = None) -> list[Solution]:
    arguments = checked(solve, values)
    given = SimpleNamespace(**arguments)
    _refuse_misfits(call, given)
    operator, data = as_operator(given.A), numeric(given.y, "y")
    if call == "solve_each" and (data.ndim < 2 or data.shape[:-1] not in (operator.output_shape, operator.shape[:1])):
        raise ValueError(f"Y has shape {data.shape} and A has shape {operator.shape}: Y needs a column for each solve")
    if call == "solve_each" and data.shape[-1] == 0:
        return []
    penalties = _penalties(given)
    sparsifiers = [D for _, D, _ in penalties if D is not None]
    first, is_real = data[..., 0] if call == "solve_each" else data, given.real or given.nonnegative or given.bounds
    layout = Layout(operator, first, sparsifiers, is_real=bool(is_real), wants_grid=is_sigpy(given.A))
    if layout.vectors > 1 and (penalties or given.penalties is not None):
        raise ValueError(f"the analysis form takes one vector of data, and y has {layout.vectors} columns")
    if given.loss != "squares" and layout.x_dtype != layout.y_dtype:
        raise ValueError(f'loss="{given.loss}" does not take a real x under complex data')
    if given.intercept and (layout.vectors > 1 or layout.x_dtype != layout.y_dtype):
        raise ValueError("intercept takes one vector of data, and no real x under complex data")
    labels = None if given.groups is None else layout.per_unknown(whole_numbers(given.groups, "groups"), "groups")
    is_validated = isinstance(given.lam, str) and bool(choice(given.lam, "lam", ["cv"]))

    def vectors(convert: Callable[[ArrayLike, str], Array], name: str) -> Array | None:
        if arguments[name] is None or call != "solve_each":
            return None if arguments[name] is None else convert(arguments[name], name)
        columns = np.moveaxis(np.atleast_2d(numeric(arguments[name], name)), -1, 0)
        if name == "y":
            return flat(columns, layout.y_dtype, "Y").view(layout.x_dtype)
        return np.concatenate([convert(column, f"a column of {name}") for column in columns])

    arguments |= {
        "call": call,
        "result": lambda one: layout.failure(one) if isinstance(one, Exception) else layout.solution(one),
        "lams": lams,
        "lam": None if is_validated else real_number(given.lam, "lam"),
        "seed": (given.seed or 0) if is_validated else None,
        "y": vectors(layout.rows, "y"),
        "x0": vectors(layout.columns, "x0"),
        "dual0": vectors(layout.rows, "dual0"),
        "vectors": layout.vectors,
        "weights": None if given.weights is None else _weights(given.weights, labels, penalties, operator.shape[1]),
        "groups": labels,
        "callback": None if given.callback is None else lambda _done, _frames, row: given.callback(iteration(row)),
    }
    natives = [(lam, None if D is None else layout.sparsifier(D), bands) for lam, D, bands in penalties]
    if given.analysis is not None:
        [(_, arguments["analysis"], arguments["bands"])] = natives
    elif given.penalties is not None:
        arguments["penalties"] = natives
    for name in ("data_weights", "background"):
        arguments[name] = None if arguments[name] is None else layout.per_datum(arguments[name], name)
    if given.bounds is not None:
        ends = zip(given.bounds, (-np.inf, np.inf), strict=True)
        arguments["bounds"] = tuple(layout.bound(infinite if end is None else end) for end, infinite in ends)
    if given.start_weights is not None:
        arguments["start_weights"] = flat(given.start_weights, np.float64, "start_weights")
    if given.preconditioner is not None:
        arguments["preconditioner"] = layout.preconditioner(as_operator(given.preconditioner))

    solutions = _native.solve(layout.operator(), arguments)
    errors = [solution.error for solution in solutions if solution.error is not None]
    if errors and len(errors) == len(solutions):
        raise errors[0]
    for note in solutions[0].notes if solutions else []:
        warnings.warn(note.removeprefix("warning: "), RuntimeWarning, stacklevel=3)
    if given.warn:
        _warn_of_setbacks(solutions, is_single=call == "solve", has_sigma=given.sigma is not None)
    return solutions


def _refuse_misfits(call: str, given: SimpleNamespace) -> None:
    if given.method == "textbook" and given.sparsity is None:
        raise ValueError('method="textbook" needs sparsity, an estimate from above of the number of nonzeros')
    if given.method != "textbook" and given.sparsity is not None:
        raise ValueError('sparsity goes with method="textbook": the default method needs none')
    if given.analysis is None and given.bands is not None:
        raise ValueError("bands goes with analysis")
    if call == "path" and given.lam is not None:
        raise ValueError("path takes lams, and no lam")
    if call != "solve" and given.dual0 is not None:
        raise ValueError(f"{call} takes no dual0")
    if given.seed is not None and not isinstance(given.lam, str):
        raise ValueError('seed goes with lam="cv"')
    if (given.loss == "huber") != (given.threshold is not None):
        raise ValueError('loss="huber" needs a threshold, and no other loss takes one')
    if given.bounds is not None:
        if not isinstance(given.bounds, Sequence | np.ndarray) or len(given.bounds) != 2:
            raise ValueError("bounds must be a pair (low, high)")
        given.bounds = tuple(given.bounds)
    if given.penalties is not None and (given.analysis is not None or not isinstance(given.lam, str | None)):
        raise ValueError("penalties takes the place of lam and analysis")
    others = ["groups", "dual0", "start_weights", "preconditioner"]
    names = [name for name in others if getattr(given, name) is not None] + ["power"] * (given.power != 1)
    if names and (given.analysis is not None or given.penalties is not None):
        raise ValueError(f"the analysis form does not take {' or '.join(names)}")


_Stated = tuple[float | None, Operator | None, int]


def _penalties(given: SimpleNamespace) -> list[_Stated]:
    """Each λ, D and number of bands of the analysis form."""
    stated = [Penalty(1.0, given.analysis, given.bands)] if given.analysis is not None else given.penalties
    if not isinstance(stated, Sequence | None) or not all(isinstance(one, Penalty) for one in stated or []):
        raise TypeError("penalties must be a list of pursuit.Penalty")

    def checked_penalty(one: Penalty) -> _Stated:
        D = None if one.D is None else as_operator(one.D)
        bands = max(1 if D is None else D._bands, 1) if one.bands is None else count(one.bands, "bands")
        return real_number(one.lam, "a penalty's lam"), D, bands

    return [checked_penalty(one) for one in stated or []]


def _warn_of_setbacks(solutions: list[Solution], *, is_single: bool, has_sigma: bool) -> None:
    setbacks = [index for index, solution in enumerate(solutions) if not solution.success]
    if not setbacks:
        return
    first = solutions[setbacks[0]]
    which = "the solve" if is_single else f"{len(setbacks)} of {len(solutions)} solves fell short: number {setbacks[0]}"
    cause = first.error or f"with a gap of {first.gap:.1e} and an infeasibility of {first.infeasibility:.1e}"
    hint = ". If y is noisy, give sigma or lam" if first.status == "infeasible" and not has_sigma else ""
    warnings.warn(f"{which} ended as {first.status!r}, {cause}{hint}", ConvergenceWarning, stacklevel=4)


def _weights(weights: ArrayLike, labels: Array | None, penalties: list[_Stated], unknowns: int) -> Array:
    vector = flat(weights, np.float64, "weights")
    if np.ndim(weights) > 0:
        return vector
    for _, D, bands in penalties[:1]:
        return np.repeat(vector, (unknowns if D is None else D.shape[0]) // max(bands, 1))
    return np.repeat(vector, unknowns if labels is None else min(int(labels.max(initial=0)) + 1, labels.size))
