"""A with columns of equal length, which has the same rank and may show it more clearly.

See van der Sluis, Numer. Math. 14, 1969.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..call import Call
from ..factorization.equilibrated import is_graded
from ..linalg.arrays import Array
from ..operators.sparse import sparse_products
from ..prepared import Prepared
from ..problem import Problem, Triplets


class Equilibrated(NamedTuple):
    """The problem of ``A / lengths``."""

    problem: Problem
    call: Call
    lengths: Array


@contextmanager
def equilibrated(problem: Problem, call: Call) -> Iterator[Equilibrated | None]:
    """Provide it if the lengths differ widely; its work counts as that of A."""
    operator = problem.operator
    lengths = call.factorizer.column_lengths if call.factorizer else None
    if lengths is not None:
        lengths = np.where(lengths > 0, lengths, lengths.max())
    if lengths is None or not is_graded(lengths, operator.norm):
        yield None
        return
    matrix = operator.backend.to_sparse() @ sparse.diags_array(1 / lengths)
    prepared = Prepared(sparse_products(matrix, operator.backend.resources))
    scaled = prepared.operator()
    try:
        yield Equilibrated(
            replace(problem, operator=scaled, known=Triplets.none(scaled)),
            Call(prepared, scaled, problem.settings, lambda: call.rng),
            lengths / scaled.backend.scale,
        )
    finally:
        operator.counters.products += scaled.products
        operator.counters.solves += scaled.counters.solves
