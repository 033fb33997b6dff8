"""What is learned of a matrix whatever is asked, and could last from call to call."""

from functools import cached_property

from .factorization.matrices import Matrices
from .factorization.pencil import matrices_of
from .operators.operator import Norm, Operator
from .operators.products import Products


class Prepared:
    """The layouts, the norm, the analyses and the gaps of A. It counts nothing."""

    def __init__(self, backend: Products) -> None:
        self.backend, self.norm = backend, Norm()
        # The ends of ranges above zero that have been shown to hold no value.
        self.gaps: dict[float, float] = {}

    def operator(self) -> Operator:
        """Return the matrix with counters of its own."""
        return Operator(self.backend, self.norm)

    @cached_property
    def matrices(self) -> Matrices:
        """Those that can be factorised in A's place."""
        return matrices_of(self.operator())
