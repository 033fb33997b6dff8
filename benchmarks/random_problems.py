"""Solve random problems and judge each answer against a dense SVD or a known spectrum.

The property tests draw from the same generators.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import large_problems
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from jdsvds import NoConvergence, partial_svd
from jdsvds._engine import resources

DTYPES = ("float64", "float64", "complex128", "float32", "complex64")
KINDS = ("dense", "csr", "csc", "coo", "operator")
WITHOUT_DENSE = (
    "auto",
    "hjdsvd",
    "rhjdsvd",
    "davidson",
    "lanczos",
    "filter",
    "shift-invert",
)
SOLVERS = (*WITHOUT_DENSE, "dense")
TARGETS = ("LM", "SM", "inside", "on a value", "midway", "above", "tiny")
SCALES = (1.0, 1.0, 1.0, 1e-6, 1e9, 1e-150, 1e150)

SPECTRA = {
    "even": lambda rng, n: np.linspace(0.05, 1, n),
    "uniform": lambda rng, n: rng.random(n),
    "repeated": lambda rng, n: rng.choice(rng.random(n // 4 + 1), n),
    "few values": lambda rng, n: rng.choice([0.0, 0.3, 0.7, 1.0], n),
    "clustered": lambda rng, n: (
        rng.choice(rng.random(n // 6 + 1), n)
        + 10 ** -rng.uniform(4, 13) * rng.random(n)
    ),
    "graded": lambda rng, n: np.logspace(-rng.uniform(2, 15), 0, n),
    "low rank": lambda rng, n: rng.random(n) * (rng.random(n) < rng.random()),
    "few tiny": lambda rng, n: np.where(
        rng.random(n) < 0.05, 10 ** -rng.uniform(3, 16, n), rng.uniform(0.2, 1, n)
    ),
    "dominant": lambda rng, n: np.r_[10 ** rng.uniform(1, 7), rng.random(n - 1)],
    "gap": lambda rng, n: rng.choice([0.1, 0.9], n) + 0.1 * rng.random(n),
}
PATTERNS = ("random sparse", "graph", "diagonal")


@dataclass(frozen=True)
class Problem:
    rows: int
    columns: int
    dtype: str
    spectrum: str
    k: int
    target: str
    kind: str
    solver: str
    scale: float
    seed: int

    def matrix(self):
        rng = np.random.default_rng(self.seed)
        shape, short = (self.rows, self.columns), min(self.rows, self.columns)

        def gaussian(*shape):
            imaginary = (
                1j * rng.standard_normal(shape) if "complex" in self.dtype else 0
            )
            return rng.standard_normal(shape) + imaginary

        if self.spectrum == "random sparse":
            matrix = gaussian(*shape) * (rng.random(shape) < rng.uniform(1, 6) / short)
        elif self.spectrum == "graph":
            matrix = 1.0 * (rng.random(shape) < rng.uniform(0.5, 3) / short)
        elif self.spectrum == "diagonal":
            matrix = np.eye(*shape) * rng.integers(0, short + 1, self.columns)
        else:
            u, v = (np.linalg.qr(gaussian(side, short))[0] for side in shape)
            matrix = u * SPECTRA[self.spectrum](rng, short) @ v.conj().T
        # Single precision has the range for a tenth of the exponent.
        scale = self.scale**0.1 if self.is_single else self.scale
        return (scale * matrix).astype(self.dtype)

    @property
    def is_single(self):
        return self.dtype in ("float32", "complex64")

    def which(self, values):
        rng = np.random.default_rng(self.seed + 1)
        index = rng.integers(len(values))
        return {
            "inside": rng.random() * values[0],
            "on a value": values[index],
            "midway": (values[index] + values[index - 1]) / 2,
            "above": values[0] * 10 ** rng.uniform(0, 3),
            "tiny": values[0] * 10 ** -rng.uniform(2, 12),
        }.get(self.target, self.target)

    def given(self, matrix):
        if self.kind == "dense":
            return matrix
        if self.kind == "operator" and self.solver != "shift-invert":
            adjoint = matrix.conj().T
            return LinearOperator(
                matrix.shape, matrix.dot, adjoint.dot, dtype=matrix.dtype
            )
        return sparse.coo_array(matrix).asformat(self.kind.replace("operator", "lil"))

    def pose(self):
        """Return the matrix, its values, `which`, and what the solver is given."""
        matrix = self.matrix()
        values = np.linalg.svd(matrix.astype(complex), compute_uv=False)
        return matrix, values, self.which(values), self.given(matrix)


def draw(choose, integer, largest, solvers=SOLVERS):
    """Make a problem from two sources of choice: among items, and in a range."""
    side = integer(1, choose((8, 40, largest, largest)))
    shape = side, side + choose((0, 1, integer(0, largest)))
    k = integer(1, min(side, choose((3, 8, 8, 30))))
    return Problem(
        *choose((shape, shape[::-1])),
        dtype=choose(DTYPES),
        spectrum=choose((*SPECTRA, *PATTERNS)),
        k=k,
        target=choose(TARGETS),
        kind=choose(KINDS),
        solver=choose(solvers),
        scale=choose(SCALES),
        seed=integer(0, 2**31),
    )


def fault(problem):
    """Solve a problem, and return what is wrong with the answer, if anything."""
    return solved(problem)[0]


def solved(problem, **options):
    """Return that, and the solver that found the answer."""
    matrix, values, which, given = problem.pose()
    result = partial_svd(
        given, problem.k, which, solver=problem.solver, rng=problem.seed, **options
    )
    return _fault(problem, matrix, values, which, result), result.solver


def _fault(problem, matrix, values, which, result):
    if result.u.dtype != matrix.dtype or (np.diff(result.s) < 0).any():
        return "the wrong dtype or order"
    if result.solver == "dense" != problem.solver and not resources.LIMITS.dense:
        return "LAPACK ran, although it was turned off"

    exact, top = matrix.astype(complex), values.max()
    norm = top or 1.0
    u, s, v = (
        result.u.astype(complex),
        result.s.astype(float),
        result.vh.conj().T.astype(complex),
    )
    goal = min({"LM": top, "SM": 0.0}.get(which, which), top)
    distances = np.sort(abs(s - goal)) - np.sort(abs(values - goal))[: problem.k]
    residuals = np.vstack([exact @ v - u * s, exact.conj().T @ u - v * s]) / norm
    identity = np.eye(problem.k)
    skew = max(abs(x.conj().T @ x - identity).max() for x in (u, v))
    errors = {
        "values": (abs(distances).max() / norm, 3e-11, 3e-5),
        "residual": (np.linalg.norm(residuals, axis=0).max(), 1e-13, 1e-5),
        "orthogonality": (skew, 1e-12, 1e-6),
    }
    for name, (error, double, single) in errors.items():
        if not error <= (single if problem.is_single else double):
            return f"{name} off by {error:.1e}"
    return ""


def numbered(number, largest, solvers=SOLVERS):
    rng = np.random.default_rng(number)
    return draw(
        lambda items: items[rng.integers(len(items))],
        lambda low, high: int(rng.integers(low, high + 1)),
        largest,
        solvers,
    )


def judge(problem, seconds, workers):
    """Return how a problem ended, and the reason or else the solver that ran."""
    try:
        reason, solver = solved(problem, time_limit=seconds, workers=workers)
    except Exception as error:
        if isinstance(error, NoConvergence) and "time limit" in str(error):
            return "timed out", f"{seconds:g} s"
        return "raised", f"{type(error).__name__}: {error}"
    return ("wrong", reason) if reason else ("right", f"by {solver}")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--count", type=int, help="5000 small problems or 100 large ones by default")
    add("--first", type=int, default=0, help="the first problem's number")
    add("--largest", type=int, default=150, help="the longest short side, if small")
    add("--no-dense", action="store_true", help="never let LAPACK solve or rescue")
    add("--basis", type=int, help="the bytes allowed for a basis")
    add("--large", action="store_true", help="draw large problems with known spectra")
    add(
        "--columns",
        type=int,
        nargs=2,
        default=large_problems.COLUMNS,
        help="the range of a large problem's short side",
    )
    add("--seconds", type=float, default=60, help="the time for one problem")
    add("--solver", choices=SOLVERS, help="name this one for every problem")
    add("--workers", type=int, help="the threads for one problem")
    return parser.parse_args()


def main():
    args = parse_arguments()
    limits = {"dense": 0} if args.no_dense else {}
    if args.basis is not None:
        limits["basis"] = args.basis
    resources.LIMITS = replace(resources.LIMITS, **limits)
    warnings.simplefilter("error")
    if args.large:
        count = args.count or 100
        make = partial(large_problems.numbered, columns=args.columns)
    else:
        count, solvers = args.count or 5000, WITHOUT_DENSE if args.no_dense else SOLVERS
        make = partial(numbered, largest=args.largest, solvers=solvers)
    tally, reasons, began = Counter(), Counter(), time.perf_counter()
    for number in range(args.first, args.first + count):
        problem = make(number)
        problem = replace(problem, solver=args.solver or problem.solver)
        outcome, reason = judge(problem, args.seconds, args.workers)
        tally[outcome] += 1
        kind = reason.partition(" off by")[0].partition(". ")[0][:80]
        reasons[f"{outcome}: {kind}"] += 1
        if outcome != "right":
            print(f"{number} {outcome}: {reason[:100]}\n    {problem}", flush=True)
            if args.large:
                print(f"    in a bulk: {problem.fewest_products():.1e} products")
    print(
        f"{tally['right']} of {count} right, {tally['wrong']} silently wrong, "
        f"{tally['raised']} raised, {tally['timed out']} timed out, "
        f"in {time.perf_counter() - began:.0f} s"
    )
    for reason, times in reasons.most_common():
        print(f"{times:6} {reason}")
    return int(tally["right"] != count)


if __name__ == "__main__":
    sys.exit(main())
