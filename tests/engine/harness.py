"""What it takes to run a part of the engine without the layers above it."""

from jdsvds._engine import resources
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.problem import Locked, Method, Problem, Tolerance, Triplets


def operator_of(A, norm=0.0):
    """Return a tall matrix as the engine's operator, with one thread."""
    operator = Operator(products_for(A, resources.Resources.of_process(ThreadPool(1))))
    operator.observe(norm)
    return operator


def problem_of(operator, selection, **method):
    return Problem(
        operator=operator,
        selection=selection,
        tolerance=Tolerance(),
        method=Method(**method),
        known=Triplets.none(operator),
    )


def nothing_locked(operator):
    none = Triplets.none(operator)
    return Locked((none.u,), (none.v,), none.s)


def finish(steps):
    """Resume a method until it ends, and return its result."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
