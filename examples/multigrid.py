"""The smallest values of the gradient on a 3-D grid, preconditioned by PyAMG.

An LU of such a grid fills in badly, while a multigrid cycle costs a few products.
It needs pyamg, from PyPI. The argument is the side of the grid.
"""

import sys

import pyamg
from scipy import sparse

from jdsvds import partial_svd

side = int(sys.argv[1]) if len(sys.argv) > 1 else 48

step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
line, plane = sparse.eye_array(side), sparse.eye_array(side**2)
along_x, along_z = sparse.kron(step, plane), sparse.kron(plane, step)
along_y = sparse.kron(line, sparse.kron(step, line))
A = sparse.vstack([along_x, along_y, along_z], format="csr")

# A^H A is the Laplacian, whose inverse one cycle approximates.
laplacian = sparse.csr_matrix(A.T @ A)
cycle = pyamg.smoothed_aggregation_solver(laplacian).aspreconditioner()

# The second value is a triple one.
result = partial_svd(A, k=4, which="SM", preconditioner=cycle, rng=0)
print(f"{A.shape[1]:,} unknowns: {result}")
