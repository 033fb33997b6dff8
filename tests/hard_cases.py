"""Numerically hard problems, small enough for a dense SVD to check.

``CASES`` maps a name to a function that returns ``(matrix, k, which)``, followed by
more arguments for ``svds`` if there are any. Its docstring says why it is hard.
"""

import numpy as np
from checks import with_values
from scipy import sparse

CASES = {}


def case(build):
    CASES[build.__name__] = build
    return build


def _with_values(shape, values, seed, dtype=float):
    return with_values(values, shape, dtype, seed)


def _random(m, n, seed, density=0.05):
    """Return a sparse matrix with normally distributed entries."""
    rng = np.random.default_rng(seed)
    keep = rng.random((m, n)) < density
    return sparse.csr_array(rng.standard_normal((m, n)) * keep)


def _tridiagonal(n, below, on, above):
    return sparse.diags_array(
        [below, on, above], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )


def _laplacian_2d(side):
    line = _tridiagonal(side, -1.0, 2.0, -1.0)
    return sparse.kronsum(line, line, format="csr")


def _cycle_laplacian(n):
    shift = np.roll(np.eye(n), 1, axis=0)
    return sparse.csr_array(2 * np.eye(n) - shift - shift.T)


def _repeated(block, copies):
    return sparse.block_diag([sparse.csr_array(block)] * copies, format="csr")


def _permutation(n, seed):
    return sparse.csr_array(np.eye(n)[np.random.default_rng(seed).permutation(n)])


def _isolated(value, rest):
    """Return diag(value, rest) and a v0 that is exactly the vector of ``value``."""
    matrix = sparse.block_diag([sparse.csr_array([[value]]), rest], format="csr")
    return matrix, {"v0": np.eye(min(matrix.shape))[0]}


# The largest singular values.


@case
def laplacian_2d_largest():
    """The symmetry of a square grid doubles four of the six wanted values."""
    return _laplacian_2d(18), 6, "LM"


@case
def cycle_largest():
    """Close pairs of equal values; one Krylov sequence sees one of each pair."""
    return _cycle_laplacian(200), 5, "LM"


@case
def repeated_blocks_largest():
    """Six equal blocks: six copies of the top value, then two of the next."""
    return _repeated(_with_values((40, 30), np.linspace(1, 3, 30), 1), 6), 8, "LM"


@case
def identity_largest():
    """Every vector is singular, so a Krylov space stops growing at once."""
    return sparse.eye_array(150, format="csr"), 5, "LM"


@case
def permutation_largest():
    """All values are one, and the left vectors differ from the right ones."""
    return _permutation(160, 2), 6, "LM"


@case
def cluster_largest():
    """The wanted values are the top four of twelve that lie 1e-6 apart."""
    values = np.r_[np.linspace(0.1, 0.95, 188), 1 - 1e-6 * np.arange(12)]
    return _with_values((240, 200), values, 3), 4, "LM"


@case
def zero_matrix():
    """The norm is zero, and the vectors must still be orthonormal."""
    return sparse.csr_array((140, 120)), 3, "LM"


@case
def rank_below_k():
    """Rank three with k = 7: four triplets come from the two null spaces."""
    return _with_values((180, 130), [5.0, 2.0, 1.0], 4), 7, "LM"


@case
def scale_tiny_largest():
    """Entries near 1e-150 defeat absolute tolerances; squared residuals underflow."""
    return 1e-150 * _random(200, 150, 5), 4, "LM"


@case
def scale_huge_largest():
    """Entries near 1e150 overflow a plain norm of A^H A x."""
    return 1e150 * _random(150, 200, 6), 4, "LM"


@case
def float32_largest():
    """Single precision cannot reach a double-precision tolerance."""
    return _random(300, 220, 7).astype(np.float32), 5, "LM"


@case
def complex128_largest():
    """A = A^T but A != A^H, so a missing conjugate goes wrong."""
    half = _random(170, 170, 8) + 1j * _random(170, 170, 9)
    return half + half.T, 5, "LM"


@case
def int8_largest():
    """Products of entries overflow in int8, as does the absolute value of -128."""
    rng = np.random.default_rng(10)
    return rng.integers(-128, 128, (160, 120), dtype=np.int8), 4, "LM"


@case
def bool_largest():
    """Boolean sums saturate unless the entries are first made numbers."""
    return _random(190, 140, 11) != 0, 4, "LM"


@case
def all_but_one():
    """With k = min(shape) - 1 the search space has no room to spare."""
    return _random(135, 120, 12, density=0.2), 119, "LM"


