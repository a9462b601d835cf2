"""Races `pursuit.restore`, untuned, against tuned scikit-image. Prints the table of docs/restore.md."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.ndimage
import skimage
from numpy.typing import NDArray

import pursuit

Picture = NDArray[Any]
# The peer's Wiener filter wraps around, so the edge is left out of the score.
INSIDE = np.s_[24:-24, 24:-24]


def psnr(picture: Picture, truth: Picture) -> float:
    return float(-10 * np.log10(np.mean((picture - truth)[INSIDE] ** 2)))


def timed(work: Callable[[], Picture]) -> tuple[Picture, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def race(name: str, truth: Picture, psf: Picture | None, noise: float) -> None:
    data = truth if psf is None else scipy.ndimage.convolve(truth, psf)
    data = data + noise * np.random.default_rng(0).normal(size=truth.shape)
    ours, seconds = min((timed(lambda: pursuit.restore(data, psf).image) for _ in range(3)), key=lambda run: run[1])
    if psf is None:
        peer, attempt = "Total variation", partial(skimage.restoration.denoise_tv_chambolle, data)
    else:
        peer, attempt = "Wiener", partial(skimage.restoration.wiener, data, psf)
    best = max(psnr(attempt(weight), truth) for weight in np.geomspace(1e-4, 1, 25))
    figures = f"{psnr(data, truth):.1f} dB | {psnr(ours, truth):.1f} dB | {seconds:.2f} s | {peer}, {best:.1f} dB"
    print(f"| {name} | {figures} |")


def main() -> None:
    camera, bell = skimage.data.camera() / 255, np.exp(-0.5 * (np.arange(-7, 8) / 1.6) ** 2)
    disc = skimage.morphology.disk(4).astype(float)
    print("| Damage | Data | pursuit | Time | scikit-image's best |\n| --- | --- | --- | --- | --- |")
    race("Gaussian blur of 1.6 pixels, noise 0.5 %", camera, np.outer(bell, bell) / bell.sum() ** 2, 0.005)
    race("Out of focus by 4 pixels, noise 0.5 %", camera, disc / disc.sum(), 0.005)
    race("Noise 6 %", camera, None, 0.06)


if __name__ == "__main__":
    main()
