"""Times the Python package against the usual solver for each kind of real data, for docs/performance.md.

    pip install ./python celer clarabel scikit-learn scikit-image spgl1 PyWavelets
    python benches/race_real.py

pursuit must certify its answer, and is timed as the best of three runs. A peer need only reach the same objective, and
is timed at the loosest of its settings that does.
"""

import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import celer
import clarabel
import numpy as np
import pywt
import scipy.fft
import scipy.optimize
import scipy.sparse
import skimage.data
import skimage.restoration
import spgl1
from scipy.sparse.linalg import LinearOperator
from sklearn import datasets, preprocessing

import pursuit


@dataclass
class Race:
    """`peer` maps a setting to its x, and `objective` is infinite for an x that misses the constraint."""

    name: str
    solve: Callable[[], Any]
    peer_name: str
    peer: Callable[[float], Any]
    settings: Iterable[float]
    objective: Callable[[Any], float]
    tolerance: float = 1e-6


def lasso(name: str, degree: int, share: float) -> Race:
    table = getattr(datasets, f"load_{name}")()
    terms = preprocessing.PolynomialFeatures(degree).fit_transform(preprocessing.minmax_scale(table.data, (-1, 1)))
    a, y = np.asfortranarray(preprocessing.scale(terms[:, np.ptp(terms, axis=0) > 0])), table.target
    y = y - y.mean()
    lam = share * abs(y @ a).max()
    return Race(
        f"Lasso, {name} to degree {degree}, {a.shape[0]} × {a.shape[1]}, λ = {share} of its largest",
        lambda: pursuit.solve(a, y, lam=lam),
        "celer",
        lambda tol: celer.Lasso(lam / len(y), fit_intercept=False, tol=tol).fit(a, y).coef_,
        10.0 ** -np.arange(4, 10),
        lambda x: float(np.sum((a @ x - y) ** 2) / 2 + lam * abs(x).sum()),
    )


def linear_programme(rng: np.random.Generator) -> Race:
    a, y = rng.standard_normal((400, 1600)), rng.standard_normal(400)

    def highs(_: float) -> Any:
        parts: Any = scipy.optimize.linprog(np.ones(3200), A_eq=np.hstack([a, -a]), b_eq=y, method="highs-ipm").x
        return parts[:1600] - parts[1600:]

    name = "Ax = y, Gaussian, 400 × 1600, not sparse"
    return Race(name, lambda: pursuit.solve(a, y), "HiGHS", highs, [0], lambda x: float(abs(x).sum()))


