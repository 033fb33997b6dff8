"""Every hard case, by every solver, as a matrix and as an operator."""

import numpy as np
import pytest
from checks import (
    CountingOperator,
    assert_triplets,
    dense,
    singular_values,
)
from hard_cases import CASES
from scipy import sparse

from jdsvds import partial_svd, svds

# Products alone resolve these only with a basis of the whole space.
NEED_A_WHOLE_BASIS = {"graded_smallest", "graded_target"}


@pytest.mark.parametrize("name", CASES)
class TestHardCase:
    @pytest.mark.parametrize("solver", ["auto", "dense"])
    def test_through_svds(self, name, solver):
        A, k, which, *more = CASES[name]()
        answer = svds(A, k, which=which, solver=solver, rng=0, **dict(*more))
        assert_right(A, k, which, *answer)

    @pytest.mark.usefixtures("no_dense")
    @pytest.mark.parametrize(
        ("solver", "kind"),
        [
            ("auto", "matrix"),
            ("shift-invert", "matrix"),
            ("hjdsvd", "matrix"),
            ("rhjdsvd", "operator"),
            ("davidson", "operator"),
            ("lanczos", "operator"),
        ],
    )
    def test_without_lapack(self, name, solver, kind):
        assert_iterates_rightly(name, solver, kind)

    def test_with_a_tiny_basis(self, name, set_limits):
        set_limits(dense=0, basis=1 << 15)
        kind = "matrix" if name in NEED_A_WHOLE_BASIS else "operator"
        assert_iterates_rightly(name, "auto", kind)


def assert_iterates_rightly(name, solver, kind):
    A, k, which, *more = CASES[name]()
    given = A
    if kind == "operator":
        entries = sparse.csr_array(A) if sparse.issparse(A) else A
        given = CountingOperator(entries if A.dtype.kind in "fc" else 1.0 * entries)
    start = dict(*more).get("v0")
    result = partial_svd(given, k, which, solver=solver, start=start, rng=0)
    assert result.solver != "dense"
    assert_right(A, k, which, result.u, result.s, result.vh)


def assert_right(A, k, which, u, s, vh):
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
