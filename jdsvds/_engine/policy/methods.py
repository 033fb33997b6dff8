"""The methods: a solver, the matrix that it runs on, and what it is to do."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ..attempts import Copies, Mixture
from ..factorization.shifted import ShiftedSolver
from ..problem import DAVIDSON_NAMES


class Solver(Enum):
    """Each value begins with the public name, which several may share."""

    HJDSVD = "hjdsvd"
    RHJDSVD = "rhjdsvd"
    DAVIDSON = "davidson"
    LANCZOS = "lanczos"
    BLOCK_LANCZOS = "lanczos in blocks"
    GOLUB_KAHAN = "lanczos on the augmented matrix"
    RANGE_FINDER = "lanczos for one block step"
    FILTER = "filter"
    SHIFT_INVERT = "shift-invert"
    SVD = "dense"
    GRAM = "dense on the Gram matrix"

    def __init__(self, value: str) -> None:
        self.public_name = value.split()[0]
        # It computes the whole spectrum, and so needs no norm and no start.
        self.is_direct = self.public_name == "dense"
        self.is_davidson = value in DAVIDSON_NAMES
        self.takes_factors = value in ("hjdsvd", "rhjdsvd", "shift-invert")

    @property
    def is_one_pass(self) -> bool:
        """Whether it cannot iterate, and leaves what falls short to another solver."""
        return self in (Solver.RANGE_FINDER, Solver.GRAM)


# The solver that a caller's name stands for, unless another of that name is cheaper.
NAMED: dict[str, Solver] = {x.value: x for x in Solver if x.value == x.public_name}


class Task(Enum):
    # Estimate the norm, and take in the caller's start vectors.
    START = auto()
    # Converge the triplets that are missing.
    SOLVE = auto()
    # Find a whole cluster, by subspace iteration.
    CLUSTER = auto()
    # Show that no value is missing, or find one that is.
    VERIFY = auto()


@dataclass(frozen=True, eq=False)
class Shift:
    """Factors that are to be made at a centre, or else at the target."""

    centre: float | None = None


@dataclass(frozen=True, eq=False)
class Sharper:
    """Factors that are to resolve a value better than the last, at the same shift."""

    value: float


class Method(NamedTuple):
    solver: Solver
    task: Task = Task.SOLVE
    # Methods that hold the same object here use the same factors.
    factors: Shift | Sharper | None = None
    # The columns of a block, and whether products are in single precision.
    width: int = 1
    is_single: bool = False
    # What the task CLUSTER is to find.
    cluster: Copies | Mixture | None = None

    def to(self, task: Task) -> "Method":
        return Method(self.solver, task, self.factors, self.width, self.is_single)


class Setup(NamedTuple):
    """A method with the factors that it asked for."""

    method: Method
    factors: ShiftedSolver | None = None
    # Where their shift stands, if it is not at the target.
    centre: float | None = None