def photograph(rng: np.random.Generator) -> Race:
    image = skimage.data.camera() / 255
    grid, radius = image.shape, np.hypot(*np.indices(image.shape))
    rows = np.sort(np.argsort(rng.exponential(size=grid) * (8 + radius) ** 2, axis=None)[: image.size // 4])
    slices = pywt.coeffs_to_array(pywt.wavedec2(image, "db2", "periodization", 4))[1]

    def apply(x: Any) -> Any:
        pixels = pywt.waverec2(pywt.array_to_coeffs(x.reshape(grid), slices, "wavedec2"), "db2", "periodization")
        return scipy.fft.dctn(pixels, norm="ortho").ravel()[rows]

    def adjoint(z: Any) -> Any:
        spectrum = np.bincount(rows, z.ravel(), image.size).reshape(grid)
        pixels = scipy.fft.idctn(spectrum, norm="ortho")
        return pywt.coeffs_to_array(pywt.wavedec2(pixels, "db2", "periodization", 4))[0].ravel()

    clean, noise = scipy.fft.dctn(image, norm="ortho").ravel()[rows], rng.standard_normal(len(rows))
    y = clean / np.linalg.norm(clean) + 0.01 * noise / np.linalg.norm(noise)
    a = LinearOperator((len(rows), image.size), apply, adjoint, dtype=float)
    own = pursuit.SubsampledDct(grid, rows) @ pursuit.WaveletTransform(grid, "db2", levels=4).H
    return Race(
        "σ, a 512 × 512 photograph from a quarter of its DCT, in wavelets",
        lambda: pursuit.solve(own, y, sigma=0.01),
        "SPGL1",
        lambda tol: spgl1.spg_bpdn(a, y, 0.01, opt_tol=tol, iter_lim=2000)[0],
        10.0 ** -np.arange(5, 9),
        lambda x: float(abs(x).sum()) if np.linalg.norm(apply(x) - y) <= 0.01 + 1e-6 else np.inf,
    )


def total_variation(name: str, y: Any, d: Any, bands: int, lam: float) -> Race:
    """Denoising under the sparse `d`, which Clarabel gets as one second-order cone for each group."""
    groups, eye = d.shape[0] // bands, scipy.sparse.eye_array(len(y), format="csc")

    def conic(_: float) -> Any:
        cones: Any = scipy.sparse.block_diag([scipy.sparse.eye_array(groups), d], format="csr")
        rows = -cones[np.arange(cones.shape[0]).reshape(bands + 1, groups).T.ravel()]
        quadratic = scipy.sparse.block_diag([scipy.sparse.csc_array((groups, groups)), eye])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        matrices = scipy.sparse.csc_matrix(quadratic), np.r_[np.full(groups, lam), -y], scipy.sparse.csc_matrix(rows)
        sides = np.zeros(rows.shape[0]), [clarabel.SecondOrderConeT(bands + 1)] * groups
        return np.array(clarabel.DefaultSolver(*matrices, *sides, settings).solve().x[groups:])

    def objective(x: Any) -> float:
        return float(np.sum((x - y) ** 2) / 2 + lam * np.linalg.norm((d @ x).reshape(bands, -1), axis=0).sum())

    return Race(
        name, lambda: pursuit.solve(eye, y, lam=lam, analysis=d, bands=bands), "Clarabel", conic, [0], objective
    )


def gradient(side: int) -> Any:
    last = np.r_[np.ones(side - 1), 0]
    step, eye = scipy.sparse.diags_array([-last, last[:-1]], offsets=[0, 1]), scipy.sparse.eye_array(side)
    return scipy.sparse.vstack([scipy.sparse.kron(step, eye), scipy.sparse.kron(eye, step)], format="csr")


def analysis_races(rng: np.random.Generator) -> Iterator[Race]:
    trend = np.interp(np.linspace(0, 8, 2000), range(9), 4 * rng.random(9)) + 0.3 * rng.standard_normal(2000)
    second = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(1998, 2000), format="csr")
    yield total_variation("ℓ1 trend filtering, 2000 points", trend, second, 1, 300)
    noisy = skimage.data.camera() / 255 + 0.06 * rng.standard_normal((512, 512))
    yield total_variation("TV denoising, 128 × 128", noisy[::4, ::4].ravel(), gradient(128), 2, 0.05)
    a, d = pursuit.Diagonal(np.ones(noisy.size)), pursuit.Gradient(noisy.shape)
    yield Race(
        "TV denoising, 512 × 512, to 1e-4",
        lambda: pursuit.solve(a, noisy.ravel(), lam=0.05, analysis=d, tol=1e-4),
        "scikit-image",
        lambda steps: skimage.restoration.denoise_tv_chambolle(noisy, 0.05, eps=0, max_num_iter=int(steps)).ravel(),
        50.0 * 2 ** np.arange(7),
        total_variation("", noisy.ravel(), gradient(512), 2, 0.05).objective,
        1e-4,
    )


def races() -> Iterator[Race]:
    rng = np.random.default_rng(0)
    for name, degree in (("diabetes", 5), ("breast_cancer", 3), ("digits", 2)):
        yield from (lasso(name, degree, share) for share in (0.1, 0.01))
    yield linear_programme(rng)
    yield photograph(rng)
    yield from analysis_races(rng)


def timed(work: Callable[..., Any], *arguments: float) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def main() -> None:
    logging.disable()
    warnings.simplefilter("ignore")
    print("| Problem | pursuit | Peer | Its time | Faster by |\n| --- | --- | --- | --- | --- |")
    for race in races():
        seconds, solution = min((timed(race.solve) for _ in range(3)), key=lambda run: run[0])
        if solution.status != "optimal":
            raise SystemExit(f"{race.name}: {solution.status}")
        attempts = (timed(race.peer, setting) for setting in race.settings)
        goal = solution.objective * (1 + race.tolerance)
        theirs = next((took for took, x in attempts if race.objective(x) <= goal), np.inf)
        print(
            f"| {race.name} | {seconds:.3g} s | {race.peer_name} | {theirs:.3g} s | {theirs / seconds:.1f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main()
