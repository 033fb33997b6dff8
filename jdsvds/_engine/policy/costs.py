"""The prices behind each change of method.

Products come first, because they need no set-up and reveal the spectrum. A run gives
way once its predicted remainder costs more than another method.
"""

import math
from typing import NamedTuple

from ..attempts import Copies, Mixture, Trend
from ..factorization.factorizer import Factorizer
from ..factorization.fill import USUAL_SOLVES
from ..factorization.shifted import ShiftedSolver
from ..kernels.correction import FEW_STEPS
from ..linalg.arrays import Array
from ..problem import Problem
from . import bands, clusters, estimates, sizes
from .choices import (
    ANALYSIS_SHARE,
    CHECK_SHARE,
    DAVIDSON_RATIO,
    SOLVES_EACH,
    TRIAL_SHARE,
)
from .estimates import STEPS_PER_CROWD
from .first import QUICK_SOLVE, SINGLE_SOLVERS, offers
from .methods import NAMED, Method, Sharper, Shift, Solver, Task

# Where the other method is quick anyway, a mistake is cheap and a short trial will do.
QUICK_TRIAL_SHARE = 1 / 40
QUICK_SECONDS = 1.0
# The trial before the filter method, which also probes the density itself.
SWEEP_TRIAL_SHARE = 1 / 24
# The check of a sweep with noisier products would need a search as well.
NOISIEST_SWEEP = 1e-13
# In a bulk of values, the share of one Ritz value halves as a run doubles. If it falls
# less in one doubling it is that of copies, and if more in two, the target is in a gap.
BULK_FALL = 1.4, 10
# A sweep takes up to so many products for each step that merely separates the values.
SWEEP_PRODUCTS = 5
# A shorter run is not worth a forecast.
FORETOLD_SECONDS = 0.05
# A run that goes on is tested about this often more.
FURTHER_TESTS = 4
# The largest values need no other solver unless a run is this many times too long.
SLOW_RUN = 6
# A target with room for fewer values than this lies in a wide gap. Its neighbours are
# often outliers, which converge as soon as the largest values do.
WIDE_GAP = 1e-3
# With factors, Jacobi-Davidson takes about this many solves for each triplet.
DAVIDSON_SOLVES_EACH = 20
# After a failure, "auto" pays up to this many times what it spent for a surer method.
SURER_METHOD = 10

# A shift moves beside a Ritz value whose residual is below this share of it.
LOCATED = 0.2
# With less than this it should soon converge, so the run gets so many times longer.
NEARLY_CONVERGED = 1e-6
EXTENSION = 4
# Past this many times N steps, and a few more, a run is lost in rounding.
HOPELESS_RUN = 10
# One that would take this many times N is given up once it has had a fair trial: twice
# N steps, but for a large matrix only so many, or this share of N.
HOPELESS_FORECAST = 100
TRIAL_STEPS = 10_000
TRIAL_COLUMN_SHARE = 0.1


