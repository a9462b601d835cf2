"""Checks and conversions of what callers pass."""

import functools
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Dtype: TypeAlias = np.dtype[Any]
Shape: TypeAlias = int | Sequence[int]

MAX_THREADS = 1024


def common_dtype(dtypes: Iterable[Dtype], *, is_complex: bool = False) -> Dtype:
    """Complex if any type is, and single precision only if all the floating ones are."""
    inexact = [dtype for dtype in dtypes if dtype.kind in "fc"]
    is_single = bool(inexact) and all(np.finfo(dtype).bits <= 32 for dtype in inexact)
    if is_complex or any(dtype.kind == "c" for dtype in inexact):
        return np.dtype(np.complex64 if is_single else np.complex128)
    return np.dtype(np.float32 if is_single else np.float64)


def numeric(value: ArrayLike, name: str) -> Array:
    """An array of numbers, with no copy of one that already is."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them in or leave them out")
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}")
    return array


def flat(value: ArrayLike, dtype: DTypeLike, name: str) -> Array:
    """A contiguous vector in C order. It is a view where the type and the layout allow."""
    array = numeric(value, name)
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise TypeError(f"{name} is complex, and must be real here")
    return np.require(array, dtype, ["C", "A"]).reshape(-1)


def whole_numbers(value: ArrayLike, name: str) -> Array:
    """Indices or labels, in their own shape."""
    array = numeric(value, name)
    if array.dtype.kind in "bc":
        raise TypeError(f"{name} must be whole numbers, not {array.dtype}")
    is_valid = (array >= 0) & (array < 2**63)
    if array.dtype.kind == "f":
        is_valid &= array == np.floor(array)
    if not is_valid.all():
        raise ValueError(f"{name} must be whole numbers from 0, and one is {array[~is_valid].flat[0]}")
    return array.astype(np.uintp, order="C")


def count(value: Any, name: str, least: int = 0, most: int = 2**63 - 1) -> int:
    """An integer in a range. A float such as 1e4 will do."""
    try:
        whole = int(value) if isinstance(value, float) and value % 1 == 0 else operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= whole <= most:
        raise ValueError(
            f"{name} is {whole}: it must be " + (f"at least {least}" if whole < least else f"at most {most}")
        )
    return whole


def real_number(value: float | None, name: str) -> float | None:
    """A float, or None for None. The solver checks its range."""
    if value is None:
        return None
    if not isinstance(np.asarray(value)[()], numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def flag(value: object, name: str) -> bool:
    """True or false. Any text would count as true, "no" included, so only booleans, 0 and 1 will do."""
    if isinstance(value, str) or np.ndim(value) != 0 or value not in (0, 1):  # type: ignore[arg-type]
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: str, name: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}: it must be one of {', '.join(map(repr, choices))}")
    return value


def grid(shape: Shape, name: str = "shape") -> tuple[int, ...]:
    sizes: Iterable[Any] = shape if isinstance(shape, Iterable) else [shape]
    checked = tuple(count(size, f"a size in {name}", 1) for size in sizes)
    if not checked:
        raise ValueError(f"{name} needs at least one axis")
    count(math.prod(checked), f"the number of points of {name}")
    return checked


def sample_indices(samples: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Flat C-order indices, from those, a mask, rows of coordinates, or the tuple that `np.nonzero` gives."""
    array = numeric(samples, "samples")
    if array.dtype.kind == "b":
        if array.shape not in (shape, (math.prod(shape),)):
            raise ValueError(f"the mask has shape {array.shape} and the grid has shape {shape}")
        return np.flatnonzero(array).astype(np.uintp)
    array = whole_numbers(array.T if isinstance(samples, tuple) else array, "samples")
    if array.ndim == 1:
        if array.max(initial=0) >= math.prod(shape):
            raise ValueError(f"the sample {array.max()} is outside the grid of shape {shape}: indices start at 0")
        return array
    if array.ndim != 2 or array.shape[1] != len(shape):
        raise ValueError(
            f"samples has shape {array.shape}: give flat indices, rows of {len(shape)} coordinates, "
            f"or a boolean mask of shape {shape}"
        )
    outside = (array >= shape).any(axis=1)
    if outside.any():
        raise ValueError(f"the sample at {tuple(array[outside][0].tolist())} is outside the grid of shape {shape}")
    return np.asarray(np.ravel_multi_index(tuple(array.T.astype(np.intp)), shape), np.uintp)


def checked(function: Callable[..., object], values: Mapping[str, Any]) -> dict[str, Any]:
    """The `values` of a call to `function`, with each number, flag and name checked against its annotation."""
    arguments = dict(values)
    for name, check in _checks(function).items():
        if arguments[name] is not None:
            arguments[name] = check(arguments[name], name)
    return arguments


@functools.cache
def _checks(function: Callable[..., object]) -> dict[str, Callable[[Any, str], object]]:
    plain: dict[object, Callable[[Any, str], object]] = {float: real_number, int: count, bool: flag}
    checks: dict[str, Callable[[Any, str], object]] = {}
    for name, annotation in function.__annotations__.items():
        options = get_args(annotation)
        kind = options[0] if options[1:] == (type(None),) else annotation
        if get_origin(kind) is Literal:
            checks[name] = functools.partial(choice, choices=get_args(kind))
        elif kind in (float, int, bool):
            checks[name] = plain[kind]
    return {**checks, "threads": functools.partial(count, least=1, most=MAX_THREADS)}
