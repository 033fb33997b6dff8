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
    degree: int,
    steps: int,
    middle: float,
    half: float,
    fold: float | None,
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
