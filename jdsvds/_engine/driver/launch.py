"""The seam between the driver and the solvers: what each is given to start with."""

from ..attempts import Attempt, Status, Trend
from ..call import Call
from ..events import Steps
from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..policy import bands, sizes
from ..policy.methods import Setup, Solver
from ..policy.spectral import transform_for
from ..problem import Locked, Problem, Triplets
from ..solvers import block_lanczos, davidson, dense, jdsvd, lanczos, range_finder
from ..solvers.jdsvd_start import better_start
from ..solvers.jdsvd_variants import Default, Reference, Variant
from ..verify.check import Check
from . import filtering, start, sweeping


class Launcher:
    """Starts the solvers of one run, and hands the check what they leave for it."""

    def __init__(self, call: Call, check: Check) -> None:
        self._call, self._check = call, check
        # The run that estimated the norm, until Lanczos takes it over.
        self._first_run: Lanczos | None = None
        # The products that each Davidson method has taken since Davidson began.
        self._davidson_products: dict[Solver, int] = {}

    def estimate_norm(
        self, problem: Problem, solver: Solver
    ) -> Steps[tuple[Problem, Trend | None]]:
        """Return the problem as the norm shows it to be, and how hard it looks."""
        # A run on products for the largest values finds the norm itself.
        finds_norm = problem.selection.wants_largest and solver.public_name == "lanczos"
        if solver.is_direct or finds_norm:
            return problem, None
        if solver is Solver.LANCZOS:
            self._first_run = start.first_run(problem, self._call)
        return (
            yield from start.estimate_norm(problem, self._call, solver, self._first_run)
        )

    def sort_start(
        self, problem: Problem, solver: Solver
    ) -> Steps[tuple[Triplets, Array | None]]:
        """Return the triplets among the caller's start vectors, and the others."""
        # A few solves converge from any start, so sorting it would be a waste.
        is_needless = solver.is_direct or solver is Solver.SHIFT_INVERT
        if is_needless or problem.start is None or problem.start.shape[1] == 1:
            return Triplets.none(problem.operator), problem.start
        return (yield from start.sort(problem, self._call, problem.start))

    def solve(
        self, setup: Setup, problem: Problem, found: Triplets, start: Array | None
    ) -> Steps[Attempt]:
        """Converge the triplets that the found ones leave missing."""
        locked = problem.locked(found)
        begun, self._first_run = self._first_run, None
        match setup.method.solver:
            case Solver.HJDSVD | Solver.RHJDSVD:
                return self._jacobi_davidson(setup, problem, locked, start)
            case Solver.DAVIDSON:
                return self._davidson(problem, locked, start)
            case Solver.LANCZOS:
                return self._lanczos(setup, problem, locked, start, begun)
            case Solver.SHIFT_INVERT:
                return self._lanczos(setup, problem, locked, start)
            case Solver.GOLUB_KAHAN:
                return self._golub_kahan(setup, problem, locked, start)
            case Solver.BLOCK_LANCZOS:
                return self._block_lanczos(setup, problem, locked, start)
            case Solver.FILTER:
                width = max(setup.method.width, bands.width(problem.operator))
                return sweeping.solve(problem, self._call, self._check, found, width)
            case Solver.RANGE_FINDER:
                return range_finder.solve(problem, self._call.rng)
            case Solver.SVD:
                return dense.solve(problem)
            case Solver.GRAM:
                return dense.solve_by_gram(problem)

    def filter(
        self, setup: Setup, problem: Problem, found: Triplets, may_factorize: bool
    ) -> Steps[Attempt]:
        return filtering.solve(setup, problem, self._call, found, may_factorize)

    def credited(self, solver: Solver) -> Solver:
        """Return the solver that did the work, where one has finished another's."""
        products, self._davidson_products = self._davidson_products, {}
        return max(products, key=products.__getitem__) if solver in products else solver

    def _jacobi_davidson(
        self, setup: Setup, problem: Problem, locked: Locked, start: Array | None
    ) -> Steps[Attempt]:
        call, solver, before = (
            self._call,
            setup.method.solver,
            problem.operator.products,
        )
        is_refined, rng = solver is Solver.RHJDSVD, call.rng
        variant: Variant
        if problem.settings.reference:
            target = call.finite_target(problem.selection)
            factorizer = call.factorizer if problem.settings.factorize else None
            solve = factorizer.published_solver(target) if factorizer else None
            variant = Reference(problem, locked, rng, is_refined, target, solve)
        else:
            products = transform_for(Setup(setup.method), problem, locked)
            size, factors = sizes.jdsvd_space(problem), setup.factors
            start = yield from better_start(products, factors, rng, start, size)
            variant = Default(
                problem, locked, rng, is_refined, size, products.apply, factors
            )
        attempt = yield from jdsvd.solve(problem, locked, variant, start)
        self._davidson_products[solver] = problem.operator.products - before
        return attempt

    def _davidson(
        self, problem: Problem, locked: Locked, start: Array | None
    ) -> Steps[Attempt]:
        size, before = sizes.davidson_space(problem), problem.operator.products
        run = davidson.Davidson(problem, locked, self._call.rng, size, start)
        attempt = yield from run.solve()
        self._check.recycle_davidson(problem, run)
        self._davidson_products = {Solver.DAVIDSON: problem.operator.products - before}
        return attempt

    def _lanczos(
        self,
        setup: Setup,
        problem: Problem,
        locked: Locked,
        start: Array | None,
        begun: Lanczos | None = None,
    ) -> Steps[Attempt]:
        transform = transform_for(setup, problem, locked)
        return self._check.recycle_lanczos(
            lanczos.solve(transform, self._call.rng, start, begun)
        )

    def _golub_kahan(
        self, setup: Setup, problem: Problem, locked: Locked, start: Array | None
    ) -> Steps[Attempt]:
        attempt = yield from self._lanczos(setup, problem, locked, start)
        is_empty = attempt.vectors is None or not attempt.vectors.right.size
        if start is not None and attempt.status is Status.CONVERGED and is_empty:
            # A mixture of tiny values can end a run early; a random start cannot.
            attempt = yield from self._lanczos(setup, problem, locked, None)
        return attempt

    def _block_lanczos(
        self, setup: Setup, problem: Problem, locked: Locked, start: Array | None
    ) -> Steps[Attempt]:
        transform, width = transform_for(setup, problem, locked), setup.method.width
        converged = yield from block_lanczos.solve(
            transform, self._call.rng, start, width
        )
        return self._check.recycle_block(converged)
