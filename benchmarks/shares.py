"""How much of a call goes into products, solves and the core's runs of steps."""

import time

from jdsvds._engine.factorization.shifted import ShiftedSolver
from jdsvds._engine.kernels.recurrence import Recurrence
from jdsvds._engine.operators.compiled import CompiledKernel
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.operators.products import Products
from jdsvds._engine.transforms.chebyshev import Chebyshev


def _family(cls):
    return {cls}.union(*map(_family, cls.__subclasses__()))


def share_in_products(call):
    """Return the share of a call in products and solves. It patches, so fork first."""
    spans = []

    def timed(function):
        def wrapper(*args, **keywords):
            start = time.perf_counter()
            result = function(*args, **keywords)
            spans.append((start, time.perf_counter()))
            return result

        return wrapper

    methods = [(Operator, name) for name in ("forward", "adjoint", "gram")]
    methods += [(ShiftedSolver, name) for name in ("solve", "solve_with_image")]
    methods += [(c, "dense_gram") for c in _family(Products) if "dense_gram" in vars(c)]
    # The core takes products and the rest of a step together.
    methods += [(Recurrence, "_compiled_steps"), (Chebyshev, "_compiled_steps")]
    methods += [(CompiledKernel, "__call__"), (Operator, "gram_kernel")]
    for cls, name in methods:
        setattr(cls, name, timed(getattr(cls, name)))
    make = Operator.gram_kernel

    def timed_kernel(*args, **keywords):
        kernel = make(*args, **keywords)
        return kernel if isinstance(kernel, CompiledKernel) else timed(kernel)

    Operator.gram_kernel = timed_kernel

    reached = began = time.perf_counter()
    call()
    seconds, inside = time.perf_counter() - began, 0.0
    # Spans nest, as when a solve makes products, so only their union counts.
    for start, end in sorted(spans):
        inside += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return inside / seconds
