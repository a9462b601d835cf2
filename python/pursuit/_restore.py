"""Restoring pictures."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._arguments import Array, checked, flat
from ._results import ConvergenceWarning, Restoration


def restore(
    image: ArrayLike,
    psf: ArrayLike | str | None = None,
    *,
    mask: ArrayLike | None = None,
    angles: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    colour: bool | None = None,
    ceiling: float | None = None,
    loss: Literal["squares", "poisson", "absolute"] | None = None,
    lam: float | None = None,
    strength: float | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    warn: bool = True,
) -> Restoration:
    """Deblurs, denoises and fills in a picture, a stack or a signal, or reconstructs it from a sinogram.

    Only `image` is required: the kind of noise and λ come from the data.

    Parameters
    ----------
    image
        Real values in any unit, with any channels last. A NaN or a masked entry is an unknown pixel.
    psf
        The blur: an array about the index k // 2 on each axis, "gaussian:WIDTH" or "disc:RADIUS". It is scaled to sum
        to 1. With the channels as a last axis it is one PSF for each.
    mask
        Zero where a pixel is unknown.
    angles
        Takes `image` as a sinogram of views × detectors, or a stack of them, with these angles in degrees. The geometry
        is that of `Radon`.
    spacing
        The distance between neighbours along each axis of space. By default that of planes comes from the data.
    colour
        Whether the last axis holds channels. By default it does if it is at least the third, and has 2 to 4 entries.
    ceiling
        The largest value that the image may have, such as a photograph's white.
    loss, lam, strength
        The loss and the penalty's weight, in place of those that are found; and a factor on that weight.
    tol
        Go on until this relative gap is proven. By default the work ends when the image has settled.
    max_iterations, time_limit, threads, warn
        As for `solve`.
    """
    arguments = checked(restore, locals())

    def array(value: ArrayLike | None, dtype: DTypeLike, name: str) -> Array | None:
        return None if value is None else flat(value, dtype, name).reshape(np.shape(value))

    if isinstance(image, np.ma.MaskedArray):
        image = np.where(np.ma.getmaskarray(image), np.nan, image.data)
    known = array(mask, np.float32, "mask")
    arguments |= {
        "image": array(image, np.float32, "image"),
        "taps": None if isinstance(psf, str) else array(psf, np.float64, "psf"),
        "mask": None if known is None else abs(known) > 0,
        "angles": None if angles is None else flat(angles, np.float64, "angles").tolist(),
        "spacing": None if spacing is None else flat(spacing, np.float64, "spacing").tolist(),
    }
    fields = _native.restore(arguments)
    fields["image"] = fields["image"].reshape(fields.pop("shape"))
    result = Restoration(**fields)
    if warn and not result.success:
        warnings.warn(f"the restoration ended as {result.status!r}", ConvergenceWarning, stacklevel=2)
    if warn and not result.fits:
        warnings.warn(result.notes[-1].removeprefix("warning: "), ConvergenceWarning, stacklevel=2)
    return result
