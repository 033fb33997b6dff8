"""What it takes to run a part of the engine without the layers above it."""

import numpy as np

from jdsvds._engine import resources
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.factorization.pencil import matrices_of
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.problem import Locked, Problem, Settings, Tolerance, Triplets


def operator_of(A, norm=0.0):
    """Return a tall matrix as the engine's operator, with one thread."""
    operator = Operator(products_for(A, resources.Resources.of_process(ThreadPool(1))))
    operator.observe(norm)
    return operator


def problem_of(operator, selection, **settings):
    return Problem(
        operator=operator,
        selection=selection,
        tolerance=Tolerance(),
        settings=Settings(**settings),
        known=Triplets.none(operator),
    )


def factorizer_for(operator):
    rng = np.random.default_rng(0)
    return Factorizer(operator, matrices_of(operator), Settings(), lambda: rng)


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
