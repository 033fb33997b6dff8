"""The sparse matrices that can be factorised in A's place, and their analyses."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, length
from ..operators.compressed import compressed, in_double_rows, with_data
from ..operators.operator import Operator
from .factors import Factors
from .fill import Fill, Forecast, Pivoting
from .matching import Reordered, row_order
from .symbolic import Analysis, priced

# The last two are A itself: Hermitian and unpivoted, or else as an LU.
Form: TypeAlias = Literal["gram", "split", "augmented", "pivoted", "own", "square"]

# A Gram matrix this many times fuller than A comes from dense rows.
GRAM_GROWTH = 100
# Typically this many terms add up to one entry of a Gram matrix.
TERMS_PER_ENTRY = 4
# Assembling an entry of the augmented matrix costs this many sparse multiplications.
BORDERING_TERMS = 12
# Analysing and factorising a pattern take at least this many numbers per entry.
ANALYSIS_ENTRIES = 8
# Diagonal entries of this share of the rest of their rows seldom need swapping.
STRONG_DIAGONAL = 0.25
# A shift that leaves most of them below this share makes an unpivoted LU unstable.
LEAST_PIVOT = 1e-2


def _shifted(matrix: Any, shift: float) -> Any:
    """Return ``matrix - shift I``; SciPy's sum is slow beside a small factorisation."""
    size, diagonal = matrix.shape[0], matrix.indptr[:-1]
    # The core's Gram matrix has it first in each row.
    is_first = np.diff(matrix.indptr).all() and np.array_equal(
        matrix.indices[diagonal], np.arange(size)
    )
    if not is_first:
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        diagonal = np.flatnonzero(rows == matrix.indices)
    if len(diagonal) < size:
        return matrix - shift * sparse.eye_array(size, format="csr")
    data = matrix.data.copy()
    data[diagonal] -= shift
    # SciPy may sort it in place, so it shares no indices.
    return compressed(
        type(matrix), matrix.shape, data, matrix.indices.copy(), matrix.indptr
    )


def _row_sizes(matrix: Any) -> tuple[Array, Array]:
    """Return the size of each diagonal entry, and the sum of the others in its row."""
    diagonal = abs(matrix.diagonal())
    magnitudes = with_data(matrix, abs(matrix.data))
    return diagonal, magnitudes @ np.ones(len(diagonal)) - diagonal


