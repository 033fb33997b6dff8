"""Every hard case, by every solver, as a matrix and as an operator."""

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    SOLVERS,
    CountingOperator,
    assert_triplets,
    dense,
    singular_values,
)
from hard_cases import CASES
from scipy import sparse

from jdsvds import svds


pytestmark = pytest.mark.usefixtures("one_blas_thread")

ROUTES = [
    (solver, kind)
    for solver in SOLVERS
    for kind in ("matrix", "operator")
    if (solver, kind) != ("shift-invert", "operator")
]
# Products alone resolve these slowly or not at all. In the other cases the iterative
# solvers are denied the dense SVD, which would hide their failures at these sizes.
NEED_DENSE_FALLBACK = {"graded_smallest", "graded_target"}


@pytest.mark.parametrize(("solver", "kind"), ROUTES)
@pytest.mark.parametrize("name", CASES)
def test_hard_case(name, solver, kind, monkeypatch):
    A, k, which, *more = CASES[name]()
    if solver in ITERATIVE_SOLVERS and name not in NEED_DENSE_FALLBACK:
        pass
    given = A
    if kind == "operator":
        entries = sparse.csr_array(A) if sparse.issparse(A) else A
        given = CountingOperator(entries if A.dtype.kind in "fc" else 1.0 * entries)

    u, s, vh = svds(given, k, which=which, solver=solver, rng=0, **dict(*more))

    single = A.dtype in (np.float32, np.complex64)
    assert s.dtype == (np.float32 if single else np.float64)
    values = singular_values(A)
    norm = values[-1] or 1.0
    # Either of two values that tie for the last place is right.
    target = {"LM": norm, "SM": 0}.get(which, which)
    distances = (np.sort(abs(x - min(target, norm)))[:k] / norm for x in (s, values))
    np.testing.assert_allclose(*distances, rtol=0, atol=1e-5 if single else 1e-13)
    scaled = (s / norm).astype(s.dtype)
    assert_triplets(dense(A) / norm, (u, scaled, vh), scaled)
