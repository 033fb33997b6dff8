"""Factorisations of ``A^H A - shift I``, for solves and for counts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import EPS, Array, length, random_block
from .fill import for_pivoting
from .memory import FACTOR_BUDGET, require_memory
from .operator import Operator
from .products import Kernel
from .sparse_lu import (
    NODE_SECONDS,
    PATTERN_ENTRY_SECONDS,
    Analysis,
    Forecast,
    SparseLU,
)
from .sparse_products import GRAM_TERM_SECONDS, SparseProducts

# Eigenvalues computed from products or solves are uncertain by this many roundings.
ROUNDINGS = 64
# The longest that SuperLU, which ignores Ctrl-C, may run without being asked for.
LONGEST_SECONDS = 60.0
# A Gram matrix this many times fuller than A comes from dense rows.
GRAM_GROWTH = 100
# Typically this many terms add up to one entry of a Gram matrix.
TERMS_PER_ENTRY = 4
# Analysing and factorising a pattern take at least this many numbers per entry.
ANALYSIS_ENTRIES = 8
# A round target meets exactly zero pivots, and may be a singular value itself.
# The shift moves by these shares, the later ones only if the earlier fail.
NUDGES = (6.18e-7, 6.18e-5, 6.18e-3)
# A solve with a larger backward error is beyond the help of refinement.
WORST_BACKWARD_ERROR = 1e-8
# The least size of a shift, relative to the squared norm, that each form can tell
# from zero. A smaller one is replaced by minus this, below all the values.
GRAM_SHIFT = 1e3 * EPS
AUGMENTED_SHIFT = 1e-11
PIVOTED_SHIFT = 1e-22
# The least weight of the augmented matrix's identity block, relative to the norm.
LEAST_WEIGHT = 1e-8
# Gram eigenvalues within this many least shifts of zero have few correct digits.
DROWNED = 100
# Steps of inverse iteration that estimate the distance to the nearest eigenvalue,
# and the factor by which, but for a negligible chance, they can overestimate it.
PROBE_STEPS = 6
PROBE_ERROR = 30


@dataclass(frozen=True)
class Factor:
    """A solver for ``(A^H A - shift I) x = b``."""

    solve: Kernel
    shift: float
    solve_seconds: float
    # The backward error of a solve, in the matrix that was factorised.
    error: float
    # The weight of the augmented matrix's identity block; None for the Gram matrix.
    weight: float | None
    # The long half of a solve with the augmented matrix; at a shift near zero, that
    # is a multiple of the part that lies outside the range of A.
    long_half: Kernel | None = None

    def blur(self, value: float) -> float:
        """Return the uncertainty in the square of a singular value this large."""
        if self.weight is None:
            return self.error
        return self.error * (self.weight + value + value**2 / self.weight)


@dataclass(frozen=True)
class Count:
    """How many singular values lie below a point, if none is within ``error`` of it."""

    below: int
    error: float


class Factorizer:
    """The one owner of the matrices that are factorised, and of their analyses.

    The Gram matrix is the cheapest to factorise. A dense row fills it, and small
    values drown in it; then ``[-w I, A; A^H, -(shift / w) I]`` takes its place.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def forecast(self, patience: float) -> Forecast | None:
        """Return the cost of a factorisation, or None if it is beyond the budgets.

        It is also None if even the analysis would be wasted on a caller who has
        another way that takes ``patience`` seconds.
        """
        patience = min(patience, LONGEST_SECONDS)
        backend = self._operator.backend
        is_array = not isinstance(backend, SparseProducts)
        if is_array and PATTERN_ENTRY_SECONDS * math.prod(backend.shape) > patience:
            return None
        if "_analysis" not in vars(self) and self._least_seconds() > patience:
            return None
        forecast = self._analysis.forecast(patience / 2)
        return forecast if self._is_affordable(forecast) else None

    def near(self, target: float, accuracy: float) -> Factor:
        """Factorise near the target, for triplets with residuals of ``accuracy``."""
        least = self._least_shift
        forecast = self._demand(self._analysis)
        factor = self._factor(self._form, forecast, target, least, accuracy)
        if target**2 < DROWNED * least and self._gap(factor.solve, 2) < DROWNED * least:
            sharper = Forecast.of(for_pivoting(self._augmented(1.0, 1.0)))
            if self._is_affordable(sharper):
                del factor
                least = PIVOTED_SHIFT * (self._operator.norm**2 or 1.0)
                return self._factor("pivoted", sharper, target, least, accuracy)
        return factor

    def augmented_solver(self, target: float) -> Kernel:
        """Return a solver for the paper's matrix ``[-target I, A; A^H, -target I]``."""
        weight = max(target * (1 + NUDGES[0]), LEAST_WEIGHT * self._operator.norm)
        order = self._demand(Analysis(self._augmented(1.0, 1.0))).order
        return SparseLU(self._augmented(weight, weight), order, False).refined_solve

    def drowns(self, point: float) -> bool:
        """Tell whether a point is too near zero for a count there to be trusted."""
        return point**2 < self._least_shift

    def count(self, point: float, alone: bool = False) -> Count:
        """Count the singular values below a point, by Sylvester's law.

        With ``alone`` the error is zero if no value is that near, else infinite.
        """
        operator, gram = self._operator, self._form == "gram"
        if point <= 0 or point > operator.backend.norm_bound:
            return Count(0 if point <= 0 else operator.columns, 0.0)
        matrix = self._shifted_gram(point**2) if gram else self._augmented(point, point)
        try:
            lu = SparseLU(matrix, self._demand(self._analysis).order, False)
        except np.linalg.LinAlgError:
            return Count(0, math.inf)
        negative, error = lu.inertia()
        error += 4 * EPS * (operator.norm**2 if gram else operator.norm)
        if alone and math.isfinite(error):
            gap = self._gap(lu.solve, PROBE_STEPS, matrix.shape[0])
            error = 0.0 if gap > PROBE_ERROR * error else math.inf
        if gram:
            return Count(negative, min(error / point, math.sqrt(error)))
        return Count(negative - operator.rows, error)

    @cached_property
    def _products(self) -> SparseProducts:
        backend = self._operator.backend
        if isinstance(backend, SparseProducts):
            return backend
        return SparseProducts(sparse.csr_array(backend.to_dense()), self._operator.team)

    @cached_property
    def _gram_entries(self) -> float:
        return float(min(self._products.gram_terms, self._operator.columns**2))

    @cached_property
    def _form(self) -> str:
        sparse_enough = self._gram_entries <= GRAM_GROWTH * self._products.matrix.nnz
        return (
            "gram" if sparse_enough and self._fits(self._gram_entries) else "augmented"
        )

    @property
    def _least_shift(self) -> float:
        share = GRAM_SHIFT if self._form == "gram" else AUGMENTED_SHIFT
        return share * (self._operator.norm**2 or 1.0)

    def _fits(self, entries: float) -> bool:
        return (
            entries * ANALYSIS_ENTRIES * self._operator.dtype.itemsize < FACTOR_BUDGET
        )

    def _is_affordable(self, forecast: Forecast) -> bool:
        fits = forecast.memory(self._operator.dtype) <= FACTOR_BUDGET
        return fits and forecast.factor_seconds < LONGEST_SECONDS

    def _demand(self, analysis: Analysis) -> Forecast:
        """Return the forecast for a factorisation that is going to be made."""
        forecast = analysis.forecast(
            min(analysis.forecast(0.0).factor_seconds, 2 * LONGEST_SECONDS)
        )
        require_memory(
            forecast.memory(self._operator.dtype),
            "A sparse factorisation of A",
            'Use solver="auto" or "lanczos", without factorize=True.',
        )
        return forecast

    def _least_seconds(self) -> float:
        """Return what a factorisation costs without any fill, from row counts alone."""
        products, (rows, columns) = self._products, self._operator.backend.shape
        if self._form == "gram":
            forming = GRAM_TERM_SECONDS * products.gram_terms
            entries = self._gram_entries / TERMS_PER_ENTRY
            return forming + NODE_SECONDS * columns + PATTERN_ENTRY_SECONDS * entries
        entries = 2 * float(products.matrix.nnz)
        if not self._fits(entries):
            return math.inf
        return NODE_SECONDS * (rows + columns) + PATTERN_ENTRY_SECONDS * entries

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(
            self._gram if self._form == "gram" else self._augmented(1.0, 1.0)
        )

    @cached_property
    def _gram(self) -> Any:
        gram = self._products.gram_matrix.copy()
        gram.sort_indices()
        return gram

    def _shifted_gram(self, shift: float) -> Any:
        return self._gram - shift * sparse.eye_array(
            self._operator.columns, format="csr"
        )

    def _augmented(self, upper: float, lower: float) -> Any:
        a = self._products.matrix
        identities = [sparse.eye_array(n) for n in a.shape]
        blocks = [[-upper * identities[0], a], [a.conj().T, -lower * identities[1]]]
        return sparse.block_array([[b.tocoo() for b in row] for row in blocks]).tocsr()

    def _factor(
        self,
        form: str,
        forecast: Forecast,
        target: float,
        least: float,
        accuracy: float,
    ) -> Factor:
        norm, gram = self._operator.norm or 1.0, form == "gram"
        unit = norm**2 if gram else norm
        for nudge in NUDGES:
            step = max(nudge * target**2, least * nudge / NUDGES[0])
            shift = target**2 + step if target**2 > least else -step
            weight = max(math.sqrt(abs(shift)), LEAST_WEIGHT * norm)
            matrix = (
                self._shifted_gram(shift)
                if gram
                else self._augmented(weight, shift / weight)
            )
            try:
                lu = SparseLU(matrix, forecast.order, pivot=form == "pivoted")
            except np.linalg.LinAlgError:
                continue
            b = self._probe(matrix.shape[0])
            error = lu.backward_error(b, lu.solve(b))
            if error > WORST_BACKWARD_ERROR * unit and nudge != NUDGES[-1]:
                continue
            solve, seconds = lu.solve, forecast.solve_seconds
            if not gram or error > max(EPS * unit, accuracy * target / ROUNDINGS):
                solve, seconds = lu.refined_solve, 2 * seconds
                error = lu.backward_error(b, solve(b))
            error = ROUNDINGS * max(error, EPS * unit)
            if gram:
                return Factor(solve, shift, seconds, error, None)
            short, long = self._halves(solve, weight)
            return Factor(short, shift, seconds, error, weight, long)
        raise np.linalg.LinAlgError(
            'A could not be factorised near the target. Use solver="lanczos".'
        )

    def _halves(self, solve: Kernel, weight: float) -> tuple[Kernel, Kernel]:
        """Return the two diagonal blocks of the augmented matrix's inverse."""
        rows, columns = self._operator.backend.shape

        def short(b: Array) -> Array:
            padded = np.concatenate([np.zeros((rows, *b.shape[1:]), b.dtype), b])
            return solve(padded)[rows:] / weight

        def long(b: Array) -> Array:
            return (
                solve(np.concatenate([b, np.zeros(columns, b.dtype)]))[:rows] * weight
            )

        return short, long

    def _probe(self, size: int) -> Array:
        return random_block(np.random.default_rng(0), size, self._operator.dtype)

    def _gap(self, solve: Kernel, steps: int, size: int | None = None) -> float:
        """Estimate, from above, the least eigenvalue in size of a factorised matrix."""
        x = self._probe(size or self._operator.columns)
        for _ in range(steps):
            x = solve(x / length(x))
        return 1 / length(x)
