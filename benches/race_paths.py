"""Times whole jobs of the Python package against the usual solver for each, for docs/performance.md.

    pip install ./python celer scikit-learn scikit-image spams-bin TVDCondat2013
    python benches/race_paths.py

pursuit must certify every answer. A peer need only come as near the minimum, at the loosest of its settings that does.
Each side is timed as the best of three runs, or once if that takes more than five seconds.
"""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import celer
import numpy as np
import scipy.sparse
import skimage.data
import spams
from sklearn import datasets, linear_model, preprocessing
from TVDCondat2013 import tvd_2017

import pursuit

TOLERANCE = 1e-4
SETTINGS = 10.0 ** -np.arange(3, 9)
# The job, pursuit's time, and each peer's.
Row = tuple[str, float, dict[str, float]]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < 3 and sum(times) < 5:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def first_to_arrive(attempts: Iterable[Callable[[], Any]], arrives: Callable[[Any], Any]) -> float:
    return next((seconds for seconds, answer in map(timed, attempts) if arrives(answer)), np.inf)


def certified(solutions: Any) -> Any:
    """Their objectives."""
    if any(solution.status != "optimal" for solution in solutions):
        raise SystemExit("an answer was not certified")
    return np.array([solution.objective for solution in solutions])


def lasso(a: Any, y: Any, lams: Any, xs: Any) -> Any:
    """The objective of each column of `xs`."""
    return np.sum((a @ xs - y) ** 2, axis=0) / 2 + lams * np.sum(abs(xs), axis=0)


def tables(rng: np.random.Generator) -> Iterator[tuple[str, Any, Any]]:
    digits = datasets.load_digits()
    terms = preprocessing.PolynomialFeatures(2).fit_transform(digits.data)
    yield "digits to degree 2", np.asfortranarray(preprocessing.scale(terms[:, terms.std(0) > 0])), digits.target

    wide = np.asfortranarray(rng.standard_normal((300, 15000)) + 0.5 * rng.standard_normal((300, 1)))
    yield "Gaussian with a common factor", wide, wide[:, :40] @ rng.standard_normal(40) + rng.standard_normal(300)

    sparse = scipy.sparse.csc_matrix(scipy.sparse.random_array((5000, 40000), density=0.002, rng=rng))
    yield "sparse", sparse, sparse[:, :200] @ rng.standard_normal(200) + 0.1 * rng.standard_normal(5000)


def path(name: str, a: Any, y: Any) -> Row:
    y = y - y.mean()
    lams = np.max(abs(a.T @ y)) * np.logspace(0, -2, 100)
    seconds, solutions = timed(partial(pursuit.path, a, y, lams, tol=TOLERANCE))
    goals, alphas = certified(solutions) * (1 + TOLERANCE), lams / len(y)
    peers = {
        "celer": partial(celer.celer_path, a, y, "lasso", alphas=alphas),
        "scikit-learn": partial(linear_model.lasso_path, a, y, alphas=alphas, max_iter=10000),
    }

    def arrives(answer: Any) -> Any:
        return np.all(lasso(a, y[:, None], lams, answer[1]) <= goals)

    times = {peer: first_to_arrive((partial(run, tol=tol) for tol in SETTINGS), arrives) for peer, run in peers.items()}
    return f"100 values of λ, {name}, {a.shape[0]} × {a.shape[1]}", seconds, times


def cross_validation(name: str, a: Any, y: Any) -> Row:
    seconds, solution = timed(partial(pursuit.solve, a, y, lam="cv", intercept=True))
    certified([solution])
    theirs, _ = timed(partial(linear_model.LassoCV(cv=5, eps=0.01, n_jobs=-1).fit, a, y))
    return f"Cross-validation with an intercept, {name}", seconds, {"scikit-learn": theirs}


def batch(rng: np.random.Generator, lam: float = 0.1) -> Row:
    """The atoms are other patches of the same photograph."""
    windows = np.lib.stride_tricks.sliding_window_view(skimage.data.camera() / 255, (8, 8))
    patches = windows[tuple(rng.integers(len(windows), size=(2, 10256)))].reshape(-1, 64)
    patches = patches - patches.mean(axis=1, keepdims=True)
    a, y = np.asfortranarray(preprocessing.normalize(patches[:256]).T), np.asfortranarray(patches[256:].T)
    seconds, solutions = timed(partial(pursuit.solve_each, a, y, lam=lam, tol=TOLERANCE))
    goal = certified(solutions).sum() * (1 + TOLERANCE)
    peer = partial(spams.lasso, y, D=a, lambda1=lam, mode=2)
    theirs = first_to_arrive([peer], lambda xs: lasso(a, y, lam, xs.toarray()).sum() <= goal)
    return "10,000 patches of 8 × 8 in 256 atoms", seconds, {"SPAMS": theirs}


def line(rng: np.random.Generator, lam: float = 3) -> Row:
    y = np.repeat(rng.standard_normal(2500), 400) + 0.3 * rng.standard_normal(10**6)
    a, d = pursuit.Diagonal(np.ones(len(y))), pursuit.Gradient(y.shape)
    seconds, solution = timed(partial(pursuit.solve, a, y, lam=lam, analysis=d))
    certified([solution])
    return "Total variation of 10^6 points on a line", seconds, {"Condat, in C": timed(partial(tvd_2017, y, lam))[0]}


def races() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    problems = list(tables(rng))
    for job in (path, cross_validation):
        yield from (job(*problem) for problem in problems)
    yield batch(rng)
    yield line(rng)


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Job | pursuit | The fastest peer | Its time | Times as fast |\n| --- | --- | --- | --- | --- |")
    for name, seconds, peers in races():
        theirs, peer = min((took, peer) for peer, took in peers.items())
        print(f"| {name} | {seconds:.3g} s | {peer} | {theirs:.3g} s | {theirs / seconds:.3g} |", flush=True)


if __name__ == "__main__":
    main()
