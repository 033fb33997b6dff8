"""The compiled kernels. The module of each instruction set has this interface.

Results go into arrays that the caller provides, which must not overlap the operands.
Whatever does not fit is a ValueError. The headers say what each kernel computes.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def has_avx2() -> bool: ...

class Team:
    def __init__(self, size: int, /) -> None: ...
    def disband(self) -> None: ...
    @property
    def parts_helped(self) -> int: ...

class Hermitian:
    def apply(self, team: Team, x: _Array, image: _Array, /) -> None: ...
    def updated(self, w: _Array, weight: float, /) -> Hermitian: ...
    def chained(self, bases: tuple[_Array, ...], second: Hermitian, /) -> Hermitian: ...
    def refined(self, matrix: Hermitian, shift: float, steps: int, /) -> Hermitian: ...
    def trailing(self, order: int, factor: float, /) -> Hermitian: ...

class Sparse:
    def __init__(
        self,
        values: _Array,
        indices: _Array,
        starts: _Array,
        columns: int,
        row_factors: _Array,
        column_factors: _Array,
        is_transposed: bool,
        work_bytes: int,
        /,
    ) -> None: ...
    def forward(self, team: Team, x: _Array, image: _Array, /) -> None: ...
    def adjoint(self, team: Team, y: _Array, image: _Array, /) -> None: ...
    def gram(self, team: Team, x: _Array, image: _Array, /) -> None: ...
    def gram_operator(self) -> Hermitian: ...
    def augmented_operator(self) -> Hermitian: ...
    def sliced_gram_operator(self, team: Team, /) -> Hermitian: ...
    def sliced_augmented_operator(self, team: Team, /) -> Hermitian: ...
    def sliced_operator(self, team: Team, /) -> Hermitian: ...

def chebyshev(
    matrix: Sparse,
    team: Team,
    before: _Array,
    current: _Array,
    third: _Array,
    degree: int,
    steps: int,
    middle: float,
    half: float,
    fold: float | None,
    weights: _Array,
    /,
) -> int: ...
def lanczos(
    matrix: Hermitian,
    team: Team,
    steps: int,
    floor: float,
    before: _Array,
    current: _Array,
    beta: float,
    scale: float,
    deflated: Sequence[_Array],
    deflated_sketch: _Array | None,
    drift: float,
    pieces: Sequence[_Array],
    stored: int,
    strict_from: int | None,
    sketch: _Array | None,
    loss_limit: float,
    negligible_loss: float,
    cleans_next: bool,
) -> tuple[list[float], list[float], float, list[tuple[int, _Array]], bool]:
    """Return the alphas, the betas, the scale, the repairs and ``cleans_next``."""

class Minres:
    def __init__(
        self,
        matrix: Hermitian,
        shift: float,
        basis: _Array,
        b: _Array,
        x: _Array,
        rtol: float,
        null_residual: float,
        suspect_residual: float,
        stagnation_range: float,
        idle_steps: int,
        /,
    ) -> None: ...
    def advance(self, team: Team, steps: int, /) -> int: ...
    @property
    def has_ended(self) -> bool: ...

def inner_products(
    team: Team, pieces: Sequence[_Array], block: _Array, /
) -> _Array: ...
def add_combinations(
    team: Team, pieces: Sequence[_Array], coordinates: _Array, totals: _Array, /
) -> None: ...
def column_dots(team: Team, left: _Array, right: _Array, /) -> _Array: ...
def count_below(alphas: _Array, betas: _Array, point: float) -> int: ...
def bisect(alphas: _Array, betas: _Array, first: int, stop: int) -> _Array: ...
def eliminate(
    alphas: Sequence[float],
    betas: Sequence[float],
    point: float,
    so_far: tuple[float, float, int],
) -> tuple[float, float, int]: ...
def christoffel(alphas: _Array, betas: _Array, point: float) -> float: ...
def resolve(
    alphas: _Array, betas: _Array, values: _Array, damping: float, sides: _Array
) -> tuple[_Array, _Array]: ...
def gram_matrix(
    team: Team, starts: _Array, indices: _Array, values: _Array, columns: int, /
) -> tuple[_Array, _Array, _Array]:
    """Return the values, the indices and the starts."""

class Graph:
    def __init__(self, starts: _Array, indices: _Array, /) -> None: ...

class ReducedGraph:
    def __init__(self, graph: Graph, variables: int, dense_degree: int, /) -> None: ...
    @property
    def variables(self) -> int: ...
    @property
    def edges(self) -> int: ...

class Dissection:
    def __init__(self, graph: ReducedGraph, /) -> None: ...
    def cut(self, team: Team, smallest: int, /) -> int:
        """Return the weight of the new separators."""
    def stages(self) -> _Array: ...

class MinimumDegree:
    def __init__(self, graph: ReducedGraph, stages: _Array, /) -> None: ...
    def advance(self, most_visits: int, /) -> None: ...
    def order(self) -> _Array: ...
    @property
    def has_ended(self) -> bool: ...
    @property
    def visits(self) -> int: ...
    @property
    def least_entries(self) -> float: ...
    @property
    def least_work(self) -> float: ...

class EliminationTree:
    def __init__(self, graph: Graph, order: _Array, /) -> None: ...
    def footprint(self) -> tuple[int, int, int]:
        """Return the number of supernodes, of their rows, and of their values."""
    @property
    def size(self) -> int: ...
    @property
    def order(self) -> _Array: ...
    @property
    def entries(self) -> float: ...
    @property
    def work(self) -> float: ...

class Supernodes:
    def __init__(self, tree: EliminationTree, /) -> None: ...

class Schedule:
    def __init__(self, layout: Supernodes, team: Team, /) -> None: ...

class Ldl:
    def __init__(self, layout: Supernodes, is_complex: bool, /) -> None: ...
    def advance(
        self,
        team: Team,
        starts: _Array,
        indices: _Array,
        values: _Array,
        gemm: object | None,
        /,
    ) -> bool: ...
    def solve(
        self, schedule: Schedule, team: Team, b: _Array, x: _Array, /
    ) -> None: ...
    def inverse(self, schedule: Schedule, /) -> Hermitian: ...
    def pivots(self) -> _Array: ...
    def growth(self) -> float: ...
