"""Seeded matrices: a spectrum, a structure, a dtype and a container."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

DTYPES = (np.float64, np.float64, np.complex128, np.float32, np.float32, np.complex64)
SPARSE_CONTAINERS = ("csr", "csr", "csc", "coo", "bsr", "duplicates", "matrix")
DENSE_CONTAINERS = ("C", "F", "strided", "swapped", "sliced")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def spectrum(rng, n, notes):
    """Return values up to one, with zeros, copies and near-copies among them."""
    ranks, few = np.arange(n), max(n // pick(rng, 3, 10, 30), 1)
    shapes = {
        "uniform": lambda: rng.uniform(0.1, 1, n),
        "linear": lambda: (ranks + 1) / n,
        "power": lambda: (ranks + 1.0) ** -pick(rng, 0.1, 0.5, 2),
        "levels": lambda: rng.choice(rng.uniform(0.1, 1, pick(rng, 1, 2, 5)), n),
        "outliers": lambda: (
            rng.uniform(0.3, 1, n)
            * np.where(ranks < few, 1, 10.0 ** -rng.integers(1, 11))
        ),
        "tiny": lambda: (
            rng.uniform(0.3, 1, n)
            * np.where(ranks < few, 10.0 ** -rng.uniform(2, 12), 1)
        ),
        "gap": lambda: rng.uniform(0.1, 0.2, n) + 0.7 * rng.integers(2, size=n),
        "graded": lambda: 10.0 ** (-pick(rng, 2, 4, 8, 12, 16) * ranks / n),
        "flat": lambda: 1 - 10.0 ** -rng.uniform(2, 12) * rng.random(n),
    }
    notes["spectrum"] = pick(rng, *shapes)
    values = np.sort(shapes[notes["spectrum"]]())
    values /= values[-1]
    notes["zeros"] = zeros = min(pick(rng, 0, 0, 0, 0, 1, 2, 9, n // 3), n - 1)
    values[:zeros] = 0
    if rng.random() < 0.6:
        count = min(pick(rng, 2, 3, 9, 25), n - zeros)
        first = pick(rng, zeros, n - count, rng.integers(zeros, n - count + 1))
        width = pick(rng, 0, 10.0 ** -rng.uniform(3, 14))
        notes["cluster"] = int(first), count, width
        values[first : first + count] = values[first] * (1 + width * rng.random(count))
    return values


def rotations(rng, n, layers, is_complex):
    """Return a sparse unitary matrix: layers of rotations of random pairs."""
    product = sparse.eye_array(n, format="csr")
    for _ in range(layers):
        order = rng.permutation(n)
        i, j, rest = order[: n // 2], order[n // 2 : n // 2 * 2], order[n // 2 * 2 :]
        angles, turns = rng.uniform(0, 2 * np.pi, (2, n // 2))
        cos, sin = (
            np.cos(angles),
            np.sin(angles) * (np.exp(1j * turns) if is_complex else 1),
        )
        entries = np.r_[cos, sin, -sin.conj(), cos, np.ones(len(rest))]
        places = np.r_[i, i, j, j, rest], np.r_[i, j, i, j, rest]
        product = sparse.csr_array((entries, places), (n, n)) @ product
    return product


def planted(rng, m, n, is_complex, notes):
    values, layers = rng.permutation(spectrum(rng, n, notes)), pick(rng, 0, 1, 2, 3, 8)
    right = rotations(rng, n, layers, is_complex)
    if m == n and rng.random() < 0.4:
        signs = rng.choice([pick(rng, -1, 1), 1], n)
        A = (right @ sparse.diags_array(values * signs) @ right.conj().T).toarray()
        return (A + A.conj().T) / 2
    middle = sparse.csr_array((values, (np.arange(n) * m // n, np.arange(n))), (m, n))
    return (rotations(rng, m, layers, is_complex) @ middle @ right.conj().T).toarray()


def structured(rng, m, n, notes):
    """Return a matrix of a kind that users have, whose pattern matters."""

    def incidence():
        ends = rng.integers(n, size=(2, pick(rng, n // 2 + 1, m, 2 * m)))
        ends[0, rng.random(ends.shape[1]) < pick(rng, 0, 0.5)] = 0
        return np.eye(n)[ends[0]] - np.eye(n)[ends[1]]

    def laplacian():
        A = incidence()
        return A.T @ A

    def grid():
        side = max(int(n**0.5), 2)
        line = 2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)
        return (
            np.kron(line, np.eye(side))
            + np.kron(np.eye(side), line)
            - pick(rng, 0, 4) * np.eye(side**2)
        )

    def design():
        levels = max(n // 2, 1)
        dummies = [np.eye(levels)[rng.integers(levels, size=m)] for _ in range(2)]
        year = rng.integers(20, size=m) + pick(rng, 0, 2000, 10**6)
        return np.column_stack([np.ones(m), year, *dummies])

    def scattered():
        kept = rng.random((m, n)) < pick(rng, 1, 3, 8) / n
        return (
            kept
            * rng.standard_normal((m, n))
            * 10.0 ** -rng.uniform(0, pick(rng, 0, 8), n)
        )

    def band():
        A = 2 * np.eye(n) - 1.2 * np.eye(n, k=-1) - 0.8 * np.eye(n, k=1)
        return A[rng.permutation(n)]

    def nearly_constant():
        return pick(rng, 0.1 + np.eye(m, n), 1.0 * (rng.random((m, n)) < 0.95))

    def zero():
        return np.zeros((m, n))

    kinds = incidence, laplacian, grid, design, scattered, band, nearly_constant
    kind = pick(rng, *3 * kinds, zero)
    notes["spectrum"] = kind.__name__
    return kind()


def entries(rng, largest, notes):
    """Return an array in one of the four dtypes, with up to so many values."""
    dtype = np.dtype(pick(rng, *DTYPES))
    n = int(
        np.exp(
            rng.uniform(np.log(pick(rng, 2, largest / 5, largest / 3)), np.log(largest))
        )
    )
    m = pick(rng, n, n, n, n + 1, 3 * n // 2, 4 * n)
    if rng.random() < 0.7:
        A = planted(rng, m, n, dtype.kind == "c", notes)
    else:
        A = structured(rng, m, n, notes)
        A = A * (
            np.exp(2j * np.pi * rng.random(A.shape[1])) if dtype.kind == "c" else 1
        )
    far = 1e15 if dtype.char in "fF" else 1e120
    notes["scale"] = scale = pick(rng, *5 * [1.0], 3e3, 1e-9, far, 1 / far)
    A = (scale * (A.T if rng.random() < 0.35 else A)).astype(dtype)
    notes.update(shape=A.shape, dtype=dtype.name)
    return A


class Sliced:
    """An array that can only be sliced, as one on disk."""

    def __init__(self, array):
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key):
        return self._array[key].copy()


def contained(rng, A, container):
    """Return the entries in a container, with arrays that nobody may write to."""
    if container in DENSE_CONTAINERS:
        array = {
            "F": lambda: np.array(A, order="F"),
            "strided": lambda: np.repeat(A, 2, axis=1)[:, ::2],
            "swapped": lambda: A.astype(A.dtype.newbyteorder()),
        }.get(container, lambda: np.array(A, order="C"))()
        array.flags.writeable = False
        return Sliced(array) if container == "sliced" else array
    if container == "operator":
        # In double precision, so that the products are those of the entries.
        matrix = sparse.csr_array(in_double(A))
        return LinearOperator(A.shape, matrix.dot, matrix.conj().T.dot, dtype=A.dtype)
    if container == "dask":
        import dask.array

        return dask.array.from_array(
            A, [pick(rng, -1, n // 2 + 1) for n in A.shape], name=False
        )
    matrix = sparse.coo_array(A)
    if container == "duplicates":
        order = rng.permutation(2 * matrix.nnz) // 2
        order = order[np.argsort(matrix.row[order], kind="stable")]
        starts = np.searchsorted(matrix.row[order], np.arange(len(A) + 1))
        matrix = sparse.csr_array(
            (matrix.data[order] / 2, matrix.col[order], starts), A.shape
        )
    else:
        matrix = (
            sparse.csr_matrix(A)
            if container == "matrix"
            else matrix.asformat(container)
        )
    for name in ("data", "indices", "indptr"):
        getattr(matrix, name, matrix.data).flags.writeable = False
    return matrix


def in_double(A):
    return A.astype(complex if A.dtype.kind == "c" else float)


@dataclass
class Problem:
    """What a call is given, and the array whose plain SVD it is to find."""

    given: object
    truth: np.ndarray
    is_single: bool
    has_entries: bool
    weights: tuple = None
    # The weights are ``C^H C`` for these.
    roots: tuple = None
    values: np.ndarray = field(init=False)

    def __post_init__(self):
        self.values = linalg.svd(self.truth, compute_uv=False, lapack_driver="gesvd")[
            ::-1
        ]
        self.norm = self.values[-1]


def weight_root(rng, n):
    diagonal = np.diag(10.0 ** rng.uniform(-1, 1, n))
    return pick(rng, np.eye(n), diagonal, (np.eye(n) + 0.3 * np.eye(n, k=1)) @ diagonal)


def problem(rng, largest, may_weigh, centered, notes):
    """Return a problem, which may be weighted or made by the function ``centered``."""
    A = entries(rng, largest, notes)
    is_single, wrapping = A.dtype.char in "fF", rng.random()
    container = pick(
        rng,
        *SPARSE_CONTAINERS,
        *SPARSE_CONTAINERS,
        *DENSE_CONTAINERS,
        *4 * ["operator"],
    )
    notes["container"] = container = "dask" if rng.random() < 0.01 else container
    has_entries = container not in ("operator", "dask")
    if wrapping < 0.15 and container != "operator":
        notes["means"] = size = pick(rng, 0, 0.1, 3, 1e4)
        means = size * abs(A).max() * rng.random(A.shape[1])
        A = (A + means * (rng.random(A.shape[1]) < pick(rng, 0.1, 1))).astype(A.dtype)
        notes["standardized"] = is_scaled = bool(rng.random() < 0.3)
        given = centered(contained(rng, A, container), scale=is_scaled)
        truth = in_double(A) - in_double(A[0])
        truth -= truth.mean(axis=0)
        return Problem(
            given, (truth - truth.mean(axis=0)) / given.scale, is_single, False
        )
    given = contained(rng, A, container)
    if not (may_weigh and wrapping > 0.85):
        return Problem(given, in_double(A), is_single, has_entries)
    notes["weighted"] = True
    left, right = roots = [weight_root(rng, n) for n in A.shape]
    weights = tuple(pick(rng, np.array, sparse.csr_array)(C.T @ C) for C in roots)
    truth = linalg.solve_triangular(right, (left @ A).T, trans="T").T
    return Problem(given, truth, is_single, has_entries, weights, roots)


def composed(rng, problem, notes):
    """Return the problem with its matrix as one of SciPy's operators."""
    A = problem.truth
    if problem.is_single:
        A = A.astype(np.complex64 if A.dtype.kind == "c" else np.float32)

    def part(entries):
        return aslinearoperator(pick(rng, np.array, sparse.csr_array)(entries))

    signs = np.diag(rng.choice([-1, 1], A.shape[1])).astype(A.real.dtype)
    forms = {
        "bare": lambda: part(A),
        "sum": lambda: part(np.triu(A)) + part(np.tril(A, -1)),
        "product": lambda: part(A @ signs) @ part(signs),
        "scaled": lambda: A.real.dtype.type(-2) * part(A / -2),
        "adjoint": lambda: part(A.conj().T).H,
        "transpose": lambda: part(A.T).T,
    }
    notes.update(container="operator", form=(form := pick(rng, *forms)))
    return Problem(forms[form](), problem.truth, problem.is_single, False)
