"""The factorisations of a call: their shifts, their errors, and sharper ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..linalg.arrays import EPS, Array, Kernel, length, random_block
from ..operators.operator import Operator
from ..problem import ROUNDINGS, Settings
from . import equilibrated
from .dense_rows import Rescaled, shrunk
from .factors import TRUSTED_ROUNDINGS, CallersFactors, Factors, SplitFactors, verified
from .fill import Forecast
from .forms import LEAST_SHIFT, RESOLUTION, Forms, callers_forecast, for_solver
from .ldl import Ldl
from .matrices import Form, Matrices
from .shifted import (
    AugmentedSolver,
    Count,
    GramSolver,
    ShiftedSolver,
    SquareSolver,
)
from .superlu import SuperLU
from .symbolic import entry_bytes, is_compiled

# A round target meets exactly zero pivots, and may be a singular value itself. The
# shift is perturbed by these shares, the later ones only if the earlier fail.
PERTURBATIONS = (6.18e-7, 6.18e-5, 6.18e-3)
# A solve with a larger backward error is beyond the help of refinement.
WORST_BACKWARD_ERROR = 1e-8
# Up to this many times the error that triplets can bear, one Newton step for those at
# the end is cheaper than a correction of every solve.
UNCORRECTED_EXCESS = 30
# Each correction of a solve at the least shift gains three digits.
LOW_CORRECTIONS = 3

# The least diagonal of a pivoted matrix, or that is added to a singular square one,
# relative to the norm: above rounding, and well within the tolerance.
LEAST_DIAGONAL = 32 * EPS
# A shift this many times a value leaves too few digits of that value's square.
FARTHEST_SHIFT = 1e5
# Weights within this factor of each other resolve the same values.
SAME_WEIGHT = 4
# Swaps off a strong diagonal, which no forecast counts, fill less than this much more.
SWAP_GROWTH = 4


def _corrected(solver: ShiftedSolver, corrections: int) -> ShiftedSolver:
    assert isinstance(solver, GramSolver)
    seconds = (1 + corrections) * solver.solve_seconds
    return replace(solver, corrections=corrections, solve_seconds=seconds)


class Factorizer:
    """The source of one call's factorisations.

    Those that the caller did not demand stay within the limits, and come back as
    None if they would not, or if memory runs out.
    """

    def __init__(
        self,
        operator: Operator,
        matrices: Matrices,
        settings: Settings,
        rng: Callable[[], np.random.Generator],
    ) -> None:
        self._operator, self._settings, self._rng = operator, settings, rng
        self._matrices = matrices
        self._forms = Forms(operator, settings, self._matrices)
        self._callers = settings.factorize if callable(settings.factorize) else None
        self._can_read = math.isfinite(operator.backend.stored_entries)
        self._is_exhausted = not self._can_read
        self._may_equilibrate, self._may_shrink = self._callers is None, True
        # Whether any matrix has been formed or analysed, and whether one factorised.
        self.has_begun = self.was_used = False

    def forecast(
        self, patience: float, target: float | None = None, budget: float | None = None
    ) -> Forecast | None:
        """Return the cost of a solver for a target, or else that of a count anywhere.

        It is None beyond the limits, and if even the analysis would be wasted on a
        caller who has another way that takes ``patience`` seconds. The analysis may
        take a share of those, or a ``budget``.
        """
        operator = self._operator
        patience = min(patience, operator.limits.factor_seconds)
        entries = operator.backend.stored_entries
        if self._is_exhausted:
            return None
        if self._callers is not None:
            return callers_forecast(self._operator)
        reading = operator.costs.analysis(0, entries)
        if reading > patience or not self._matrices.fits(entries):
            return None
        self.has_begun = True
        return self._forms.forecast(target, patience, budget)

    def near(
        self, target: float, accuracy: float, may_invert: bool = True
    ) -> ShiftedSolver | None:
        """Factorise near a target, for triplets with residuals of ``accuracy``."""
        if self._settings.inverse is not None and not target:
            return self._callers_inverse(*self._settings.inverse)
        while may_invert and not self._is_exhausted:
            if (own := self._forms.first_inverse(target)) is None:
                break
            if solver := self._square(own):
                return solver
        if self._is_exhausted:
            return None
        form = self._forms.hermitian(target)
        if may_invert and not target and form == "gram":
            # The shortest column bounds the smallest value, which a shift would hide.
            lengths = self._matrices.column_lengths
            is_hidden = lengths is not None and not self.resolves(lengths.min())
            if is_hidden and (solver := self._equilibrated()):
                return solver
        return self._hermitian(form, target, accuracy)

    def beside(self, point: float, accuracy: float) -> ShiftedSolver | None:
        """Factorise at the very point where some values are crowded."""
        if self._is_exhausted:
            return None
        form = self._forms.hermitian(point) if self.resolves(point) else "pivoted"
        return self._hermitian(form, point, accuracy, perturbations=(0, *PERTURBATIONS))

    def sharper(
        self, solver: ShiftedSolver, target: float, value: float
    ) -> ShiftedSolver | None:
        """Return a solver for the same target that resolves this value better."""
        is_plain = isinstance(solver, GramSolver) and not solver.corrections
        if is_plain and self.resolves(value):
            return _corrected(solver, 1)
        is_lowest = isinstance(solver, GramSolver) and not target
        if is_lowest and (unshifted := self._equilibrated()):
            return unshifted
        if isinstance(solver, GramSolver | equilibrated.EquilibratedSolver):
            for form in self._forms.inverses(target):
                if own := self._square(form):
                    return own
        may_correct = (
            isinstance(solver, GramSolver) and solver.corrections < LOW_CORRECTIONS
        )
        # Far below a negative shift, values are too crowded for a run to be quick.
        if may_correct and RESOLUTION * value**2 >= -solver.shift > 0:
            return _corrected(solver, LOW_CORRECTIONS)
        pivoted = self._pivoted(solver, target, value)
        return pivoted or (_corrected(solver, LOW_CORRECTIONS) if may_correct else None)

    def _pivoted(
        self, solver: ShiftedSolver, target: float, value: float
    ) -> ShiftedSolver | None:
        norm = self._operator.norm
        weight = max(value, math.sqrt(LEAST_SHIFT["pivoted"]) * norm)
        if isinstance(solver, AugmentedSolver) and solver.is_pivoted:
            if 1 / SAME_WEIGHT < weight / solver.weight < SAME_WEIGHT:
                return None
        elif self._can_read and not self.resolves(max(value, target)):
            # All that is known of such a value is that it is too small to be seen.
            weight = max(target, math.sqrt(RESOLUTION * LEAST_SHIFT["pivoted"]) * norm)
        if self._is_exhausted or target > FARTHEST_SHIFT * weight:
            return None
        return self._hermitian("pivoted", target, 0.0, weight)

    def resolves(self, value: float) -> bool:
        return self._forms.resolves(value)

    def count(self, point: float) -> Count:
        """Count the singular values below a point."""
        operator = self._operator
        if point <= 0 or point > operator.backend.norm_bound:
            return Count(point, 0 if point <= 0 else operator.columns, 0.0)
        if self._counts_unsquared(point):
            return self._count_eigenvalues(point) or Count(point, 0, math.inf)
        solver = self.counting_solver(point)
        counted = solver and solver.count()
        return counted or Count(point, 0, math.inf)

    def _counts_unsquared(self, point: float) -> bool:
        """Tell whether A is Hermitian, with no eigenvalue as low as ``-point``."""
        is_split = not self._is_exhausted and self._forms.hermitian(point) == "split"
        return is_split and self._matrices.least_eigenvalue > -point / 2

    def _count_eigenvalues(self, point: float) -> Count | None:
        """Count by the one half of a split that can have negative pivots."""
        if (forecast := self._forms.demand("split")) is None:
            return None
        try:
            factors = self._factorize(self._matrices.shifted(point), "split", forecast)
        except np.linalg.LinAlgError:
            return None
        if factors is None:
            return None
        negative, error = factors.inertia()
        return Count(point, negative, error + 4 * EPS * self._operator.norm)

    def counting_solver(self, point: float) -> ShiftedSolver | None:
        """Factorise exactly at a point, without pivoting, so that the inertia shows."""
        if self._is_exhausted or point**2 < self.least_shift:
            return None
        form = self._forms.hermitian(point)
        return self._hermitian(form, point, math.inf, perturbations=(0,))

    @property
    def least_shift(self) -> float:
        return self._forms.least_shift

    @property
    def column_lengths(self) -> Array | None:
        """Those of A, if its Gram matrix is the one to factorise."""
        matrices = self._matrices
        is_formed = not self._is_exhausted and matrices.hermitian_form == "gram"
        return matrices.column_lengths if is_formed else None

    @property
    def above_zeros(self) -> float:
        """A point just above all the values that cannot be counted apart from zero."""
        return math.sqrt(2 * self.least_shift)

    def published_solver(self, target: float) -> Kernel:
        """Return a solver for the paper's matrix ``[-target I, A; A^H, -target I]``."""
        weight = max(target * (1 + PERTURBATIONS[0]), EPS**0.5 * self._operator.norm)
        matrix = self._matrices.augmented(weight or 1.0, weight or 1.0)
        forecast = self._forms.demand("augmented")
        assert forecast is not None
        factors = self._factorize(matrix, "augmented", forecast)
        assert factors is not None
        return factors.refined_solve

    def _factorize(self, matrix: Any, form: Form, forecast: Forecast) -> Factors | None:
        self.was_used = True
        if self._callers is not None:
            return self._matrices.for_operator(
                CallersFactors(matrix, self._callers), form
            )
        pivoting, pool = self._matrices.pivoting(form), self._operator.pool
        most = self._most_entries(matrix, form, forecast)
        scaled = shrunk(matrix) if form == "pivoted" and self._may_shrink else None
        factors: Factors
        try:
            if is_compiled(pivoting):
                assert forecast.fill is not None
                assert forecast.fill.layout is not None
                resources = self._operator.backend.resources
                factors = Ldl(matrix, forecast.fill.layout, resources)
            elif scaled is None:
                factors = SuperLU(
                    matrix, forecast, pivoting, pool, form != "square", most
                )
            else:
                inner = SuperLU(scaled[0], forecast, pivoting, pool, False, most)
                factors = Rescaled(inner, matrix, scaled[1])
        except MemoryError:
            if self._settings.demands_factorizing:
                raise
            self._is_exhausted = True
            return None
        return self._matrices.for_operator(factors, form)

    def _kept(
        self, make: Callable[[], Factors | None], form: Form, *shifts: float
    ) -> Factors | None:
        """Return a solver's factors, which an earlier call may have made."""
        self.was_used = True
        # SuperLU's belong to the thread that made them, and the caller's to the call.
        can_last = self._callers is None and is_compiled(self._matrices.pivoting(form))
        return self._matrices.kept((form, *shifts), make) if can_last else make()

    def _most_entries(self, matrix: Any, form: Form, forecast: Forecast) -> float:
        """Return a cap on factors whose row swaps could take them past the budget."""
        is_demanded = self._settings.demands_factorizing and form != "pivoted"
        if is_demanded or self._matrices.pivoting(form) == "none":
            return math.inf
        budget = self._operator.limits.factor
        most = budget / entry_bytes(matrix.dtype)
        is_safe = forecast.is_bound and SWAP_GROWTH * forecast.memory <= budget
        return math.inf if is_safe or matrix.shape[0] ** 2 <= most else most

    def _probe(self, size: int) -> Array:
        return random_block(self._rng(), size, self._operator.dtype)

    def _hermitian(
        self,
        form: Form,
        target: float,
        accuracy: float,
        weight: float | None = None,
        perturbations: tuple[float, ...] = PERTURBATIONS,
    ) -> ShiftedSolver | None:
        operator, norm = self._operator, self._matrices.rounding_norm(form) or 1.0
        if (forecast := self._forms.demand(form)) is None:
            return None
        least = LEAST_SHIFT[form] * norm**2
        if weight is not None:
            least = max(least, LEAST_DIAGONAL * norm * weight)
        is_squared, whole = form in ("gram", "split"), for_solver(forecast, form)
        unit = norm**2 if is_squared else norm
        for share in perturbations:
            step = share * max(target**2, least / PERTURBATIONS[0])
            is_clear_of_zero = target**2 >= least
            shift = target**2 + step if is_clear_of_zero else -max(step, least)
            upper = weight or math.sqrt(abs(shift))
            try:
                make = partial(self._shifted_factors, form, forecast, shift, upper)
                is_solver = math.isfinite(accuracy)
                factors = self._kept(make, form, shift, upper) if is_solver else make()
            except np.linalg.LinAlgError:
                continue
            if factors is None:
                return None
            b = self._probe(operator.columns + (0 if is_squared else operator.rows))
            error = factors.backward_error(b, factors.solve(b))
            if error > WORST_BACKWARD_ERROR * unit:
                self._may_shrink &= form != "pivoted"
                continue
            if not is_squared:
                error = factors.backward_error(b, factors.refined_solve(b))
            is_refined = not is_squared or (
                error > max(EPS * unit, UNCORRECTED_EXCESS * accuracy * target)
                and shift > 0
            )
            common: dict[str, Any] = {
                "operator": operator,
                "factors": factors,
                "shift": shift,
                "error": ROUNDINGS * max(error, EPS * unit),
                "factor_seconds": whole.factor_seconds,
                "solve_seconds": (1 + is_refined) * whole.solve_seconds,
            }
            if is_squared:
                return GramSolver(corrections=int(is_refined), **common)
            return AugmentedSolver(
                weight=upper,
                is_pivoted=form == "pivoted",
                **common,
            )
        return None

    def _shifted_factors(
        self, form: Form, forecast: Forecast, shift: float, upper: float
    ) -> Factors | None:
        matrices = self._matrices
        if form == "gram":
            return self._factorize(matrices.shifted_gram(shift), form, forecast)
        if form != "split":
            matrix = matrices.augmented(upper, shift / upper)
            return self._factorize(matrix, form, forecast)
        root = math.sqrt(shift)
        first = self._factorize(matrices.shifted(root), form, forecast)
        second = first and self._factorize(matrices.shifted(-root), form, forecast)
        return SplitFactors(first, second, root) if first and second else None

    def _square(self, form: Form) -> ShiftedSolver | None:
        """Factorise A itself, or if it is singular A plus a negligible diagonal."""
        operator, norm = self._operator, self._matrices.rounding_norm("square") or 1.0
        self._forms.failed.add(form)
        if self._is_exhausted or (forecast := self._forms.demand(form)) is None:
            return None
        for added in (0.0, LEAST_DIAGONAL * norm):
            try:
                matrix = self._matrices.shifted(-added)
                make = partial(self._factorize, matrix, form, forecast)
                factors = self._kept(make, form, added)
            except np.linalg.LinAlgError:
                continue
            if factors is None:
                return None
            b = self._probe(operator.rows)
            with np.errstate(all="ignore"):
                x = factors.solve(b)
                error = factors.backward_error(b, x)
                least = length(x) / length(factors.solve_adjoint(x))
            # Deflation cannot keep up with an inverse that magnifies more than this.
            if error <= LEAST_DIAGONAL * norm and least >= EPS * norm:
                self._forms.failed.remove(form)
                return SquareSolver(
                    operator=operator,
                    shift=0.0,
                    error=added + ROUNDINGS * max(error, EPS * norm),
                    factor_seconds=forecast.factor_seconds,
                    solve_seconds=2 * forecast.solve_seconds,
                    inverse=factors.solve,
                    inverse_adjoint=factors.solve_adjoint,
                    compiled_inverse=factors.inverse,
                    is_definite=isinstance(factors, Ldl) and not factors.negative,
                )
        return None

    def _equilibrated(self) -> ShiftedSolver | None:
        """Factorise the Gram matrix itself, if its columns' lengths are the trouble."""
        operator, lengths = self._operator, self._matrices.column_lengths
        if lengths is None or self._is_exhausted or not self._may_equilibrate:
            return None
        is_graded = equilibrated.is_graded(lengths, operator.norm)
        if not is_graded or (forecast := self._forms.demand("gram")) is None:
            return None
        solver = None
        with suppress(np.linalg.LinAlgError):
            gram = self._matrices.shifted_gram(0)
            if factors := self._factorize(gram, "gram", forecast):
                b = self._probe(len(lengths))
                solver = equilibrated.solver(operator, factors, forecast, lengths, b)
        # Columns that are nearly dependent will be so the next time too.
        self._may_equilibrate = solver is not None
        return solver

    def _callers_inverse(self, inverse: Kernel, adjoint: Kernel) -> ShiftedSolver:
        operator, forecast = self._operator, callers_forecast(self._operator)
        self.was_used = True
        error = TRUSTED_ROUNDINGS * operator.noise * operator.norm
        return SquareSolver(
            operator=operator,
            shift=0.0,
            error=2 * error,
            # The caller's inverse has no other shift to move to.
            factor_seconds=math.inf,
            solve_seconds=2 * forecast.solve_seconds,
            inverse=verified(inverse, operator.forward, error, "`inverse`"),
            inverse_adjoint=verified(adjoint, operator.adjoint, error, "`inverse`"),
        )
