"""The smallest values of a large square matrix, preconditioned by an incomplete LU.

The argument is the side of the grid.
"""

import sys

from scipy import sparse
from scipy.sparse.linalg import spilu

from jdsvds import partial_svd

side = int(sys.argv[1]) if len(sys.argv) > 1 else 320

# Convection and diffusion on a square, which is not symmetric.
wind = 10 / side
line = sparse.diags_array(
    [-1 - wind, 2, wind - 1], offsets=[-1, 0, 1], shape=(side,) * 2
)
A = sparse.kronsum(line, line, format="csc")

# The normal equations square an ILU's error, so it must be a good one. This ordering
# suits a symmetric pattern, and leaves room for what the drop tolerance keeps.
ilu = spilu(A, drop_tol=1e-4, fill_factor=20, permc_spec="MMD_AT_PLUS_A")

result = partial_svd(A, k=3, which="SM", preconditioner=ilu, rng=0)
print(f"{A.shape[0]:,} unknowns: {result}")
