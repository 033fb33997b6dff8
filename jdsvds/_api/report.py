"""From the engine's triplets to the caller's: order, signs, scale and precision."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.driver.supervisor import Supervisor
from .._engine.kernels.rayleigh_ritz import measure_in_double
from .._engine.linalg.arrays import CACHED_ROWS, SINGLE_EPS, Array, is_single
from .._engine.operators.weighted import Weight
from .._engine.problem import Completeness, Ending, Outcome, Problem, Triplets
from .._result import NoConvergence, SVDResult
from .signs import fix_signs


@dataclass(frozen=True)
class Report:
    """What turns the outcome of a request into a result or an error."""

    problem: Problem
    supervisor: Supervisor
    flipped: bool
    dtype: np.dtype[Any]
    weights: tuple[Weight, Weight]

    def answer(self, outcome: Outcome) -> SVDResult:
        """Return a finished run's result, unless it misses an explicit tolerance."""
        outcome = self._as_returned(outcome)
        rtol = self.problem.tolerance.of_norm
        if rtol and not self._converged(outcome).all():
            reached = outcome.triplets.residuals.max() / self.problem.operator.norm
            raise self._error(
                outcome,
                f"rtol={rtol:g} is beyond the precision of A, which allowed "
                f"{reached:.1e}. Pass a larger rtol, or 0 for the best",
            )
        is_checked = self.problem.settings.check
        return self._result(
            outcome,
            outcome.triplets,
            outcome.completeness if is_checked else "unchecked",
        )

    def no_convergence(self, outcome: Outcome, go_on: str) -> NoConvergence:
        """Return the error for an unfinished run, with all its saved work."""
        if outcome.ending is Ending.BUDGET_SPENT:
            cause = (
                "the budget of products is spent. Raise max_products "
                f"(maxiter in svds), or {go_on}"
            )
        elif outcome.ending is Ending.OUT_OF_TIME:
            cause = f"the time limit has passed. Raise time_limit, or {go_on}"
        elif outcome.ending is Ending.STOPPED_BY_CALLBACK:
            cause = f"the callback stopped the run. You can {go_on}"
        else:
            cause = f"the iteration stopped making progress. {self._advice(outcome)}"
        return self._error(self._as_returned(outcome), cause)

    def unscaled(self, values: Array, dtype: Any) -> Array:
        """Return singular values in the caller's units, or raise if they overflow."""
        scale = self.problem.operator.backend.scale
        most = float(np.finfo(dtype).max) * scale
        if not all(value <= most for value in values.tolist()):
            raise OverflowError(
                f"A singular value of A is too large for {np.dtype(dtype)}. "
                "Divide A by a power of two, and keep that factor apart."
            )
        return np.asarray(values / scale, dtype)

    def _advice(self, outcome: Outcome) -> str:
        """Name only what has not been tried, and what this input allows."""
        settings, backend = self.problem.settings, self.problem.operator.backend
        ways = ["ask for a looser tolerance"]
        if settings.reference:
            ways.append("leave out reference=True")
        elif not backend.has_entries:
            ways.append("pass the matrix itself or its `inverse`")
        elif not outcome.was_factorized:
            ways.append('let solver="shift-invert" factorise it whatever that costs')
        if not (outcome.was_factorized or any(self.weights)):
            ways.append(
                f"pass a {'better ' * bool(settings.preconditioner)}preconditioner"
            )
        if outcome.solver != "dense" and not backend.is_remote:
            ways.append('use solver="dense" if it fits')
        return "You can " + ", or ".join(ways)

    def _error(self, outcome: Outcome, cause: str) -> NoConvergence:
        best = outcome.triplets
        converged = best[self._converged(outcome)]
        # The two results must not share their vectors, whose signs are set in place.
        converged = replace(converged, u=converged.u.copy(), v=converged.v.copy())
        message = f"No convergence: {cause}."
        if outcome.was_checking:
            message += (
                f" All {len(converged)} triplets converged (see .result), but the "
                "check for missed values did not finish; check=False skips it."
            )
        else:
            message += f" {len(converged)} triplets converged (see .result)."
        results = (
            self._result(outcome, part, "unchecked") for part in (converged, best)
        )
        return NoConvergence(message, *results)

    def _converged(self, outcome: Outcome) -> Array:
        tolerance, triplets = self.problem.tolerance, outcome.triplets
        tolerance = replace(
            tolerance, precision=max(tolerance.precision, outcome.precision)
        )
        limits = replace(self.problem, tolerance=tolerance).limits(triplets.s)
        return np.asarray(triplets.residuals <= limits)

    def _as_returned(self, outcome: Outcome) -> Outcome:
        """Measure again after rounding to single precision, for true residuals."""
        if not is_single(self.dtype):
            return outcome
        triplets, turning = outcome.triplets, 0.0
        if triplets.u.dtype != self.dtype:
            triplets = self._rounded(triplets)
        elif self.dtype.kind == "c":
            # Fixing their signs will round both sides once more.
            turning = 2 * SINGLE_EPS * self.problem.operator.norm
        # A residual is orthogonal to its vectors, along which a rounded value errs.
        errors = math.sqrt(2) * (triplets.s - _in_single(triplets.s))
        residuals = np.hypot(triplets.residuals, np.hypot(errors, turning))
        return replace(outcome, triplets=replace(triplets, residuals=residuals))

    def _rounded(self, triplets: Triplets) -> Triplets:
        u, v = self.weights[0].solve(triplets.u), self.weights[1].solve(triplets.v)
        for dtype in (u.dtype, self.dtype):
            u, v = u.astype(dtype), v.astype(dtype)
            # Turning vectors later would round them again. Rounding may break a tie.
            if self.dtype.kind == "c":
                v = v.conj()
                fix_signs(*((v, u.T) if self.flipped else (u, v.T)))
                v = v.conj()
        if any(self.weights):
            u, v = (
                weight.times(x.astype(triplets.u.dtype))
                for weight, x in zip(self.weights, (u, v), strict=True)
            )
        return measure_in_double(self.problem.operator, u, v, triplets.s)

    def _result(
        self, outcome: Outcome, triplets: Triplets, completeness: Completeness
    ) -> SVDResult:
        operator, supervisor = self.problem.operator, self.supervisor
        u, v, order = triplets.u, triplets.v, triplets.s.argsort(kind="stable")
        u, v = (
            _sorted_columns(weight.solve(x).astype(self.dtype, copy=False), order)
            for weight, x in zip(self.weights, (u, v), strict=True)
        )
        u, vh = (
            (np.conjugate(v, out=v), u.T)
            if self.flipped
            else (u, np.conjugate(v, out=v).T)
        )
        fix_signs(u, vh)
        real = vh.real.dtype
        return SVDResult(
            u=u,
            s=self.unscaled(triplets.s[order], real),
            vh=vh,
            residuals=self.unscaled(triplets.residuals[order], real),
            norm=operator.norm / operator.backend.scale,
            completeness=completeness,
            solver=outcome.solver,
            products=operator.products,
            solves=operator.counters.solves,
            outer_iterations=supervisor.outer_iterations,
            inner_iterations=supervisor.inner_iterations,
            history=tuple(supervisor.history),
        )


def _in_single(values: Array) -> Array:
    """Round to the digits of single precision, whatever the scale."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(fractions.astype(np.float32).astype(float), exponents))


def _sorted_columns(block: Array, order: Array) -> Array:
    """Return a contiguous block with its columns in order, in place where it can be."""
    if not block.flags.forc:
        return block[:, order]
    if order.tolist() != [*range(len(order))]:
        for top in range(0, len(block), CACHED_ROWS):
            block[top : top + CACHED_ROWS] = block[top : top + CACHED_ROWS, order]
    return block
