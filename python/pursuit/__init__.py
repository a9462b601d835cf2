"""Fast, certified, matrix-free sparse recovery.

`solve` finds sparse solutions of Ax = y and of its noisy forms, `restore` mends pictures, and `recon` turns MRI
k-space into images. `pursuit.spgl1` runs code written for the spgl1 package.
"""

from . import spgl1
from ._native import __version__
from ._operator import Operator, as_operator, hstack, vstack
from ._protocols import OperatorLike
from ._recon import recon
from ._restore import restore
from ._results import ConvergenceWarning, Iteration, Reconstruction, Restoration, Solution
from ._solve import Penalty, path, solve, solve_each
from ._transforms import (
    Convolution,
    Diagonal,
    Fft,
    Gradient,
    Hessian,
    Nufft,
    Radon,
    Restriction,
    SubsampledDct,
    SubsampledFft,
    UndecimatedWavelet,
    WaveletTransform,
)

__all__ = [
    "ConvergenceWarning",
    "Convolution",
    "Diagonal",
    "Fft",
    "Gradient",
    "Hessian",
    "Iteration",
    "Nufft",
    "Operator",
    "OperatorLike",
    "Penalty",
    "Radon",
    "Reconstruction",
    "Restoration",
    "Restriction",
    "Solution",
    "SubsampledDct",
    "SubsampledFft",
    "UndecimatedWavelet",
    "WaveletTransform",
    "__version__",
    "as_operator",
    "hstack",
    "path",
    "recon",
    "restore",
    "solve",
    "solve_each",
    "spgl1",
    "vstack",
]