@case
def two_rows():
    """A 2 x N matrix is smaller than any default search space."""
    return np.random.default_rng(13).standard_normal((2, 400)), 1, "LM"


@case
def coo_duplicates():
    """Duplicate COO entries add up; the stored ones are large and mostly cancel."""
    a = _random(170, 130, 14).tocoo()
    data = np.r_[a.data + 1000, np.full(a.nnz, -1000.0)]
    where = np.tile(a.row, 2), np.tile(a.col, 2)
    return sparse.coo_array((data, where), shape=a.shape), 4, "LM"


@case
def start_is_wrong_vector():
    """v0 is an exact singular vector of an unwanted value: its residual is zero."""
    matrix, start = _isolated(1.5, _with_values((159, 159), np.linspace(1, 2, 159), 15))
    return matrix, 1, "LM", start


@case
def start_orthogonal_to_wanted():
    """v0 is zero on the block of the wanted vectors, and products keep it zero."""
    low = _with_values((130, 150), np.linspace(0.1, 1, 130), 16)
    high = _with_values((30, 40), np.linspace(0.5, 1.2, 30), 17)
    matrix = sparse.block_diag([sparse.csr_array(low), high], format="csr")
    return matrix, 3, "LM", {"v0": np.r_[np.ones(130), np.zeros(30)]}


@case
def start_ones_on_laplacian():
    """A graph Laplacian maps the all-ones v0 to exactly zero."""
    edges = np.triu(np.random.default_rng(18).random((180, 180)) < 0.04, 1)
    adjacency = (edges | edges.T).astype(float)
    laplacian = sparse.csr_array(np.diag(adjacency.sum(axis=1)) - adjacency)
    return laplacian, 4, "LM", {"v0": np.ones(180)}


# The smallest singular values.


@case
def diagonal_from_zero():
    """diag(0..199): the vector of the zero lies outside the range of A."""
    return sparse.diags_array(np.arange(200.0), format="csr"), 4, "SM"


@case
def graded_smallest():
    """Values span ten decades, and squaring buries the small ones in rounding."""
    values = np.r_[1e-10, 3e-9, 1e-7, 3e-7, np.logspace(-6, 0, 116)]
    return _with_values((150, 120), values, 20), 4, "SM"


@case
def few_tiny_values():
    """Three tiny values lie far below the rest; u = A v / s loses their accuracy."""
    values = np.r_[1e-12, 1e-9, 1e-6, np.linspace(0.2, 1, 157)]
    return _with_values((200, 160), values, 21), 5, "SM"


@case
def zero_rows_and_columns():
    """Three empty columns give three zeros; the seven empty rows give no more."""
    matrix = _random(210, 140, 22, density=0.1).toarray()
    matrix[::30] = 0
    matrix[:, [0, 57, 139]] = 0
    return sparse.csr_array(matrix), 5, "SM"


@case
def laplacian_2d_smallest():
    """Double values at the end of the spectrum that squaring crowds together."""
    return _laplacian_2d(14), 6, "SM"


@case
def cycle_smallest():
    """An exact zero, then pairs of equal values close to it."""
    return _cycle_laplacian(120), 5, "SM"


@case
def repeated_blocks_smallest():
    """Five equal wide blocks: five copies of the least value, and no zeros."""
    return _repeated(_with_values((32, 45), np.linspace(0.3, 2, 32), 23), 5), 6, "SM"


@case
def permutation_smallest():
    """The smallest values are also the largest: the spectrum has no width."""
    return _permutation(130, 24), 4, "SM"


@case
def cluster_smallest():
    """The wanted values are the lowest three of eight that lie 1e-6 apart."""
    values = np.r_[0.05 + 1e-6 * np.arange(8), np.linspace(0.1, 1, 142)]
    return _with_values((150, 150), values, 25), 3, "SM"


@case
def complex64_smallest():
    """Complex single precision, at the end where squaring costs most."""
    matrix = _with_values((120, 170), np.linspace(0.02, 1, 120), 26, complex)
    return matrix.astype(np.complex64), 3, "SM"


# The singular values nearest a target.


@case
def target_in_wide_gap():
    """The nearest values are a tight cluster far off; the far side converges first."""
    cluster = 6.9 + 1e-5 * np.arange(8)
    values = np.r_[np.linspace(0.1, 2, 90), 3.0, cluster, np.linspace(7.2, 10, 101)]
    return _with_values((230, 200), values, 30), 4, 5.0


