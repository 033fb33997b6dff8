"""Cut the products for the smallest values with a preconditioner."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import partial_svd

# Columns in very different units make the smallest values hard to reach.
rng = np.random.default_rng(0)
entries = sparse.random_array(
    (3000, 500), density=0.01, rng=rng, data_sampler=rng.normal
)
matrix = entries @ sparse.diags_array(np.geomspace(1, 300, 500))

# The inverse of the diagonal of A^H A undoes those units.
jacobi = sparse.diags_array(1 / matrix.power(2).sum(axis=0))

# An operator cannot be factorised, so products are the whole cost.
A = aslinearoperator(matrix)
plain = partial_svd(A, k=3, which="SM", solver="rhjdsvd", rng=0)
helped = partial_svd(A, k=3, which="SM", preconditioner=jacobi, rng=0)
print(f"without: {plain.s} in {plain.products} products")
print(f"with:    {helped.s} in {helped.products} products")
