"""Times and weighs the command on several ranks against one process, for docs/cluster.md.

    cargo build --release --features mpi
    python benches/race_ranks.py target/release/pursuit

Every process has one thread. Two ranks are timed as a whole command, `mpirun` included, and four are weighed.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage

MPIRUN = "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo"


def blobs(shape: tuple[int, ...], rng: np.random.Generator) -> Any:
    return (scipy.ndimage.gaussian_filter(rng.standard_normal(shape), 6, mode="wrap") > 0).astype(float)


def jobs(folder: Path, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """Writes the inputs of each, and gives its name and its arguments."""
    samples, x = rng.permutation(2**24)[: 2**22], np.zeros(2**24, complex)
    x[rng.permutation(2**24)[: 2**24 // 40]] = rng.standard_normal((2**24 // 40, 2)) @ [1, 1j]
    np.save(folder / "rows.npy", samples)
    np.save(folder / "y.npy", np.fft.fft(x, norm="ortho")[samples])
    yield "Basis pursuit, FFT of 2^24", "solve --transform fft --shape 2^24 --samples rows.npy --data y.npy"

    kernel = scipy.ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5)
    blurred = scipy.ndimage.convolve(blobs((2048, 2048), rng), kernel, mode="wrap")
    np.save(folder / "psf.npy", kernel)
    np.save(folder / "y.npy", blurred + 0.01 * rng.standard_normal(blurred.shape))
    yield "TV deblurring, 2048²", "solve --data y.npy --kernel psf.npy --analysis tv --lambda 1e-3 --tol 1e-2"

    volume = scipy.ndimage.gaussian_filter(blobs((160, 300, 300), rng), 1.2)
    np.save(folder / "y.npy", (volume + 0.02 * rng.standard_normal(volume.shape)).astype("f4"))
    yield "`restore`, 160 × 300 × 300", "restore y.npy --psf gaussian:1.2"

    places, lines = np.mgrid[-1:1:256j, -1:1:256j], np.arange(256)
    centres = np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
    maps = centres * np.exp(-(abs(places[0] + 1j * places[1] - centres) ** 2))
    images = (1 + blobs((40, 256, 256), rng))[:, None] * (np.hypot(*places) < 0.9) * maps
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3)), norm="ortho"), (2, 3))
    kspace += 0.01 * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]
    np.save(folder / "y.npy", (kspace * ((lines % 3 == 0) | (abs(lines - 128) < 12))[:, None]).astype("c8"))
    yield "`recon`, 40 slices of 256², 8 coils", "recon y.npy --axes scyx"


def run(folder: Path, program: Path, ranks: int, arguments: str) -> tuple[float, int, Any]:
    """The seconds, the peak bytes of the largest process, and the result."""
    launcher = f"{MPIRUN} -n {ranks}".split() if ranks > 1 else []
    options = f"{arguments} --threads 1 --out x.npy --report report.json".split()
    start = time.perf_counter()
    subprocess.run([*launcher, str(program), *options], cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    return seconds, json.loads((folder / "report.json").read_text())["peak_bytes"], np.load(folder / "x.npy")


def main() -> None:
    program = Path(sys.argv[1]).resolve()
    print("| Job | One process | 2 ranks, times as fast | Each of 4 ranks | Distance |" + "\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as name:
        for job, arguments in jobs(Path(name), np.random.default_rng(0)):
            (seconds, peak, x), two, four = (run(Path(name), program, ranks, arguments) for ranks in (1, 2, 4))
            distance = max(np.linalg.norm(other[2] - x) for other in (two, four)) / np.linalg.norm(x)
            cells = f"{seconds:.1f} s, {peak / 1e6:.0f} MB | {seconds / two[0]:.2f} | {four[1] / peak:.0%}"
            print(f"| {job} | {cells} | {distance:.0e} |", flush=True)


if __name__ == "__main__":
    main()