class Costs(NamedTuple):
    """The prices after a run has made so many products, with any factors in use."""

    problem: Problem
    method: Method
    products: int
    factors: ShiftedSolver | None
    factorizer: Factorizer | None

    @property
    def spent(self) -> float:
        """The seconds that the products have cost."""
        return estimates.products_seconds(
            self.problem, self.products, self.method.width
        )

    @property
    def svd_fits(self) -> bool:
        return math.isfinite(estimates.svd_seconds(self.problem))

    @property
    def whole_basis_fits(self) -> bool:
        return sizes.can_exhaust(self.problem)

    def is_hopeless(self, trend: Trend) -> bool:
        """Tell if a run is far longer than exact arithmetic needs, and unfinished."""
        columns, steps = self.problem.operator.columns, trend.steps
        trial = max(TRIAL_STEPS, TRIAL_COLUMN_SHARE * columns)
        if steps <= min(2 * columns + FEW_STEPS, trial) or trend.remaining <= steps:
            return False
        # A caller who set a budget wants it used, unless there is another method.
        if self.problem.settings.max_products and not self.svd_fits:
            return False
        # The values that the last doubling split off tell how dense they are at the
        # target. Those that it left may be copies, which need not be told apart.
        split_off = trend.density(steps // 2) - trend.density(steps)
        is_crowded = steps * split_off > HOPELESS_FORECAST
        return is_crowded or steps > HOPELESS_RUN * columns + FEW_STEPS

    def still_to_take(self, trend: Trend | None) -> float:
        """Return the products that a long run on a crowded target has yet to take."""
        if trend is None or self.factors or trend.seconds < FORETOLD_SECONDS:
            return 0.0
        if self.problem.selection.wants_largest:
            return 0.0
        steps = estimates.predicted_steps(self.problem, trend)
        checking = CHECK_SHARE * steps * (self.method.task is Task.SOLVE)
        return 2 * (min(steps - trend.steps, trend.remaining) + checking)

    def at_the_start(self) -> float:
        """Return those of a Davidson method without any help, which never pauses."""
        problem, run = self.problem, self.problem.operator.known_norm.run
        is_helped = self.factors or problem.settings.preconditioner
        is_davidson = self.method.solver.is_davidson and self.method.task is Task.SOLVE
        if not (run and is_davidson and problem.selection.is_interior) or is_helped:
            return 0.0
        crowd = problem.operator.columns * run.density(problem.selection.target**2)
        return 2 * DAVIDSON_RATIO * STEPS_PER_CROWD * run.size * crowd

    def cheaper_solver(
        self,
        trend: Trend,
        may_factorize: bool,
        may_sweep: bool,
        is_checking: bool,
        may_square: bool,
    ) -> Solver | None:
        """Return a quicker way to finish a run on products."""
        problem, selection = self.problem, self.problem.selection
        per_step = trend.seconds / trend.steps
        # Many short runs, one for each copy of a value, count as one long run.
        spent = max(self.spent, trend.seconds)
        usual = estimates.expected_steps(problem) * per_step
        if selection.wants_largest and spent < SLOW_RUN * usual:
            is_early = spent < usual and not selection.is_interval
            if selection.has_fixed_count or is_early:
                return None
            # The count was a guess, and LAPACK's cost does not depend on it.
            may_factorize = False
        elif spent < estimates.outlier_steps(problem) * per_step:
            values = problem.operator.columns * trend.density(trend.steps)
            if values < WIDE_GAP:
                return None
        predicted = estimates.predicted_steps(problem, trend) - trend.steps
        remaining = min(max(predicted * per_step, spent), trend.remaining * per_step)
        remaining += 0 if is_checking else CHECK_SHARE * (remaining + trend.seconds)
        if selection.is_interval:
            # Its many vectors can cost more than the steps that they are made from.
            remaining += estimates.vectors_seconds(problem, trend.steps + predicted)
        # Beside steps in the core, testing a short run is most of its cost.
        test = problem.operator.costs.full_test(problem.likely_count, trend.steps)
        spent, remaining = spent + test, remaining + FURTHER_TESTS * test
        proven = max(
            spent / TRIAL_SHARE,
            min(spent / QUICK_TRIAL_SHARE, QUICK_SECONDS),
            # The longer the prediction, the further it can be wrong and still decide.
            2 * math.sqrt(spent * remaining),
        )
        patience = min(remaining, proven)
        costs = {Solver.SVD: estimates.svd_seconds(problem)}
        may_sweep = may_sweep and remaining > QUICK_SOLVE
        by_filter = self._by_filter(trend) if may_sweep else math.inf
        if by_filter < min(remaining, spent / SWEEP_TRIAL_SHARE):
            # There is no way back, so the others must be weighed against it now.
            costs[Solver.FILTER] = by_filter
            patience = math.nextafter(by_filter, math.inf)
        if may_square:
            costs[Solver.GRAM] = estimates.gram_seconds(problem)
        if may_factorize:
            budget = min(patience / 2, ANALYSIS_SHARE * min(remaining, by_filter))
            seconds = self._by_shift_invert(min(patience, *costs.values()), budget)
            costs[Solver.SHIFT_INVERT] = seconds
        cheapest = min(costs, key=costs.__getitem__)
        return cheapest if costs[cheapest] < patience else None

    def _by_filter(self, trend: Trend) -> float:
        problem, operator = self.problem, self.problem.operator
        if not problem.selection.is_interior or operator.noise > NOISIEST_SWEEP:
            return math.inf
        shares = [trend.density(max(trend.steps // x, 1)) for x in (1, 2, 4)]
        crowd, earlier, earliest = (operator.columns * x for x in shares)
        is_bulk = BULK_FALL[0] * crowd <= earlier and earliest <= BULK_FALL[1] * crowd
        steps, budget = crowd * trend.steps, problem.settings.max_products or math.inf
        if not is_bulk or self.products + SWEEP_PRODUCTS * steps > budget:
            return math.inf
        # A few values in a gap fall like a bulk while the run tells them apart.
        if trend.density_beside() > BULK_FALL[1] * shares[0]:
            return math.inf
        return bands.sweep_seconds(problem, steps, bands.WIDTH)

    def width_for(self, copies: Copies, found: Array) -> int | None:
        """Return the columns of another sweep, if that beats the check by Lanczos.

        That takes a run for each wanted copy, until a block pays, and one more.
        """
        problem, width = self.problem, bands.width_for(copies.expected)
        steps = self.products / SWEEP_PRODUCTS
        wanted = clusters.wanted_copies(problem, found, copies.value)
        runs = 1 + min(wanted, copies.expected, clusters.FEWEST_COPIES)
        by_lanczos = runs * STEPS_PER_CROWD * steps * problem.operator.step_seconds
        return (
            width if bands.sweep_seconds(problem, steps, width) < by_lanczos else None
        )

    def _by_shift_invert(self, patience: float, budget: float) -> float:
        problem, selection = self.problem, self.problem.selection
        if self.factorizer is None:
            return math.inf
        forecast = self.factorizer.forecast(patience, selection.target, budget)
        if forecast is None:
            return math.inf
        count, size = problem.likely_count, problem.operator.limits.slice_count
        slices = 1 + (2 * count // size if selection.is_interval else 0)
        solves = USUAL_SOLVES * slices + SOLVES_EACH * count
        return slices * forecast.factor_seconds + solves * forecast.solve_seconds

    def better_factors(self, trend: Trend) -> Shift | Sharper | None:
        """Return those for the value that holds up a shift-invert run.

        They pay once the run has cost as much, if it has converged nothing since its
        last trend. The wanted values are then crowded, and far away or unresolved.
        """
        factors, factorizer = self.factors, self.factorizer
        assert factors is not None
        assert factorizer is not None
        is_fixed = math.isinf(factors.factor_seconds)
        if is_fixed or trend.unconverged is None or trend.has_advanced:
            return None
        value, point, residual = trend.unconverged
        patience = trend.seconds / (EXTENSION if residual < NEARLY_CONVERGED else 1)
        if self.problem.selection.is_interior:
            # The far side of the target will then need a count of its own.
            patience /= 2
        if residual >= LOCATED and factorizer.resolves(value):
            return None
        forecast = factorizer.forecast(patience, point or None)
        if not forecast or forecast.factor_seconds > patience:
            return None
        # The check will need a count at a moved shift.
        is_countable = factorizer.resolves(min(value, point))
        return Shift(point) if is_countable else Sharper(value)

    def corrects_by_factors(self, trend: Trend) -> bool:
        """Tell whether Jacobi-Davidson should solve its corrections by factors."""
        problem, settings = self.problem, self.problem.settings
        # Factors of the zero matrix are perturbed, and its tolerance is exactly zero.
        if self.factorizer is None or settings.reference or not problem.operator.norm:
            return False
        if settings.demands_factor or settings.selects_minres:
            return settings.demands_factor
        steps = DAVIDSON_RATIO * estimates.predicted_steps(problem, trend)
        by_minres = steps * problem.operator.step_seconds
        forecast = self.factorizer.forecast(by_minres, problem.selection.target)
        solves = DAVIDSON_SOLVES_EACH * problem.likely_count
        return forecast is not None and (
            forecast.factor_seconds + solves * forecast.solve_seconds < by_minres
        )

    def surer_solver(self, may_factorize: bool) -> Solver | None:
        """Return a direct method that is affordable after a failure."""
        patience = SURER_METHOD * max(self.spent, QUICK_SOLVE)
        by_dense = estimates.svd_seconds(self.problem)
        if may_factorize and self.factorizer is not None:
            forecast = self.factorizer.forecast(
                min(patience / SURER_METHOD, by_dense), self.problem.selection.target
            )
            most = min(patience, by_dense / SURER_METHOD)
            if forecast and forecast.factor_seconds < most:
                return Solver.SHIFT_INVERT
        return Solver.SVD if by_dense < patience else None

    def after_one_pass(self, may_square: bool) -> Method:
        """Return the cheapest method to go on with, in the same precision if it can."""
        is_single = self.method.is_single
        costs = {
            method: seconds
            for method, seconds in offers(self.problem).items()
            if (may_square or method.solver is not Solver.GRAM)
            and (method.solver in SINGLE_SOLVERS or not is_single)
        }
        if not costs:
            return Method(NAMED.get(self.problem.settings.solver, Solver.LANCZOS))
        return min(costs, key=costs.__getitem__)._replace(is_single=is_single)

    def copies_for_a_block(
        self, seen: tuple[Copies | Mixture, ...], found: Array, was_missed: bool
    ) -> Copies | None:
        """Return the first value that has enough wanted copies to repay a block."""
        return clusters.worth_a_block(self.problem, seen, found, was_missed)