@case
def target_on_singular_value():
    """The target is exactly a singular value, so the shifted matrix is singular."""
    return _permutation(180, 31) @ sparse.diags_array(np.arange(1.0, 181)), 3, 77.0


@case
def target_midway():
    """Two values tie for nearest, and a mixture of their vectors looks nearer."""
    return _with_values((190, 150), np.arange(1.0, 151), 32), 1, 60.5


@case
def target_above_norm():
    """The target is a hundred times the norm, so the shift separates nothing."""
    return _with_values((160, 210), np.linspace(0.1, 2, 160), 33), 4, 200.0


@case
def tiny_target_tall():
    """The M - N zeros of [0 A; A^H 0] are nearest, but are not singular values."""
    return _with_values((320, 140), np.linspace(0.5, 3, 140), 34), 3, 1e-6


@case
def tiny_target_wide():
    """The N - M null vectors of a wide matrix belong to no singular triplet."""
    return _random(130, 340, 35, density=0.1), 3, 1e-6


@case
def mirror():
    """|s - tau| picks the values above the target, |s^2 - tau^2| those below."""
    values = np.r_[np.linspace(0.05, 0.72, 70), np.linspace(1.24, 2, 80)]
    return _with_values((180, 150), values, 36), 3, 1.0


@case
def target_zero_singular():
    """The target is 0.0 and the rank is short by three: three zeros are wanted."""
    return _with_values((175, 150), np.linspace(0.2, 2, 147), 37), 5, 0.0


@case
def graded_target():
    """Values span twelve decades, and the target is 1e-5 of the norm."""
    return _with_values((140, 120), np.logspace(-12, 0, 120), 38), 3, 1e-5


@case
def rank_one_target():
    """The one nonzero value is nearest; the other two triplets are zeros."""
    return _with_values((170, 125), [3.0], 39), 3, 2.0


@case
def scale_tiny_target():
    """At scale 1e-150 the target looks like zero to any absolute threshold."""
    return 1e-150 * _random(190, 140, 40), 3, 2.5e-150


@case
def scale_huge_target():
    """At scale 1e150 the Gram matrix of a shifted normal operator overflows."""
    return 1e150 * _random(140, 190, 41), 3, 2.5e150


@case
def laplacian_2d_target():
    """The value 4 has multiplicity twelve; all copies precede the next pair."""
    return _laplacian_2d(12), 14, 4.01


@case
def cycle_target():
    """Pairs of equal values lie on both sides of the target."""
    return _cycle_laplacian(210), 6, 1.3


@case
def repeated_blocks_target():
    """Five copies of the nearest value come before any copy of the next."""
    return _repeated(_with_values((44, 36), np.linspace(1, 8, 36), 42), 5), 7, 4.07


@case
def identity_target():
    """The shifted normal matrix A^H A - tau^2 I is exactly zero."""
    return sparse.eye_array(140, format="csr"), 4, 1.0


@case
def cluster_target():
    """The target is inside a cluster of fifteen values that lie 1e-6 apart."""
    cluster = 1 + 1e-6 * np.arange(15)
    values = np.r_[np.linspace(0.1, 0.97, 80), cluster, np.linspace(1.03, 2, 85)]
    return _with_values((200, 180), values, 43), 4, 1 + 6.3e-6


@case
def float32_target():
    """Interior values in single precision, where inner solves stagnate early."""
    matrix = _with_values((170, 130), np.linspace(0.1, 2, 130), 44)
    return matrix.astype(np.float32), 4, 1.1


@case
def complex128_target():
    """Interior triplets of a wide complex matrix need matching phases in u and v."""
    return _random(150, 200, 45) + 1j * _random(150, 200, 46), 4, 3.7


@case
def unsorted_csr_target():
    """The CSR column indices are int64 and descend within each row."""
    a = _random(400, 300, 47, density=0.03)
    a.indices = (299 - a.indices).astype(np.int64)
    a.indptr = a.indptr.astype(np.int64)
    a.has_sorted_indices = a.has_canonical_format = False
    return a, 3, 3.0


@case
def convection_diffusion_target():
    """The matrix is far from normal: eigenvalues say little of singular values."""
    along, across = _tridiagonal(22, -1.95, 2, -0.05), _tridiagonal(20, -1.4, 2, -0.6)
    return sparse.kronsum(along, across, format="csr"), 5, 2.5


@case
def start_is_wrong_vector_target():
    """v0 is an exact singular vector of a value that is close, but not nearest."""
    rest = _with_values((149, 149), np.linspace(0.52, 2, 149), 48)
    matrix, start = _isolated(1.225, rest)
    return matrix, 2, 1.203, start
