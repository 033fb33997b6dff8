"""Random problems that are too large for a dense SVD, with known spectra."""

from dataclasses import dataclass

import numpy as np
from known_spectra import SHAPES, fewest_products, mixed, with_bulk, with_gap
from scipy.sparse.linalg import aslinearoperator

COLUMNS = (12_000, 100_000)
KINDS = ("banded", "banded", "filling", "operator")
SOLVERS = ("auto", "auto", "auto", "auto", "rhjdsvd", "lanczos", "shift-invert")
TARGETS = ("LM", "SM", "feature", "feature", "beside")


def _some(rng, most):
    return int(most ** rng.random()) + 1


def _placed(rng, size, offsets):
    """Put a feature below a bulk, in a gap inside it, or above it."""
    values = rng.choice([0.03, 0.5, 1.1]) + offsets
    return with_gap(size, 0.45, 0.55, values), values


def _tiny(size, values):
    return with_bulk(size, values), values


def _graded(rng, size):
    values = np.logspace(-rng.uniform(2, 14), 0, size)
    return values, values


def _even(rng, size):
    return with_bulk(size), with_bulk(size)


# Each gives all the values, and those among them that make the problem hard.
SPECTRA = {
    "even": _even,
    "graded": _graded,
    "graded tail": lambda rng, n: _tiny(
        n, np.logspace(-rng.uniform(4, 15), -2, _some(rng, 60))
    ),
    "repeated": lambda rng, n: _placed(
        rng, n, np.repeat(0.01 * rng.random(3), [_some(rng, 150) for _ in range(3)])
    ),
    "clustered": lambda rng, n: _placed(
        rng, n, 10 ** -rng.uniform(3, 12) * rng.random(_some(rng, 100))
    ),
    "rank-deficient": lambda rng, n: _tiny(
        n, np.r_[np.zeros(_some(rng, 200)), 10 ** -rng.uniform(2, 12, rng.integers(4))]
    ),
}


@dataclass(frozen=True)
class LargeProblem:
    columns: int
    shape: str
    dtype: str
    spectrum: str
    k: int
    target: str
    kind: str
    solver: str
    seed: int

    is_single = False

    def pose(self):
        """Return the matrix, its values, `which`, and what the solver is given."""
        rng = np.random.default_rng(self.seed)
        values, feature = SPECTRA[self.spectrum](rng, self.columns)
        is_far, is_complex = self.kind == "filling", "complex" in self.dtype
        matrix = mixed(values, self.shape, is_far, is_complex, self.seed)
        point = rng.choice(feature)
        near = {"feature": point, "beside": point * rng.uniform(0.95, 1.05)}
        given = aslinearoperator(matrix) if self.kind == "operator" else matrix
        return matrix, values, near.get(self.target, self.target), given

    def fewest_products(self):
        _, values, which, _ = self.pose()
        return fewest_products(values, {"LM": values.max(), "SM": 0}.get(which, which))


def numbered(number, columns=COLUMNS):
    rng = np.random.default_rng(number)

    def choose(items):
        return items[rng.integers(len(items))]

    kind, solver = choose(KINDS), choose(SOLVERS)
    return LargeProblem(
        columns=int(np.exp(rng.uniform(*np.log(columns)))),
        shape=choose(SHAPES),
        dtype=choose(("float64", "float64", "complex128")),
        spectrum=choose(list(SPECTRA)),
        k=int(rng.integers(1, 1 + choose((3, 10, 10, 60)))),
        target=choose(TARGETS),
        kind=kind,
        # An operator has no entries, and a demand would ignore the cost of filling.
        solver="auto" if solver == "shift-invert" and kind != "banded" else solver,
        seed=int(rng.integers(2**31)),
    )
