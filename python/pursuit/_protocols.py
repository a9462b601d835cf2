"""What may stand for an operator."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from ._arguments import Array


class Products(Protocol):
    """A SciPy or PyLops `LinearOperator`, or anything like one. Without a `dtype`, a product shows its type."""

    @property
    def shape(self) -> Sequence[int]: ...
    def matvec(self, x: Array, /) -> ArrayLike: ...
    def rmatvec(self, y: Array, /) -> ArrayLike: ...


class Linop(Protocol):
    """A SigPy linop."""

    @property
    def ishape(self) -> Sequence[int]: ...
    @property
    def oshape(self) -> Sequence[int]: ...
    @property
    def H(self) -> "Linop": ...
    def apply(self, x: Array, /) -> ArrayLike: ...


class SparseMatrix(Protocol):
    """A SciPy sparse matrix or array."""

    @property
    def shape(self) -> Sequence[int]: ...
    def tocsc(self) -> object: ...


OperatorLike: TypeAlias = ArrayLike | SparseMatrix | Products | Linop
