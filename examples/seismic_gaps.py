"""Fills in the missing traces of a seismic gather.

    python examples/seismic_gaps.py gather.npy --out filled.npy --picture filled.png
    python examples/seismic_gaps.py gather.npy --remove 0.4 --picture trial.png

The gather has one trace in each row, and a missing trace is all zeros or has a NaN. `--remove` hides some more at
random, and measures how well they come back. The picture needs Pillow.

Events that are nearly straight are sparse in frequency and wavenumber. So among the f-k spectra that fit the recorded
traces, we look for the one with the least weighted ℓ1 norm.
"""

import argparse
from pathlib import Path

import numpy as np

import pursuit


def fill(gather: np.ndarray, recorded: np.ndarray, misfit: float) -> tuple[np.ndarray, pursuit.Solution]:
    """The gather with its gaps filled. The spectrum fits the recorded traces to `misfit` of their norm."""
    traces, samples = gather.shape
    # Twice the width, so that an event need not wrap around from the last trace to the first.
    grid = (2 * traces, samples)
    known = np.zeros(grid, bool)
    known[:traces][recorded] = True

    # The forward transform serves as the synthesis, since a spectrum is as sparse as its mirror image.
    A = pursuit.SubsampledFft(grid, known)
    y = gather[recorded].ravel()
    # Gaps leak energy to all wavenumbers, while events keep to the low ones: charge more for the high ones.
    weights = np.broadcast_to(1 + 10 * abs(np.fft.fftfreq(grid[0]))[:, np.newaxis], grid)
    solution = pursuit.solve(A, y, sigma=misfit * np.linalg.norm(y), weights=weights, tol=1e-3)

    estimate = (pursuit.Fft(grid) @ solution.x).real.reshape(grid)[:traces]
    return np.where(recorded[:, np.newaxis], gather, estimate), solution


def draw(path: Path, panels: list[np.ndarray]) -> None:
    """The panels side by side, with time running down, on the grey scale of the first."""
    from PIL import Image

    clip = np.percentile(abs(panels[0][panels[0] != 0]), 99)
    width = max(1, 360 // len(panels[0]))
    grey = [np.repeat(np.clip(panel.T / clip, -1, 1) * 127 + 128, width, axis=1) for panel in panels]
    Image.fromarray(np.hstack([np.pad(panel, ((0, 0), (4, 4))) for panel in grey]).astype(np.uint8)).save(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("gather", type=Path, help="a .npy file of traces by time samples")
    parser.add_argument("--out", type=Path, help="where to save the filled gather, as .npy")
    parser.add_argument("--picture", type=Path, help="a PNG of input and result; with --remove also truth and error")
    parser.add_argument("--remove", type=float, default=0.0, help="the share of the traces to hide")
    parser.add_argument("--misfit", type=float, default=0.1, help="the relative misfit allowed (default 0.1)")
    parser.add_argument("--seed", type=int, default=0, help="chooses the hidden traces")
    args = parser.parse_args()

    gather = np.load(args.gather)
    if gather.ndim != 2 or np.iscomplexobj(gather):
        parser.error(f"{args.gather} must be a real array of traces by time samples, not {gather.dtype} {gather.shape}")
    if not 0 <= args.remove < 1:
        parser.error("--remove must be at least 0 and below 1")
    present = np.isfinite(gather).all(axis=1) & gather.any(axis=1)
    gather = np.where(present[:, np.newaxis], gather, 0)
    hidden = np.random.default_rng(args.seed).permutation(np.flatnonzero(present))[: int(args.remove * present.sum())]
    recorded = present.copy()
    recorded[hidden] = False
    if not recorded.any():
        parser.error(f"{args.gather} has no recorded trace")

    filled, solution = fill(gather, recorded, args.misfit)
    print(f"filled {np.sum(~recorded)} of {len(gather)} traces: {solution.status} after {solution.products} products")
    panels = [gather * recorded[:, np.newaxis], filled]
    if hidden.size:
        ratio = np.linalg.norm(gather[hidden]) / np.linalg.norm((filled - gather)[hidden])
        print(f"signal to error on the hidden traces: {20 * np.log10(ratio):.1f} dB")
        panels += [gather, (filled - gather) * present[:, np.newaxis]]
    if args.out:
        np.save(args.out, filled)
    if args.picture:
        draw(args.picture, panels)


if __name__ == "__main__":
    main()
