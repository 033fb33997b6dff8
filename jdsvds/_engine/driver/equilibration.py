"""A with columns of equal length, which has the same rank and may show it more clearly.

See van der Sluis, Numer. Math. 14, 1969.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..factorization.equilibrated import is_graded
from ..linalg.arrays import Array
from ..operators.operator import Operator
from ..operators.sparse import sparse_products
from ..problem import Problem, Triplets
from .context import Context


class Equilibrated(NamedTuple):
    """The problem of ``A / lengths``."""

    problem: Problem
    context: Context
    lengths: Array


@contextmanager
def equilibrated(problem: Problem, context: Context) -> Iterator[Equilibrated | None]:
    """Provide it if the lengths differ widely; its work counts as that of A."""
    operator = problem.operator
    lengths = context.factorizer.column_lengths if context.factorizer else None
    if lengths is not None:
        lengths = np.where(lengths > 0, lengths, lengths.max())
    if lengths is None or not is_graded(lengths, operator.norm):
        yield None
        return
    matrix = operator.backend.to_sparse() @ sparse.diags_array(1 / lengths)
    scaled = Operator(sparse_products(matrix, operator.backend.resources))
    try:
        yield Equilibrated(
            replace(problem, operator=scaled, known=Triplets.none(scaled)),
            Context(scaled, problem.method, lambda: context.rng),
            lengths / scaled.backend.scale,
        )
    finally:
        operator.measured.products += scaled.products
        operator.measured.solves += scaled.measured.solves
