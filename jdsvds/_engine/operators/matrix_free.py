"""Products computed by the caller's code, which is trusted with nothing."""

import math
from copy import copy
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import (
    Array,
    column_lengths,
    in_double,
    in_single,
    is_single,
    length,
)
from ..resources import Resources
from .probes import ProbedProducts

# Dense products of fewer entries than this gain little from threads, and an
# operator of this shape is more often sparse than dense.
HEAVY_OPERATOR_ENTRIES = 1 << 20
# ``norm(A x)^2`` and ``<x, A^H A x>`` cannot differ by this share through noise.
CONTRADICTION = 0.1

# An operator's own block is taken to cost what SciPy's sparse ones do: so many single
# products, and this share of one for each column.
BLOCK_PRODUCTS = 3
BLOCK_SHARE = 0.2

MATRIX_KINDS = "MatrixLinearOperator", "_AdjointMatrixOperator"
SCIPYS_KINDS = {
    *MATRIX_KINDS,
    *(f"_{x}LinearOperator" for x in ("Custom", "Sum", "Product", "Scaled")),
    *(f"_{x}LinearOperator" for x in ("Adjoint", "Transposed")),
}
PRODUCTS = {f"{x}{y}" for x in ("", "r", "_", "_r") for y in ("matvec", "matmat")}

NO_ADJOINT = (
    "A has no rmatvec, and singular values need products with the adjoint. "
    "Pass rmatvec to LinearOperator, or define _rmatvec or _adjoint."
)


def scipys_kind(operator: Any) -> str | None:
    """Name the class of an operator that SciPy has put together, and nobody changed.

    Its ``args`` are its parts, but a matrix is its ``A``. A kind that a later SciPy
    renames only loses speed.
    """
    kind = type(operator)
    is_scipys = kind.__module__.startswith("scipy.") and kind.__name__ in SCIPYS_KINDS
    return kind.__name__ if is_scipys and PRODUCTS.isdisjoint(vars(operator)) else None


def _has_own(operator: Any, method: str) -> bool:
    """Tell whether an operator has a block product that is not SciPy's default.

    That default returns identical columns if ``matvec`` reuses its output buffer.
    """
    kind = scipys_kind(operator)
    if kind == "_CustomLinearOperator":
        return getattr(operator, f"{kind}__{method}_impl", None) is not None
    if kind in MATRIX_KINDS:
        return True
    if kind is not None:
        parts = [part for part in operator.args if not np.isscalar(part)]
        return all(_has_own(x, name) for x in parts for name in ("matmat", "rmatmat"))
    own, default = (getattr(x, f"_{method}") for x in (type(operator), LinearOperator))
    return own is not default and not str(own.__module__).startswith("scipy.")


