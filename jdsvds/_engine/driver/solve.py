"""The driver: try a method, lock what it gives, and choose the next."""

from collections.abc import Sequence

from ..attempts import Status
from ..call import Call
from ..events import BestSoFar, Stagnation, Steps
from ..policy.first import first_method
from ..problem import Outcome, Problem, Triplets
from .run import Run
from .switching import next_methods


def solve(
    problem: Problem, call: Call, earlier: Sequence[Triplets] = ()
) -> Steps[Outcome]:
    """Return the selected triplets; ``earlier`` ones belong to the same answer."""
    methods = [first_method(problem, call.factorizer)]
    run = Run(problem, call, methods[0], earlier)
    yield BestSoFar(run.best_so_far)
    while methods:
        method, *others = methods
        attempt = yield from run.attempt(method)
        attempt = yield from run.lock(method, attempt)
        if attempt.status is Status.COMPLETE:
            return (yield from run.outcome(attempt.evidence))
        is_available = attempt.status is not Status.UNAVAILABLE
        methods = next_methods(attempt, run.situation()) if is_available else others
        # It can hold a basis and factors, which must go before the next are made.
        del attempt
    yield Stagnation()
    raise AssertionError("A run that has stagnated is never resumed.")
