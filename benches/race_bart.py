"""Compares `pursuit recon`, with no option, to BART tuned with the truth in hand, for docs/mri.md.

    pip install scikit-image
    python benches/race_bart.py target/release/pursuit --scan head.npy --series cine.npy

A scan is fully sampled, centred k-space with the axes (row, column, coil). A series is images with the axes (row,
column, frame), which get simulated coils. Each is undersampled in several ways. BART must be on the path, and the
machine idle.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_fill_holes
from skimage.metrics import structural_similarity

TIME_AXIS = 10


@dataclass
class Case:
    """`kspace` is (row, column, coil, frame), and `truth` is the magnitude, (row, column, frame)."""

    name: str
    kspace: Any
    truth: Any


def centred(transform: Any, array: Any) -> Any:
    return np.fft.fftshift(transform(np.fft.ifftshift(array, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))


def lines(count: int, step: int, centre: int, first: int = 0) -> Any:
    offsets = np.arange(count) - count // 2
    return (offsets % step == first % step) | (abs(offsets + 0.5) < centre / 2)


def scan_cases(path: Path, rng: np.random.Generator) -> Iterator[Case]:
    images = centred(np.fft.ifft2, np.atleast_3d(np.load(path)))[..., None]
    rows, columns = images.shape[:2]
    narrow = columns * 5 // 8
    folded = sum(
        np.pad(images, [(0, 0), (2 * narrow, 2 * narrow), (0, 0), (0, 0)])[:, start : start + narrow]
        for start in (columns + narrow) // 2 + narrow * np.arange(3)
    )
    noisy = images + 0.05 * abs(images).max() * (np.arange(images.shape[2]) == 1)[:, None] * gaussian(images.shape, rng)
    random = lines(columns, columns, 16) | (rng.random(columns) < 0.25)
    variants = {
        "random lines": (images, images, random),
        "folded, 2×": (folded, folded, lines(narrow, 2, 20)),
        "past the edge, 3×": (*2 * [images[rows // 4 :][: rows // 4 * 2]], lines(columns, 3, 20)),
        "3×, 8 central lines": (images, images, lines(columns, 3, 8)),
        "2× and 6/8 partial Fourier": (images, images, lines(columns, 2, 20) & (np.arange(columns) < 0.75 * columns)),
        "one noisy coil, 2×": (noisy, images, lines(columns, 2, 20)),
    }
    for name, (seen, truth, mask) in variants.items():
        yield Case(
            f"{path.stem}, {name}", centred(np.fft.fft2, seen) * mask[:, None, None], np.linalg.norm(truth, axis=2)
        )


def gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> Any:
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def series_cases(path: Path, rng: np.random.Generator) -> Iterator[Case]:
    images = np.load(path)
    rows, columns, frames = images.shape
    place = np.linspace(-1, 1, rows)[:, None, None] + 1j * np.linspace(-1, 1, columns)[:, None]
    centres = 1.2 * np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)
    maps = np.exp(-(abs(place - centres) ** 2) + 1j * (place * centres.conj()).imag)
    maps /= np.linalg.norm(maps, axis=2, keepdims=True)
    full = centred(np.fft.fft2, images[:, :, None] * maps[..., None])
    interleaved = np.stack([lines(columns, 4, 0, frame) for frame in range(frames)], 1)
    random = lines(columns, columns, 6)[:, None] | (rng.random((columns, frames)) < 0.15)
    for name, mask, noise in (("interleaved 4×, noise 2 %", interleaved, 0.02), ("random, noise 0.5 %", random, 0.005)):
        kspace = full + noise * abs(images).max() * gaussian(full.shape, rng)
        yield Case(f"{path.stem}, {name}", kspace * mask[:, None], abs(images))


def save(base: Path, kspace: Any) -> None:
    sizes = [*kspace.shape[:2], 1, kspace.shape[2], *[1] * (TIME_AXIS - 4), kspace.shape[3]]
    base.with_suffix(".hdr").write_text("# Dimensions\n" + " ".join(map(str, sizes)) + "\n")
    base.with_suffix(".cfl").write_bytes(kspace.astype(np.complex64).tobytes("F"))


def score(folder: Path, truth: Any) -> tuple[float, float]:
    """The PSNR and SSIM, inside the object, of the last image's root sum of squares over its sets."""
    sets = np.fromfile(folder / "image.cfl", np.complex64).reshape((*truth.shape[:2], -1, truth.shape[2]), order="F")
    image, peak, mean = np.linalg.norm(np.nan_to_num(sets), axis=2), truth.max(), truth.mean(2)
    inside = binary_fill_holes(mean > mean.max() / 10)
    similarity: Any = structural_similarity
    likeness = similarity(image.astype(float), truth.astype(float), data_range=peak, channel_axis=2, full=True)[1]
    return float(-10 * np.log10(np.mean(((image - truth)[inside] / peak) ** 2))), float(likeness[inside].mean())


def run(folder: Path, command: str) -> float:
    start = time.perf_counter()
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def calibrate(folder: Path, method: str) -> float:
    if method != "nlinv":
        return run(folder, f"bart {method} mean maps")
    return run(folder, "bart nlinv -i 10 mean first coils") + run(folder, "bart normalize 8 coils maps")


def bart_trials(folder: Path, case: Case) -> Iterator[tuple[float, float, float]]:
    """PSNR, SSIM and seconds at the best power of two for λ, under each kind of maps and each penalty."""
    save(folder / "mean", case.kspace.sum(3, keepdims=True) / np.maximum((case.kspace != 0).sum(3, keepdims=True), 1))
    is_series = case.truth.shape[2] > 1
    has_few_lines = not case.kspace.any((0, 2, 3))[case.truth.shape[1] // 2 - 6 :][:12].all()
    for method in ["nlinv"] if has_few_lines else ["ecalib -m2"] + ["ecalib -m1"] * (not is_series):
        calibration = calibrate(folder, method)
        for penalty in ("-e -b 8 -R L:7:7", f"-R T:{1 << TIME_AXIS}:0") if is_series else ("-e -R W:3:0", "-R T:3:0"):

            @cache
            def trial(octave: int, penalty: str = penalty) -> tuple[float, float, float]:
                seconds = run(
                    folder, f"bart pics -S -i {100 if is_series else 60} {penalty}:{2.0**octave} kspace maps image"
                )
                return *score(folder, case.truth), seconds

            octave = -8
            for step in (1, -1):
                while trial(octave + step)[0] > trial(octave)[0] + 0.01:
                    octave += step
            psnr, ssim, seconds = trial(octave)
            yield psnr, ssim, calibration + seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pursuit", type=Path)
    parser.add_argument("--scan", type=Path, action="append", default=[])
    parser.add_argument("--series", type=Path, action="append", default=[])
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    cases = [case for path in arguments.scan for case in scan_cases(path, rng)]
    cases += [case for path in arguments.series for case in series_cases(path, rng)]
    print("| Case | pursuit | SSIM | BART's best | SSIM | Faster by |\n| --- | --- | --- | --- | --- | --- |")
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "pursuit").symlink_to(arguments.pursuit.resolve())
            save(folder / "kspace", case.kspace)
            seconds = min(run(folder, "./pursuit recon kspace.cfl --out image.cfl") for _ in range(2))
            psnr, ssim = score(folder, case.truth)
            best, their_ssim, their_seconds = max(bart_trials(folder, case))
        figures = f"{psnr:.1f} dB | {ssim:.3f} | {best:.1f} dB | {their_ssim:.3f} | {their_seconds / seconds:.0f}×"
        print(f"| {case.name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
