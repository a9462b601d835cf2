"""Times `pursuit solve` against the spgl1 package, and prints the table of docs/performance.md.

    python benches/race_spgl1.py target/release/pursuit

Both must reach a relative error of 1e-6. pursuit is timed as a whole process, with its files and its
certificate, as the best of three runs. SPGL1 is timed in memory, at the first tolerance that gets there.
"""

import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.io
import scipy.sparse
import spgl1
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, aslinearoperator

TARGET = 1e-6


@dataclass
class Race:
    """A problem, as SciPy sees it and as the command's options state it."""

    name: str
    operator: LinearOperator
    options: list[str]
    nonzeros: int
    decades: float = 0.0


def transform(kind: str, shape: tuple[int, ...], fraction: int, rng: np.random.Generator, folder: Path) -> Any:
    """One in `fraction` rows of a unitary FFT or DCT."""
    size, dtype = int(np.prod(shape)), complex if kind == "fft" else float
    rows = rng.permutation(size)[: size // fraction]
    np.save(folder / "rows.npy", rows)
    forward: Any = scipy.fft.fftn if kind == "fft" else scipy.fft.dctn
    inverse: Any = scipy.fft.ifftn if kind == "fft" else scipy.fft.idctn

    def apply(x: NDArray[Any]) -> Any:
        return forward(x.reshape(shape), norm="ortho", workers=-1).reshape(size)[rows]

    def adjoint(y: NDArray[Any]) -> Any:
        spectrum = np.zeros(size, dtype)
        spectrum[rows] = y
        return inverse(spectrum.reshape(shape), norm="ortho", workers=-1, overwrite_x=True).reshape(size)

    options = ["--transform", kind, "--shape", "x".join(map(str, shape)), "--samples", "rows.npy"]
    return LinearOperator((rows.size, size), apply, adjoint, dtype=dtype), options


def races(rng: np.random.Generator, folder: Path) -> Iterator[Race]:
    """Each problem in turn, with its operator's file in `folder`."""
    operator, options = transform("fft", (2**20,), 4, rng, folder)
    yield Race("FFT, N = 2^20, m = N/4, s = m/10", operator, options, 2**18 // 10)
    operator, options = transform("fft", (512, 512), 4, rng, folder)
    yield Race("FFT, 512 x 512, m = N/4, s = m/4", operator, options, 2**14)
    operator, options = transform("dct", (2**18,), 8, rng, folder)
    yield Race("DCT, N = 2^18, m = N/8, s = m/8, 100 dB", operator, options, 2**12, decades=5)

    dense = rng.normal(scale=1475**-0.5, size=(1475, 8000))
    np.save(folder / "A.npy", dense)
    yield Race("Gaussian, 1475 x 8000, s = 200", aslinearoperator(dense), ["--matrix", "A.npy"], 200)

    rows = rng.integers(5000, size=(200000, 8)) + np.arange(0, 40000, 5000)
    signs = np.sign(rng.normal(size=rows.size)) / np.sqrt(8)
    sparse = scipy.sparse.csc_array((signs, rows.ravel(), np.arange(0, rows.size + 1, 8)), (40000, 200000))
    scipy.io.mmwrite(folder / "A.mtx", sparse)
    yield Race("Sparse, 40000 x 200000, s = 4000", aslinearoperator(sparse), ["--matrix", "A.mtx"], 4000)


def signal(race: Race, rng: np.random.Generator) -> NDArray[Any]:
    """Gaussian nonzeros, or with `decades` ones whose sizes are spread evenly on a log scale."""
    x = np.zeros(race.operator.shape[1], race.operator.dtype)
    values = rng.normal(size=race.nonzeros * x.itemsize // 8).view(x.dtype)
    if race.decades:
        values = np.sign(values) * 10 ** rng.uniform(-race.decades, 0, race.nonzeros)
    x[rng.permutation(x.size)[: race.nonzeros]] = values
    return x


def is_accurate(x: NDArray[Any], truth: NDArray[Any]) -> bool:
    """Whether x meets the target."""
    return bool(np.linalg.norm(x.ravel() - truth) <= TARGET * np.linalg.norm(truth))


def run_pursuit(command: Path, race: Race, truth: NDArray[Any], folder: Path) -> tuple[float, int]:
    """Seconds and products."""
    np.save(folder / "y.npy", race.operator @ truth)
    files = ["--data", "y.npy", "--out", "x.npy", "--dual", "z.npy", "--report", "report.json"]
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run([command, "solve", *race.options, *files], cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    if not is_accurate(np.load(folder / "x.npy"), truth):
        sys.exit(f"{race.name}: pursuit missed the target")
    return min(times), json.loads((folder / "report.json").read_text())["products"]


def run_spgl1(race: Race, truth: NDArray[Any]) -> tuple[float, float, int]:
    """Seconds in all, seconds inside the operator, and products."""
    y = race.operator @ truth
    for tol in 10.0 ** np.arange(-4, -11, -1):
        started = time.perf_counter()
        options = {"opt_tol": tol, "bp_tol": tol, "ls_tol": tol / 100, "iter_lim": 5000}
        x, _, _, info = spgl1.spg_bp(race.operator, y, iscomplex=np.iscomplexobj(y), **options)
        seconds = time.perf_counter() - started
        if is_accurate(x, truth):
            return seconds, info["time_matprod"], info["nprodA"] + info["nprodAt"]
    sys.exit(f"{race.name}: SPGL1 missed the target")


def main() -> None:
    """Prints one row for each problem."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.disable(logging.WARNING)
    command, rng = Path(sys.argv[1]).resolve(), np.random.default_rng(0)
    print("| Problem | pursuit | SPGL1 | of which in the operator | Faster by | Products | SPGL1's |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as name:
        for race in races(rng, Path(name)):
            truth = signal(race, rng)
            ours, products = run_pursuit(command, race, truth, Path(name))
            theirs, inside, their_products = run_spgl1(race, truth)
            cells = [race.name, f"{ours:.3f} s", f"{theirs:.1f} s", f"{inside:.1f} s", f"{theirs / ours:.0f}x"]
            print("|", " | ".join([*cells, str(products), str(their_products)]), "|", flush=True)


if __name__ == "__main__":
    main()
