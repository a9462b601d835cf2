"""Draws the time against N from a report of `pursuit bench`, for docs/performance.md.

python benches/plot_scaling.py report.json docs/figures/scaling.svg
"""

import json
import sys
from pathlib import Path

from matplotlib import pyplot


def main() -> None:
    """Writes the plot."""
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    runs = json.loads(Path(sys.argv[1]).read_text())["runs"]
    sizes = [run["n"] for run in runs]
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "pursuit"})
    figure, axes = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")
    axes.loglog(sizes, [run["seconds"] for run in runs], "o-", label="the certified solve")
    axes.loglog(sizes, [run["operator_seconds"] for run in runs], "s--", label="of which inside the operator")
    axes.set_xscale("log", base=2)
    axes.set(xlabel="unknowns N", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(sys.argv[2], metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
