"""The native operators. Each checks its values, and makes its plans, when it is first used."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Dtype, Shape, choice, count, flag, flat, grid, numeric, real_number, sample_indices
from ._native import Native
from ._operator import Operator, on_parts

BOUNDARIES = ("periodic", "zero", "reflect")
WAVELETS = ("haar", *(f"db{moments}" for moments in range(1, 11)))


class Diagonal(Operator):
    """y = entries * x, for entries of any shape."""

    _is_diagonal = True

    def __init__(self, entries: ArrayLike) -> None:
        self._entries = np.atleast_1d(numeric(entries, "entries")).copy()
        super().__init__("diagonal", [], self._entries.shape, self._entries.shape, dtypes=[self._entries.dtype])

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        return [flat(self._entries, dtype, "entries")]


class Convolution(Operator):
    """`scipy.ndimage.convolve(x, kernel)` on a grid of `shape`, by direct sums or by FFT as is faster.

    `boundary` is "periodic", "zero" or "reflect", for SciPy's modes "wrap", "constant" and "reflect".
    """

    def __init__(self, shape: Shape, kernel: ArrayLike, boundary: str = "periodic") -> None:
        sizes, self._kernel = grid(shape), numeric(kernel, "kernel").copy()
        if self._kernel.ndim != len(sizes) or self._kernel.size == 0:
            raise ValueError(f"the kernel has shape {self._kernel.shape}, and needs as many axes as the grid {sizes}")
        arguments = [choice(boundary, "boundary", BOUNDARIES)]
        super().__init__("convolution", arguments, sizes, sizes, dtypes=[self._kernel.dtype])

    def _native_arguments(self, dtype: Dtype) -> Sequence[object]:
        return self.input_shape, flat(self._kernel, dtype, "kernel"), self._kernel.shape, *self._arguments


class Restriction(Operator):
    """y = x[samples], on a grid of `shape`.

    `samples` is a list of indices into the flattened grid, in any order, a boolean mask of the grid, an array with the
    coordinates of one sample in each row, or the tuple of `np.nonzero`.
    """

    def __init__(self, shape: Shape, samples: ArrayLike) -> None:
        sizes = grid(shape)
        indices = sample_indices(samples, sizes)
        super().__init__("restriction", [math.prod(sizes), indices], indices.shape, sizes)


class Fft(Operator):
    """`np.fft.fftn(x, axes=axes, norm="ortho")`. If `centered`, the origin is at n // 2 in both domains."""

    def __init__(self, shape: Shape, *, axes: Sequence[int] | None = None, centered: bool = False) -> None:
        sizes = grid(shape)
        rank = len(sizes)
        along = [count(axis, "an axis", -rank, rank - 1) % rank for axis in (range(rank) if axes is None else axes)]
        super().__init__("fft", [sizes, along, flag(centered, "centered")], sizes, sizes, is_complex=True)


class SubsampledFft(Operator):
    """`Restriction(shape, samples) @ Fft(shape, centered=centered)`, and much faster in a solve."""

    def __init__(self, shape: Shape, samples: ArrayLike, *, centered: bool = False) -> None:
        sizes = grid(shape)
        indices = sample_indices(samples, sizes)
        super().__init__(
            "subsampled_fft", [sizes, indices, flag(centered, "centered")], indices.shape, sizes, is_complex=True
        )


class SubsampledDct(Operator):
    """Samples of `scipy.fft.dctn(x, norm="ortho")`. `samples` is as for `Restriction`."""

    def __init__(self, shape: Shape, samples: ArrayLike) -> None:
        sizes = grid(shape)
        indices = sample_indices(samples, sizes)
        super().__init__("subsampled_dct", [sizes, indices], indices.shape, sizes)


class Nufft(Operator):
    """The centred, unitary DFT on 1 to 3 axes, at any `points`, with a relative error of `tol`.

    The last axis of `points` has a coordinate for each axis of `shape`, in cycles per field of view: an axis of size n
    spans ±n/2. `tol` goes down to 1e-6 in single precision and 1e-13 in double.
    """

    def __init__(self, shape: Shape, points: ArrayLike, *, tol: float = 1e-6) -> None:
        sizes, array = grid(shape), numeric(points, "points")
        if len(sizes) == 1 and array.ndim == 1:
            array = array[:, np.newaxis]
        if array.ndim < 2 or array.shape[-1] != len(sizes):
            raise ValueError(f"points has shape {array.shape}: its last axis must hold {len(sizes)} coordinates")
        arguments = [sizes, flat(array, np.float64, "points").copy(), real_number(tol, "tol")]
        super().__init__("nufft", arguments, array.shape[:-1], sizes, is_complex=True)


class Radon(Operator):
    """Parallel-beam projections of a `size` × `size` image, one row for each of the `angles`, which are in degrees.

    The geometry is that of `skimage.transform.radon(circle=True)`, whose result is the transpose. The adjoint is exact.
    """

    def __init__(self, size: int, angles: ArrayLike) -> None:
        size, degrees = count(size, "size", 1), flat(angles, np.float64, "angles").tolist()
        super().__init__("radon", [size, degrees], (len(degrees), size), (size, size))

    def _native(self, dtype: Dtype) -> Native:
        return on_parts(self)._native(dtype) if dtype.kind == "c" else super()._native(dtype)


class WaveletTransform(Operator):
    """Orthonormal, periodic wavelet coefficients, in the array's own shape. `.H` is the synthesis.

    `wavelet` is "haar" or "db1" to "db10". Any shape will do.
    """

    def __init__(self, shape: Shape, wavelet: str = "db4", levels: int = 4) -> None:
        sizes = grid(shape)
        super().__init__(
            "wavelet", [sizes, choice(wavelet, "wavelet", WAVELETS), count(levels, "levels")], sizes, sizes
        )


class UndecimatedWavelet(Operator):
    """Wavelet bands at every shift, finest first, for the analysis form.

    The bands are the details, each level weighing `falloff` times the finer one. With `falloff=None` they are unscaled
    and the approximation follows them, so that D*D = I.
    """

    def __init__(self, shape: Shape, wavelet: str = "db2", levels: int = 3, *, falloff: float | None = 0.5) -> None:
        sizes, levels = grid(shape), count(levels, "levels", 1)
        bands = levels * (2 ** _long_axes(sizes) - 1) + (falloff is None)
        arguments = [sizes, choice(wavelet, "wavelet", WAVELETS), levels, real_number(falloff, "falloff")]
        super().__init__("undecimated_wavelet", arguments, (bands, *sizes), sizes)


class Gradient(Operator):
    """Forward differences, in one band for each axis longer than 1, with 0 at the axis's end.

    As the `analysis` of a solve it gives isotropic total variation, or with `bands=1` the anisotropic one.
    """

    def __init__(self, shape: Shape) -> None:
        sizes = grid(shape)
        self._bands = _long_axes(sizes)
        super().__init__("gradient", [sizes], (self._bands, *sizes), sizes)


class Hessian(Operator):
    """Second differences with reflecting boundaries, in one band for each pair of axes longer than 1.

    As the `analysis` of a solve it gives total variation of the second order, which keeps smooth shading.
    """

    def __init__(self, shape: Shape) -> None:
        sizes = grid(shape)
        self._bands = math.comb(_long_axes(sizes) + 1, 2)
        super().__init__("hessian", [sizes], (self._bands, *sizes), sizes)


def _long_axes(sizes: Sequence[int]) -> int:
    return sum(size > 1 for size in sizes)
