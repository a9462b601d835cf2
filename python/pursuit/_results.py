"""What `solve`, `restore` and `recon` return."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from ._arguments import Array

Status: TypeAlias = Literal[
    "optimal", "converged", "infeasible", "iteration_limit", "time_limit", "stalled", "interrupted", "failed"
]
SUCCESSES = ("optimal", "converged")


class ConvergenceWarning(UserWarning):
    """A solve stopped early. Its result holds the best iterate, and a status that says why."""


class _Figures(NamedTuple):
    epsilon: float
    """The smoothing parameter that it ends on."""
    system: Literal["full", "reduced"]
    """The linear system that it solved."""
    objective: float
    smoothed_objective: float
    error: float
    """The larger of the relative gap and infeasibility, as far as known. In `recon`, the image's relative change."""
    active: int
    """The size of the active set."""
    cg_steps: int
    products: int
    """The products of the solve so far."""


class Iteration(_Figures):
    """One outer iteration, as a named tuple. Its numbers are running estimates."""

    phase = "unknown"
    """The part of the method that took it, such as "first_order" or "interior". It is not a member of the tuple."""


def iteration(row: tuple[tuple[Any, ...], str]) -> Iteration:
    """From the native module's figures and phase."""
    step = tuple.__new__(Iteration, row[0])
    step.phase = row[1]
    return step


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer of `solve`, with the certificate that proves how good it is."""

    x: Array = field(repr=False)
    """The minimiser, or the best iterate if the solve stopped early."""
    dual: Array = field(repr=False)
    """The certificate z, in the shape of y. `lower_bound` follows from it alone."""
    status: Status
    """"optimal" only if the gap and the infeasibility, recomputed from `x` and `dual`, are within the tolerance."""
    objective: float
    """The objective at `x`. With `tau` it is the residual."""
    lower_bound: float
    """No feasible point has an objective below this."""
    gap: float
    """(objective − lower_bound) / objective."""
    residual: float
    """‖Ax − y‖₂, with each square times its entry of `data_weights`."""
    infeasibility: float
    """How far `x` is outside the constraint, relative to the constraint's size."""
    lam: float
    """The λ at which the Lasso has this minimiser. It is 0 for basis pursuit."""
    iterations: int
    products: int
    """Every application of A and of A*."""
    seconds: float
    operator_seconds: float
    """The part of `seconds` spent inside the operator."""
    history: list[Iteration] = field(repr=False)
    subgradient: Array | None = field(repr=False)
    """In the analysis form, the u with A*z = D*u that shows z to be feasible: that of each penalty in turn."""
    error: Exception | None = None
    """Why a column of `solve_each` has the status "failed". Its vectors and figures are then NaN."""
    notes: list[str] = field(default_factory=list)
    """Warnings, such as that the last checkpoint could not be written."""
    intercept: complex = 0.0
    """The constant that is added to Ax under `intercept=True`. It is a float for a real problem."""

    @property
    def success(self) -> bool:
        """Whether the status is "optimal" or "converged"."""
        return self.status in SUCCESSES


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The images of `recon`, and how they came about."""

    image: Array = field(repr=False)
    """The complex images in the data's units, with the k-space's axes less the coils."""
    status: Status
    """"converged", or else why a frame stopped early."""
    lam: float
    """The λ used, in the data's units. Passing it back repeats the run."""
    noise: float
    """The standard deviation of a sample's noise, as given or estimated."""
    sampled_fraction: float
    coils: int
    frames: int
    """The number of separate images: slices, times and echoes."""
    residual: float
    iterations: int
    products: int
    seconds: float
    history: list[Iteration] = field(repr=False)
    """The iterations of the strongest frame."""
    notes: list[str]
    """What was inferred, or looks wrong."""
    maps: Array | None = field(default=None, repr=False)
    """The coil maps, if they were estimated. A second set is on a new first axis, or on axis 4 of BART's."""
    fits: bool = True
    """Whether the model explains the data. If not, a warning among the `notes` says how it fails."""
    misfit: float = 0.0
    """The largest ratio of a frame's residual to its noise."""
    delays: tuple[float, float, float] | None = None
    """The gradient delays xx, yy and xy that a radial scan was corrected for, in samples."""

    @property
    def success(self) -> bool:
        """Whether every frame ran to its end."""
        return self.status in SUCCESSES


@dataclass(frozen=True, eq=False)
class Restoration:
    """The image of `restore`, and what was found on the way."""

    image: Array = field(repr=False)
    """In single precision, with the shape and the units of the data. From a sinogram it is detectors × detectors."""
    status: Status
    """"converged" once the image has settled, or "optimal" if `tol` was asked for and proven."""
    loss: Literal["squares", "poisson", "absolute"]
    lam: float
    """The λ used. Passing it back with `loss` repeats the run."""
    noise: float
    """The standard deviation of the noise. For counts it is that at a typical brightness."""
    misfit: float
    """The residual's size over that of the noise."""
    fits: bool
    """False if the image cannot be trusted, as under a wrong PSF. `notes` says why."""
    left_out: float
    """The share of the data that was left out: unknown pixels, dead ones and impulses."""
    gap: float | None
    """The relative gap that was proven, if `tol` was given."""
    iterations: int
    seconds: float
    notes: list[str]
    """What was assumed, or looks wrong."""

    @property
    def success(self) -> bool:
        """Whether it ran to its end."""
        return self.status in SUCCESSES
