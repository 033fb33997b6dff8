"""Products computed by the caller's code, which is trusted with nothing."""

import math
from typing import Any

import numpy as np

from .arrays import EPS, SINGLE_EPS, Array, length, random_block
from .products import CALL_SECONDS, THREADED_ENTRIES, Products
from .threads import Team

# An operator's cost is unknown; this is that of a few nonzeros in each row.
GUESSED_ROW_SECONDS = 5e-9
# Products that disagree by more than this are wrong, not merely rounded.
GREATEST_NOISE = 1e-4
# Dense products of fewer entries than this gain little from threads, and an
# operator of this shape is more often sparse than dense.
HEAVY_OPERATOR_ENTRIES = 2 * THREADED_ENTRIES

NO_ADJOINT = (
    "A has no rmatvec, and singular values need products with the adjoint. "
    "Pass rmatvec to LinearOperator, or define _rmatvec or _adjoint."
)


class ForeignProducts(Products):
    """A ``LinearOperator``, or its transpose if it is wide.

    Blocks go through it a column at a time: SciPy's default ``matmat`` returns
    identical columns if ``matvec`` reuses its output buffer.
    """

    def __init__(self, operator: Any, dtype: np.dtype[Any], team: Team) -> None:
        self._operator, self._team = operator, team
        self._its_dtype = dtype
        self._wide = operator.shape[0] < operator.shape[1]
        self._heavy = team.size > 1 and (
            math.prod(operator.shape) >= HEAVY_OPERATOR_ENTRIES
        )
        self.shape = int(max(operator.shape)), int(min(operator.shape))
        self.dtype = np.result_type(dtype, np.float64)
        self.gram_seconds = 4 * CALL_SECONDS + GUESSED_ROW_SECONDS * sum(self.shape)
        self.scale = 1.0

    def forward(self, x: Array) -> Array:
        return self._guarded(self._forward, x, self.shape[0])

    def adjoint(self, y: Array) -> Array:
        return self._guarded(self._adjoint, y, self.shape[1])

    def gram(self, x: Array) -> Array:
        return self._guarded(self._gram, x, self.shape[1])

    def _forward(self, x: Array) -> Array:
        return self._apply("rmatvec" if self._wide else "matvec", x, self.shape[0])

    def _adjoint(self, y: Array) -> Array:
        return self._apply("matvec" if self._wide else "rmatvec", y, self.shape[1])

    def _gram(self, x: Array) -> Array:
        return self._adjoint(self._forward(x))

    def _guarded(self, multiply: Any, x: Array, rows: int) -> Array:
        if x.ndim == 2:
            block = np.empty((rows, x.shape[1]), self.dtype, order="F")
            for index, column in enumerate(x.T):
                block[:, index] = self._guarded(multiply, column, rows)
            return block
        # Copies on the way in and out: it may overwrite or keep either array.
        x = x.astype(self._its_dtype)
        image = self._team.with_blas(multiply, x) if self._heavy else multiply(x)
        if image.dtype.kind == "c" and self.dtype.kind != "c":
            raise ValueError(
                f"A has dtype {self._its_dtype} but returned complex values. "
                "Give the operator a complex dtype."
            )
        return require_finite(np.array(image, self.dtype))

    def _apply(self, method: str, x: Array, rows: int) -> Array:
        x = np.asarray(x.conj() if self._wide else x, self._its_dtype)
        try:
            image = np.asarray(getattr(self._operator, method)(x))
        except NotImplementedError as error:
            if method == "rmatvec":
                raise NotImplementedError(NO_ADJOINT) from error
            raise
        except ValueError as error:
            if "reshape" not in str(error):
                raise
            raise ValueError(_wrong_shape(method, rows, str(error))) from error
        if image.size != rows:
            raise ValueError(_wrong_shape(method, rows, f"it has {image.size}"))
        image = image.reshape(rows) if self.scale == 1 else image.ravel() * self.scale
        return image.conj() if self._wide else image


def _wrong_shape(method: str, rows: int, detail: str) -> str:
    return (
        f"A.{method} returned the wrong shape: it must return {rows} entries "
        f"({detail}). Check the operator's shape, and that matvec and rmatvec "
        "are not swapped."
    )


def require_finite(image: Array) -> Array:
    if not np.isfinite(image).all():
        raise ValueError(
            "A returned NaN or infinity for a finite vector. "
            "Check the operator and the data behind it."
        )
    return image


PROBE_PRODUCTS = 5


def measure_noise(products: Products, x: Array, images: Array, single: bool) -> float:
    """Return the relative error of the products, and refuse a false adjoint.

    ``x`` holds two random columns and ``images`` their products.
    """
    size = length(images.ravel()) / math.sqrt(2)
    mixed = products.forward(x[:, 0] + x[:, 1] / 3)
    nonlinear = length(mixed - images[:, 0] - images[:, 1] / 3)
    rows = len(images)
    y = random_block(np.random.default_rng(1), images.shape, products.dtype)
    back = products.adjoint(y)
    direct, through_adjoint = y.conj().T @ images, back.conj().T @ x
    # For Gaussian y, an inner product is about as large as the other vector.
    size = max(size, float(np.abs(through_adjoint).max()) / math.sqrt(rows))
    if size == 0:
        return EPS
    if nonlinear > GREATEST_NOISE * size:
        raise ValueError(
            f"A is not linear: A(x + y) and A x + A y differ by {nonlinear / size:.1e} "
            "of their size. Its products must be linear and repeatable."
        )
    mismatch = length((direct - through_adjoint).ravel()) / (2 * size)
    if mismatch > GREATEST_NOISE:
        raise ValueError(
            "A.rmatvec is not the adjoint of A.matvec: <Ax, y> and <x, A^H y> differ "
            f"by {100 * mismatch:.2g}%. For complex data, rmatvec must conjugate."
        )
    noise = max(nonlinear / size, mismatch)
    # Long inner products round by more than eps themselves.
    exact = noise < 100 * EPS
    return max(EPS if exact else noise, SINGLE_EPS / 2 if single else EPS)
