"""What a call did, in the manual's terms. Only this file knows where to look for it."""

from itertools import pairwise

from jdsvds._engine.attempts import Status
from jdsvds._engine.driver import solve
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.policy.methods import Method, Shift, Solver, Task
from jdsvds._engine.verify import preconditioned, search

SEARCHES = {
    "continued": (search, "continued"),
    "torn": (search, "torn"),
    "side by side": (search, "_in_blocks"),
    "fresh": (search, "thorough"),
    "preconditioned": (preconditioned, "search"),
}
SETBACKS = Status.STAGNATED, Status.INACCURATE, Status.NOTHING_NEW


class Trace:
    def __init__(self, monkeypatch):
        self._patch = monkeypatch.setattr
        # The problem of each run, and each method that ended, with its status.
        self.problems, self.attempts = [], []
        # The kind of each search, and the form of each matrix that was factorised.
        self.searches, self.forms = [], []
        self._watch_runs()
        self._watch(Factorizer, "_factorize", lambda *x: self.forms.append(x[2]))
        for kind, place in SEARCHES.items():
            self._watch(*place, lambda *_, kind=kind: self.searches.append(kind))

    def clear(self):
        for record in (self.problems, self.attempts, self.searches, self.forms):
            record.clear()

    def begin_with(self, solver, **fields):
        """Overrule the first choice of method."""
        self._patch(
            solve, "first_method", lambda *_: Method(solver, Task.START, **fields)
        )

    def methods(self, task):
        return [x for x, _ in self.attempts if x.task is task]

    @property
    def solvers(self):
        """The solver of each attempt to converge triplets."""
        return [method.solver for method in self.methods(Task.SOLVE)]

    @property
    def filters(self):
        return self.methods(Task.CLUSTER)

    @property
    def setbacks(self):
        return [status for _, status in self.attempts if status in SETBACKS]

    @property
    def has_moved_the_shift(self):
        shifts = (x.factors for x, _ in self.attempts if isinstance(x.factors, Shift))
        return any(shift.centre is not None for shift in shifts)

    @property
    def has_taken_a_last_resort(self):
        steps = pairwise(self.attempts)
        by_lapack = any(
            method.solver is Solver.SVD
            and status in SETBACKS
            and not failed.solver.is_one_pass
            for (failed, status), (method, _) in steps
        )
        unsquared = any(x.solver is Solver.GOLUB_KAHAN for x, _ in self.attempts)
        return by_lapack or unsquared

    def _watch(self, owner, name, note):
        original = getattr(owner, name)

        def watched(*args, **kwargs):
            note(*args)
            return original(*args, **kwargs)

        self._patch(owner, name, watched)

    def _watch_runs(self):
        trace = self

        class Run(solve.Run):
            def __init__(self, problem, *others):
                trace.problems.append(problem)
                super().__init__(problem, *others)

            def attempt(self, method):
                # A run that resumes is one attempt, whatever its pauses.
                if not trace.attempts or trace.attempts[-1][0] is not method:
                    trace.attempts.append((method, Status.UNFINISHED))
                return super().attempt(method)

            def lock(self, method, attempt):
                attempt = yield from super().lock(method, attempt)
                trace.attempts.pop()
                if attempt.status is not Status.UNAVAILABLE:
                    trace.attempts.append((method, attempt.status))
                return attempt

        self._patch(solve, "Run", Run)