class Matrices:
    """Each form is built, and analysed, when it is first asked for."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._analyses: dict[Form, Analysis] = {}
        # Whether later calls may come, and the latest factors for them.
        self.keeps_factors = False
        self._latest: dict[Hashable, Factors] = {}

    def kept(self, key: Hashable, make: Callable[[], Factors | None]) -> Factors | None:
        """Return the latest factors if they have this key, or else make their heir."""
        if not self.keeps_factors:
            return make()
        if key not in self._latest:
            # There may not be room for both.
            self._latest.clear()
            if (factors := make()) is None:
                return None
            self._latest[key] = factors
        return self._latest[key]

    @cached_property
    def own(self) -> Any:
        """A as CSR, with arrays that nobody else holds."""
        matrix = in_double_rows(self._operator.backend.to_sparse())
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def square(self) -> Any:
        """A with entries on its diagonal, however the caller has ordered its rows."""
        return self.own if self._row_order is None else self.own[self._row_order]

    @cached_property
    def _row_order(self) -> Array | None:
        # A Hermitian matrix keeps its values if a shift fills its diagonal.
        return None if self._is_hermitian else row_order(self.own)

    @cached_property
    def hermitian_form(self) -> Form:
        """The Gram matrix, unless dense rows would fill it."""
        is_sparse = self._gram_entries <= GRAM_GROWTH * self._entries
        return "gram" if is_sparse and self.fits(self._gram_entries) else "augmented"

    def pivoting(self, form: Form) -> Pivoting:
        if form == "square":
            return "diagonal" if self._has_strong_diagonal else "rows"
        return "rows" if form == "pivoted" else "none"

    def splits_at(self, target: float, least_pivot: float = LEAST_PIVOT) -> bool:
        """Tell whether A is Hermitian, and can be factorised at a target unpivoted."""
        if not self._is_hermitian:
            return False
        diagonal, others = self._row_sizes
        are_small = abs(diagonal - target) < least_pivot * others
        return bool(2 * are_small.sum() < len(diagonal))

    @cached_property
    def may_be_definite(self) -> bool:
        """Whether A itself is worth trying unpivoted, with no shift to steady it."""
        return self.splits_at(0.0, STRONG_DIAGONAL)

    @cached_property
    def least_eigenvalue(self) -> float:
        """Gershgorin's bound from below, for a Hermitian A."""
        return float((self.own.diagonal().real - self._row_sizes[1]).min())

    def shifted_gram(self, shift: float) -> Any:
        return _shifted(self._gram, shift)

    @property
    def column_lengths(self) -> Array | None:
        """Those of A, if they are the roots of the Gram form's diagonal."""
        return np.asarray(np.sqrt(self._gram.diagonal().real))

    def shifted(self, shift: float) -> Any:
        return _shifted(self.square, shift)

    def augmented(self, upper: float, lower: float) -> Any:
        """Return ``[-upper I, A; A^H, -lower I]``."""
        diagonal = np.repeat([upper, lower], self.own.shape)
        return self._bordered - sparse.diags_array(diagonal, format="csr")

    def rounding_norm(self, form: Form) -> float:
        """Return the norm of A that the rounding errors in a form are relative to."""
        return self._operator.norm

    def for_operator(self, factors: Factors, form: Form) -> Factors:
        """Return the factors of a form as solvers for the operator's own vectors."""
        if form == "square" and self._row_order is not None:
            return Reordered(factors, self._row_order)
        return factors

    def analysis(self, form: Form) -> Analysis:
        form = "split" if form == "own" else form
        if form not in self._analyses:
            pivoting, resources = self.pivoting(form), self._operator.backend.resources
            if form == "square":
                sizes = self.square.copy()
                sizes.data = abs(sizes.data).astype(sizes.dtype)
                pattern = sizes if pivoting == "rows" else (sizes + sizes.T).tocsr()
            elif form == "gram":
                pattern = self._gram_pattern
            elif form == "split":
                pattern = self.own
            else:
                pattern = self.augmented(1.0, 1.0)
            self._analyses[form] = Analysis(pattern, resources, pivoting)
        return self._analyses[form]

    def least(self, form: Form, budget: float) -> Forecast:
        """Return a bound below what a form that has no analysis yet would cost.

        It is infinite if ``budget`` seconds could not even begin that analysis.
        """
        if ("split" if form == "own" else form) in self._analyses:
            return Forecast(0.0, 0.0, 0.0)
        operator, forming, reading, clique = self._operator, 0.0, 0.0, 0.0
        nodes, entries = operator.columns, self._entries
        if form == "gram":
            # The columns that share a row make a full block.
            clique = float(operator.backend.row_lengths.max())
            entries = max(self._gram_entries / TERMS_PER_ENTRY, clique**2)
            forming = self._forming_seconds
        elif form in ("augmented", "pivoted"):
            nodes, entries = operator.rows + nodes, 2 * entries
            reading = BORDERING_TERMS * operator.costs.sparse_term * entries
        reading += operator.costs.analysis(nodes, entries)
        if reading > budget or (form != "gram" and not self.fits(entries)):
            reading = np.inf
        pivoting: Pivoting = "rows" if form in ("square", "pivoted") else "none"
        fill = Fill(None, entries / 2, max((entries / 2) ** 2 / nodes, clique**3 / 3))
        least = priced(
            fill, nodes, operator.dtype, pivoting, operator.backend.resources
        )
        return replace(least, factor_seconds=forming + reading + least.factor_seconds)

    def fits(self, entries: float) -> bool:
        """Tell whether a matrix with so many entries may be analysed."""
        needed = entries * ANALYSIS_ENTRIES * self._operator.dtype.itemsize
        return needed < self._operator.limits.factor

    @cached_property
    def _entries(self) -> float:
        return float(self._operator.backend.row_lengths.sum())

    @cached_property
    def _gram_terms(self) -> float:
        return self._operator.backend.gram_terms

    @property
    def _forming_seconds(self) -> float:
        return self._operator.backend.gram_matrix_seconds

    @property
    def _gram_entries(self) -> float:
        return min(self._gram_terms, self._operator.columns**2)

    @cached_property
    def _gram(self) -> Any:
        return self._operator.backend.gram_matrix

    @property
    def _gram_pattern(self) -> Any:
        return self._gram

    @cached_property
    def _coupling(self) -> Any:
        """The upper right block of the augmented matrix."""
        return self.own

    @cached_property
    def _bordered(self) -> Any:
        a = self._coupling.tocoo()
        return sparse.block_array([[None, a], [a.conj().T, None]]).tocsr()

    @cached_property
    def _is_hermitian(self) -> bool:
        if self._operator.rows != self._operator.columns:
            return False
        # Two products settle most cases far sooner than sorted copies do.
        backend = self._operator.backend
        x = np.cos(np.arange(backend.shape[0], dtype=backend.dtype))
        image = backend.forward(x)
        if length(image - backend.adjoint(x)) > backend.noise**0.5 * length(image):
            return False
        rows, columns = self.own, self.own.tocsc()
        return (
            np.array_equal(rows.indptr, columns.indptr)
            and np.array_equal(rows.indices, columns.indices)
            and np.array_equal(rows.data, columns.data.conj())
        )

    @cached_property
    def _row_sizes(self) -> tuple[Array, Array]:
        return _row_sizes(self.own)

    @cached_property
    def _has_strong_diagonal(self) -> bool:
        diagonal, others = _row_sizes(self.square)
        return bool((diagonal >= STRONG_DIAGONAL * others).all())
