"""The seismic example, and the code in the manual."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from problems import error

ROOT = Path(__file__).parents[2]


def test_seismic_gaps_restores_dipping_events(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    trace, time = np.ogrid[:40, :128]
    phases = [(0.25 * (time - start - dip * trace)) ** 2 for start, dip in [(25, 1.0), (100, -0.7)]]
    gather = sum((1 - 2 * phase) * np.exp(-phase) for phase in phases).astype(np.float32)
    gappy = gather.copy()
    gappy[[5, 6, 17, 30]], gappy[22, 3] = 0, np.nan
    source, out, picture = (tmp_path / name for name in ("in.npy", "out.npy", "out.png"))
    np.save(source, gappy)

    monkeypatch.setattr(sys, "argv", f"seismic_gaps.py --remove 0.2 --out {out} --picture {picture} {source}".split())
    runpy.run_path(str(ROOT / "examples/seismic_gaps.py"), run_name="__main__")
    assert error(np.load(out), gather) < 0.1
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", ["docs/gallery.md", "docs/python.md", "python/README.md"])
def test_the_code_of_a_page_runs(page: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})
