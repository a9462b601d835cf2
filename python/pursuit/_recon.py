"""MRI reconstruction."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._arguments import Array, Shape, checked, choice, common_dtype, grid, numeric, real_number
from ._results import ConvergenceWarning, Iteration, Reconstruction, iteration

Penalty = Literal["local", "wavelet", "tv", "low-rank", "time-tv"]


def recon(
    kspace: ArrayLike,
    *,
    axes: str | None = None,
    maps: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    trajectory_unit: Literal["cycles-per-fov", "cycles-per-pixel", "radians"] | None = None,
    shape: Shape | None = None,
    crop: Shape | None = None,
    penalty: Penalty | Sequence[Penalty] | None = None,
    lam: float | None = None,
    noise: float | None = None,
    noise_scan: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    delays: Sequence[float] | None = None,
    field_map: ArrayLike | None = None,
    times: ArrayLike | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[int, int, Iteration], bool | None] | None = None,
    threads: int | None = None,
    warn: bool = True,
) -> Reconstruction:
    """Reconstructs images from k-space: min ½‖Ax − y‖₂² + lam · penalty(x) for each slice.

    Only `kspace` is required. The work is done in single precision, and the image is returned in that of `kspace`.

    Parameters
    ----------
    kspace
        Centred k-space that is 0 where it was not sampled, or the samples along `trajectory`.
    axes
        One letter for each axis: x, y and z for k-space itself (or the list of samples), c for coils, s for slices, t
        for time and e for echoes, as in "cyx". "bart" gives all the arrays BART's axes. By default the coil axis is
        inferred where that is unambiguous, and the result's `notes` say so.
    maps
        Coil sensitivities. By default they are estimated from the centre of k-space.
    mask
        Nonzero where a sample is to be used. It is repeated along the axes that it lacks.
    trajectory, trajectory_unit
        Coordinates along a first or last axis of up to 3 entries, or complex numbers kx + i ky. The default unit is
        cycles per field of view, about ±N/2, as in BART and SigPy.
    shape, crop
        The grid of a non-Cartesian scan, and the size that the finished images are cropped or padded to.
    penalty
        One or several of "local", "wavelet" and "tv", and across frames "low-rank" and "time-tv", for their plain
        minimiser. By default times and echoes are solved together, and texture and partial Fourier are restored.
    lam, noise
        The penalty's weight in the data's units, or the standard deviation of a sample's noise, which it follows from.
        By default the noise is estimated.
    noise_scan, calibration
        Samples of noise alone, with the coils on the k-space's coil axis, to whiten by; and the k-space of a separate
        scan on the same grid, to estimate the maps from.
    delays
        A radial scan's gradient delays xx, yy and xy, in samples. By default they are estimated. Zeros keep the
        trajectory as it is.
    field_map, times
        The off-resonance of each pixel in Hz, and the time in seconds of each sample of a readout, to correct for.
    tol, max_iterations, time_limit
        A frame stops when an iteration changes it by less than `tol` of its norm, or at a limit.
    callback
        Called as callback(frames done, frames in all, iteration). Returning true stops as "interrupted".
    threads, warn
        As for `solve`.
    """
    arguments = checked(recon, locals())
    data, is_bart = numeric(kspace, "kspace"), axes == "bart"
    names: Sequence[Any] = penalty if isinstance(penalty, list | tuple) else [penalty]

    def tensor(value: ArrayLike | None, dtype: DTypeLike, name: str) -> Array | None:
        if value is None:
            return None
        array = numeric(value, name)
        if dtype is np.bool_ and not np.isfinite(array).all():
            raise ValueError(f"{name} has an entry that is NaN or infinite")
        if dtype is np.float32 and np.iscomplexobj(array):
            raise ValueError(f"{name} must be real")
        order: Literal["C", "F"] = "F" if is_bart or array.flags.f_contiguous else "C"
        return np.require(array != 0 if dtype is np.bool_ else array, dtype, [order, "A"])

    if delays is not None and np.shape(delays) != (3,):
        raise ValueError(f"delays must be the three numbers xx, yy and xy, not {delays!r}")
    arguments |= {
        "delays": None if delays is None else [real_number(delay, "delays") for delay in delays],
        "field_map": tensor(field_map, np.float32, "field_map"),
        "times": tensor(times, np.float32, "times"),
        "kspace": tensor(data, np.complex64, "kspace"),
        "maps": tensor(maps, np.complex64, "maps"),
        "mask": tensor(mask, np.bool_, "mask"),
        "noise_scan": tensor(noise_scan, np.complex64, "noise_scan"),
        "calibration": tensor(calibration, np.complex64, "calibration"),
        "trajectory": tensor(trajectory, np.complex64, "trajectory"),
        "penalty": None if penalty is None else [choice(name, "penalty", choices=get_args(Penalty)) for name in names],
        "shape": None if shape is None else grid(shape),
        "crop": None if crop is None else grid(crop, "crop"),
        "callback": None if callback is None else lambda done, frames, row: callback(done, frames, iteration(row)),
    }
    fields = _native.recon(arguments)
    order, maps_shape = fields.pop("order"), fields.pop("maps_shape")
    image = fields["image"].reshape(fields.pop("shape"), order=order)
    fields["maps"] = fields["maps"].reshape(maps_shape, order=order) if maps_shape else None
    fields["image"] = image.astype(common_dtype([data.dtype], is_complex=True), copy=False)
    fields["history"] = [iteration(row) for row in fields["history"]]
    result = Reconstruction(**fields)
    if warn and not result.success:
        warnings.warn(f"the reconstruction ended as {result.status!r}", ConvergenceWarning, stacklevel=2)
    if warn and not result.fits:
        warnings.warn("the model does not fit the data: see the result's notes", ConvergenceWarning, stacklevel=2)
    return result
