"""The gains of a resolvent, from the LU that also gives its response to a forcing.

The argument is the side of the grid.
"""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jdsvds import partial_svd

side = int(sys.argv[1]) if len(sys.argv) > 1 else 320

# Convection and diffusion on the unit square, forced at one frequency.
wind, frequency = 10 / side, 50
line = sparse.diags_array(
    [-1 - wind, 2, wind - 1], offsets=[-1, 0, 1], shape=(side,) * 2
)
A = side**2 * sparse.kronsum(line, line) + 1j * frequency * sparse.eye_array(side**2)
lu = splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A")

# The largest gains of the inverse are the inverses of the smallest values.
result = partial_svd(A, k=3, which="SM", inverse=lu, rng=0)
print(f"{A.shape[0]:,} unknowns: gains {1 / result.s} in {result.solves} solves")

response = lu.solve(result.u[:, 0])
print(f"The response to the worst forcing has norm {np.linalg.norm(response):.8f}")
