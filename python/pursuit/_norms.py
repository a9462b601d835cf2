"""The ℓ1 ball and its non-negative part, as the spgl1 package's callers name them."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, common_dtype, numeric


def oneprojector(b: ArrayLike, d: ArrayLike, tau: float) -> Array:
    """The point nearest to `b` with Σ|dᵢxᵢ| ≤ `tau`."""
    point = numeric(b, "b")
    point = point.astype(common_dtype([point.dtype]))
    sizes, weights = np.abs(point), np.broadcast_to(np.abs(numeric(d, "d")), point.shape)
    if not tau >= 0:
        raise ValueError(f"tau is {tau}: it must not be negative")
    if np.sum(weights * sizes) <= tau:
        return point
    # Shrinking by t·dᵢ leaves the entries with |bᵢ| / dᵢ > t. Each candidate set gives a t: the largest is right.
    w, s = weights[weights > 0].astype(np.float64), sizes[weights > 0]
    order = np.argsort(-s / w)
    threshold = np.max((np.cumsum((w * s)[order]) - tau) / np.cumsum(w[order] ** 2))
    point *= np.maximum(sizes - threshold * weights, 0) / np.where(sizes > 0, sizes, 1)
    return point


def norm_l1nn_primal(x: ArrayLike, weights: ArrayLike) -> float:
    """Σ wᵢxᵢ, or infinity if an entry is negative."""
    return np.inf if np.any(np.less(x, 0)) else float(np.sum(np.multiply(x, weights)))


def norm_l1nn_dual(x: ArrayLike, weights: ArrayLike) -> float:
    """The largest xᵢ / wᵢ, or 0 if none is positive."""
    return float(np.max(np.divide(x, weights), initial=0))


def norm_l1nn_project(x: ArrayLike, weights: ArrayLike, tau: float) -> Array:
    """The nearest non-negative point with Σ wᵢxᵢ ≤ `tau`."""
    return oneprojector(np.maximum(x, 0), weights, tau)


def _row_sizes(g: int, x: ArrayLike) -> Array:
    """The norm of each run of `g` entries, with negative ones counted as 0."""
    return np.asarray(np.linalg.norm(_clipped(x).reshape(-1, g), axis=1))


def _clipped(x: ArrayLike) -> Array:
    array = numeric(x, "x")
    return np.asarray(np.abs(array) if array.dtype.kind == "c" else np.maximum(array, 0))


def norm_l12nn_primal(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """The weighted sum of the norms of x's runs of `g` entries, or infinity if an entry is negative."""
    return np.inf if np.any(np.less(x, 0)) else float(np.sum(np.multiply(_row_sizes(g, x), weights)))


def norm_l12nn_dual(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """The largest norm of such a run's positive part, over its weight."""
    return norm_l1nn_dual(_row_sizes(g, x), weights)


def norm_l12nn_project(g: int, x: ArrayLike, weights: ArrayLike, tau: float) -> Array:
    """The nearest non-negative point whose `norm_l12nn_primal` is at most `tau`."""
    sizes = _row_sizes(g, x)
    shares = oneprojector(sizes, weights, tau) / np.where(sizes > 0, sizes, 1)
    return np.asarray(_clipped(x).reshape(-1) * np.repeat(shares, g))
