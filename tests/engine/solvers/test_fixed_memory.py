"""What the solvers allocate, as tracemalloc sees it."""

import tracemalloc

import numpy as np
import pytest
from checks import ITERATIVE_SOLVERS
from scipy import sparse

from jdsvds import partial_svd

SIZE = 4000
VECTOR_BYTES = 8 * SIZE


def traced(top, **options):
    """Find a value above a bulk that ends at 1; return the result and the peak."""
    A = sparse.diags_array(np.r_[np.linspace(0, 1, SIZE - 1), top], format="csr")
    tracemalloc.start()
    try:
        result = partial_svd(A, 1, rng=0, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.s == pytest.approx(top)
    return result, peak / VECTOR_BYTES


@pytest.mark.parametrize("solver", ["hjdsvd", "rhjdsvd"])
def test_jacobi_davidson_takes_no_more_for_a_longer_run(solver):
    options = {"solver": solver, "factorize": False, "basis_size": 6}
    short, least = traced(1.2, **options)
    long, peak = traced(1.0001, **options)
    assert long.products > 5 * short.products
    assert long.outer_iterations > 6
    assert peak < least + 8
    assert peak < 3 * 6 + 40


@pytest.mark.parametrize("solver", ["auto", *ITERATIVE_SOLVERS])
def test_sparse_input_is_not_made_dense(solver):
    assert traced(1.2, solver=solver)[1] < SIZE / 8