class MatrixFreeProducts(ProbedProducts):
    """A ``LinearOperator``, or its transpose if it is wide."""

    is_opaque = True
    _in_double: "MatrixFreeProducts | None" = None

    def __init__(self, operator: Any, resources: Resources) -> None:
        self._operator, self.resources = operator, resources
        self.dtype = in_double(operator.dtype)
        single = is_single(operator.dtype)
        self._its_dtype = in_single(self.dtype) if single else self.dtype
        self._is_wide = operator.shape[0] < operator.shape[1]
        self._is_heavy = math.prod(operator.shape) >= HEAVY_OPERATOR_ENTRIES
        self._takes_blocks = {
            "matvec": _has_own(operator, "matmat"),
            "rmatvec": _has_own(operator, "rmatmat"),
        }
        self.has_blocks = all(self._takes_blocks.values())
        self.shape = int(max(operator.shape)), int(min(operator.shape))
        costs = resources.costs
        self.gram_seconds = 4 * costs.call + costs.operator_row * sum(self.shape)
        self.probe(single)

    def in_single(self) -> "MatrixFreeProducts | None":
        if not (self.has_blocks and is_single(self._its_dtype) and self.scale == 1):
            return None
        twin = copy(self)
        twin.dtype, twin._in_double, twin.reduction = self._its_dtype, self, None
        return twin

    def in_double(self) -> "MatrixFreeProducts":
        return self._in_double or self

    def block_seconds(self, width: int) -> float:
        own = BLOCK_PRODUCTS + BLOCK_SHARE * width if self.has_blocks else width
        return min(own, width) * self.gram_seconds

    def forward(self, x: Array) -> Array:
        return self._multiply(
            "rmatvec" if self._is_wide else "matvec", x, self.shape[0]
        )

    def adjoint(self, y: Array) -> Array:
        return self._multiply(
            "matvec" if self._is_wide else "rmatvec", y, self.shape[1]
        )

    def gram(self, x: Array) -> Array:
        return self.gram_with_image(x)[0]

    def gram_with_image(self, x: Array) -> tuple[Array, Array]:
        if self._is_heavy:
            return self.resources.pool.with_blas(self._checked_gram, x)
        return self._checked_gram(x)

    def _checked_gram(self, x: Array) -> tuple[Array, Array]:
        image = self.forward(x)
        back = self.adjoint(image)
        if x.ndim == 1:
            direct, through = length(image) ** 2, float(np.vdot(x, back).real)
        else:
            direct = (column_lengths(image) ** 2).sum()
            through = np.einsum("ij,ij->", x.conj(), back).real
        # A lost product agrees with its adjoint, and would end a run as if exhausted.
        if not direct and self.norm_bound and x.any() and self.forward(x).any():
            raise ValueError(
                "A returned zero for a vector, and then something else. "
                "Its products must be linear and repeatable."
            )
        if abs(direct - through) > CONTRADICTION * direct:
            rounding = self.noise * self.norm_bound * math.sqrt(direct)
            if abs(direct - through) > rounding * np.linalg.norm(x):
                raise ValueError(
                    "A's products contradict each other in mid-run: norm(A x)**2 is "
                    "not <x, A^H A x>. They must be linear and repeatable."
                )
        return back, image

    def _multiply(self, method: str, x: Array, rows: int) -> Array:
        if x.ndim == 2 and not (self._takes_blocks[method] and x.shape[1] > 1):
            block = np.empty((rows, x.shape[1]), self.dtype, order="F")
            for index, column in enumerate(x.T):
                block[:, index] = self._multiply(method, column, rows)
            return block
        # Copies on the way in and out: it may overwrite or keep either array.
        given = (x.conj() if self._is_wide else x).astype(self._its_dtype)
        name = method if x.ndim == 1 else method.replace("vec", "mat")
        image = self._call(name, given, rows)
        if image.size * len(x) != rows * x.size:
            raise ValueError(_wrong_shape(method, rows, f"it has shape {image.shape}"))
        if image.dtype.kind == "c" and self.dtype.kind != "c":
            raise ValueError(
                f"A has dtype {self._its_dtype} but returned complex values. "
                "Give the operator a complex dtype."
            )
        image = np.array(image, self.dtype).reshape(rows, *x.shape[1:])
        return self.checked(image.conj() if self._is_wide else image, x)

    def _call(self, method: str, x: Array, rows: int) -> Array:
        multiply = getattr(self._operator, method)
        try:
            if self._is_heavy:
                return np.asarray(self.resources.pool.with_blas(multiply, x))
            return np.asarray(multiply(x))
        except NotImplementedError as error:
            if method.startswith("r"):
                raise NotImplementedError(NO_ADJOINT) from error
            raise
        except ValueError as error:
            if "reshape" not in str(error):
                raise
            raise ValueError(_wrong_shape(method, rows, str(error))) from error


def _wrong_shape(method: str, rows: int, detail: str) -> str:
    return (
        f"A.{method} returned the wrong shape: it must return {rows} entries "
        f"({detail}). Check the operator's shape, and that matvec and rmatvec "
        "are not swapped."
    )
