"""What each kind of work costs, and what a call may spend.

They choose the method and its precision, but no answer is right or wrong by them. So
tests may replace them freely.
"""

import math
from dataclasses import dataclass, replace

from .._core import INSTRUCTION_SET
from .linalg.memory import available_memory
from .linalg.threads import ThreadPool


@dataclass(frozen=True)
class CostModel:
    """Seconds on a nominal machine, fitted to NumPy, SciPy, LAPACK and SuperLU.

    Only ratios matter, and no clock is read, so a seeded call repeats its choices.
    """

    # One call from Python into compiled code, and one trip to a cluster.
    call: float = 5e-6
    round_trip: float = 2e-2

    # Per entry: of an array times a vector, and of the vector updates in one step.
    dense_entry: float = 2e-10
    step_entry: float = 2e-9
    # Per multiplication in a product of two arrays.
    gemm_term: float = 3e-11
    # Per entry and per row of a sparse matrix times a vector.
    sparse_entry: float = 4e-10
    sparse_row: float = 1e-9
    # Sliced copies take this share of that time.
    sliced_share: float = 0.5
    # A Chebyshev step in the core takes this share of a product with its block.
    fused_share: float = 0.7
    # One step of a run inside the core beside its product, and each entry of a vector.
    compiled_call: float = 1e-6
    compiled_entry: float = 7e-10
    # A sparse matrix times a group of columns: per entry, per multiplication, and per
    # entry of the block and of its image.
    sparse_block_entry: float = 4e-10
    sparse_block_term: float = 8e-11
    sparse_block_row: float = 6e-10
    # Per entry of a slab: for each step that converts it, and for reading it from disk.
    slab_entry: float = 3e-10
    disk_entry: float = 1e-8
    # Per multiplication in a product of two sparse matrices, and in a Gram matrix.
    sparse_term: float = 6e-9
    gram_term: float = 3e-9
    # An operator's cost is unknown; this is that of a few nonzeros in each row.
    operator_row: float = 5e-9

    # LAPACK, per cube and per square of the order, and per term of a tall QR.
    eigh_cube: float = 7e-11
    eigh_square: float = 4e-8
    svd_cube: float = 2.5e-10
    svd_square: float = 1.2e-7
    qr_term: float = 1e-10
    # The share of `eigh` that needs no vectors.
    reduction_share: float = 0.6
    # Examining Ritz pairs: the calls, each pair, and each row of it.
    ritz_calls: float = 2e-4
    ritz_pair: float = 8e-6
    ritz_row: float = 7e-8
    # Testing just one of them: the calls, and bisection for each row.
    pair_calls: float = 1e-4
    pair_row: float = 5e-7

    # benchmarks/costs.py fits the rest.
    # The core's L D L^H: once, per row, per entry of L, per operation; and a solve.
    ldl_call: float = 2e-5
    ldl_node: float = 1e-7
    ldl_fill: float = 6.5e-9
    ldl_operation: float = 2.3e-11
    ldl_solve_node: float = 1.3e-8
    ldl_solve_fill: float = 3.2e-10
    # The same for SuperLU.
    lu_call: float = 3e-4
    lu_node: float = 4e-7
    lu_fill: float = 5.5e-8
    lu_operation: float = 2e-10
    lu_solve_node: float = 3e-8
    lu_solve_fill: float = 1.7e-9
    # An analysis beside its ordering, per row and per entry of the matrix.
    analysis_node: float = 1.7e-7
    analysis_entry: float = 1.7e-8
    # The core's minimum degree per entry that it reads, and its dissection per edge.
    ordering_visit: float = 3e-9
    dissection_entry: float = 1.8e-7
    # SuperLU's minimum degree and its count: at their best per entry of the matrix, and
    # at their worst, on a social graph, per entry of the envelope.
    ordering_pattern: float = 1.7e-7
    ordering_entry: float = 1.5e-7

    def ldl(self, nodes: float, entries: float, work: float) -> float:
        filling = self.ldl_fill * entries + self.ldl_operation * work
        return self.ldl_call + self.ldl_node * nodes + filling

    def ldl_solve(self, nodes: float, entries: float) -> float:
        return self.ldl_solve_node * nodes + self.ldl_solve_fill * entries

    def lu(self, nodes: float, entries: float, work: float) -> float:
        filling = self.lu_fill * entries + self.lu_operation * work
        return self.lu_call + self.lu_node * nodes + filling

    def lu_solve(self, nodes: float, entries: float) -> float:
        return self.lu_solve_node * nodes + self.lu_solve_fill * entries

    def analysis(self, nodes: float, entries: float) -> float:
        return self.analysis_node * nodes + self.analysis_entry * entries

    def eigh(self, order: float) -> float:
        return self.eigh_cube * order**3 + self.eigh_square * order**2

    def reduction(self, order: float) -> float:
        """Return the part of `eigh` that gives a tridiagonal matrix and its values."""
        return self.eigh(order) * self.reduction_share

    def eigenvectors(self, order: float, count: float) -> float:
        """Return the cost of some from that: by bisection, or else as part of all."""
        few = count * self.pair_test(order)
        return min(few + 2 * self.gemm_term * count * order**2, self.eigh(order))

    def svd(self, rows: float, columns: float) -> float:
        reducing = self.qr_term * rows * columns**2
        return reducing + self.svd_cube * columns**3 + self.svd_square * columns**2

    def full_test(self, pairs: float, rows: float) -> float:
        return self.ritz_calls + pairs * (self.ritz_pair + self.ritz_row * rows)

    def pair_test(self, rows: float) -> float:
        return self.pair_calls + self.pair_row * rows

    def step(self, length: float) -> float:
        """Return the cost of one Lanczos step beside its product or solve."""
        return 2 * self.call + self.step_entry * length

    def compiled_step(self, length: float) -> float:
        return self.compiled_call + self.compiled_entry * length


