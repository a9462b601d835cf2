"""Times one FFT solve from Python and in the command: python benches/overhead.py path/to/pursuit"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pursuit

N, RUNS = 2**20, 9

rng = np.random.default_rng(0)
samples = rng.choice(N, N // 4, replace=False)
x = np.zeros(N, complex)
x[rng.choice(N, N // 40, replace=False)] = rng.normal(size=2 * (N // 40)).view(complex)
A = pursuit.SubsampledFft(N, samples)
y = A @ x

command = [Path(sys.argv[1]).resolve(), "solve", "--transform", "fft", "--shape", str(N)]
command += ["--samples", "samples.npy", "--data", "y.npy", "--out", "x.npy", "--report", "report.json"]
python, rust = [], []
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    np.save(folder / "samples.npy", samples)
    np.save(folder / "y.npy", y)
    for _ in range(RUNS):
        started = time.perf_counter()
        solution = pursuit.solve(A, y)
        python.append(time.perf_counter() - started)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        report = json.loads((folder / "report.json").read_text())
        rust.append(report["seconds"])

print(f"Python, the whole call:   {np.median(python):.3f} s, {solution.products} products, {solution.status}")
print(f"The command, solve alone: {np.median(rust):.3f} s, {report['products']} products, {report['status']}")
