"""What is learned of a matrix whatever is asked, and can last from call to call."""

from functools import cached_property

from .factorization.matrices import Matrices
from .factorization.pencil import matrices_of
from .operators.operator import Norm, Operator
from .operators.products import Products


class Prepared:
    """The layouts, the norm and the analyses of A, for one call at a time.

    It counts nothing. If it is ``lasting``, it also keeps the latest factors.
    """

    def __init__(self, backend: Products, is_lasting: bool = False) -> None:
        self.backend, self.norm, self.is_lasting = backend, Norm(), is_lasting

    def operator(self) -> Operator:
        """Return the matrix with counters of its own."""
        return Operator(self.backend, self.norm)

    @cached_property
    def matrices(self) -> Matrices:
        """Those that can be factorised in A's place."""
        matrices = matrices_of(self.operator())
        matrices.keeps_factors = self.is_lasting
        return matrices