@dataclass(frozen=True)
class Limits:
    """The most that a call spends on what the caller did not ask for by name."""

    # Bytes for stored Lanczos vectors, a block, or the Jacobi-Davidson bases.
    basis: float = 1 << 30
    # Bytes for a sparse factorisation, and for a dense copy or Gram matrix to solve.
    factor: float = 2 << 30
    dense: float = 2 << 30
    # Bytes for a copy of the matrix that only makes products faster.
    copy: float = 1 << 28
    # Bytes for each thread's work arrays in a sparse product, within `gram_work`.
    product_work: float = 1 << 24
    # Bytes for a centred copy, which callers of `centered` ask us to avoid.
    centered_copy: float = 1 << 23
    # Bytes for a group of long vectors that is converted to double, to be measured.
    upcast: float = 1 << 25
    # Bytes that stay in the cache from one product to the next.
    cache: float = 1 << 21
    # Bytes for one read from disk: enough to hide the seeks.
    disk_slab: float = 1 << 25
    # Bytes for a slab that is squared, and for all threads' slabs and partial sums.
    gram_slab: float = 1 << 24
    gram_work: float = 96 << 20
    # Nominal seconds for a factorisation.
    factor_seconds: float = 60.0
    # Vectors this short are cheap to keep orthogonal, which ends a run within N steps.
    short_vector: int = 500
    # Solvers that orthogonalise everything take an interval in slices of this many.
    slice_count: int = 96

    def within(self, memory: float) -> "Limits":
        """Return limits that leave room for the work vectors and the answer."""
        if math.isinf(memory):
            return self
        return replace(
            self,
            basis=min(self.basis, memory / 4),
            factor=min(self.factor, memory / 2),
            dense=min(self.dense, memory / 2),
            copy=min(self.copy, memory / 16),
            gram_work=min(self.gram_work, memory / 16),
            disk_slab=min(self.disk_slab, memory / 64),
        )


# Without the compiled core, sparse products and the analysis are SciPy's.
PLAIN_COSTS = CostModel(
    sparse_entry=8e-10,
    sparse_row=1.5e-9,
    sparse_block_entry=1.7e-9,
    sparse_block_term=3.3e-10,
    sparse_block_row=1.2e-9,
    gram_term=6e-9,
    analysis_entry=6e-8,
)
COSTS = CostModel() if INSTRUCTION_SET else PLAIN_COSTS
LIMITS = Limits()


@dataclass(frozen=True)
class Resources:
    """The threads, the costs and the limits of one call."""

    pool: ThreadPool
    costs: CostModel
    limits: Limits

    @classmethod
    def of_process(cls, pool: ThreadPool) -> "Resources":
        return cls(pool, COSTS, LIMITS.within(available_memory()))
