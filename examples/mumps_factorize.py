"""Interior values of a 3-D grid, with MUMPS in the place of the package's factors.

It needs python-mumps, from conda-forge. The argument is the side of the grid.
"""

import sys

import mumps
from scipy import sparse

from jdsvds import partial_svd

# Where MUMPS reports its negative pivots, for a real symmetric matrix.
NEGATIVE_PIVOTS = 12


class Mumps:
    """The factors of a Hermitian matrix, as ``factorize`` must return them."""

    def __init__(self, matrix):
        # For complex entries MUMPS takes "symmetric" to mean without conjugation.
        is_real = matrix.dtype.kind != "c"
        self._context = mumps.Context()
        self._context.set_matrix(matrix, symmetric=is_real)
        self._context.factor()
        if is_real:
            # With this the check can count the values, and need not search for them.
            report = self._context.mumps_instance.infog
            self.negative_eigenvalues = int(report[NEGATIVE_PIVOTS])

    def solve(self, b):
        return self._context.solve(b)


side = int(sys.argv[1]) if len(sys.argv) > 1 else 48

step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
line, plane = sparse.eye_array(side), sparse.eye_array(side**2)
along_x, along_z = sparse.kron(step, plane), sparse.kron(plane, step)
along_y = sparse.kron(line, sparse.kron(step, line))
A = sparse.vstack([along_x, 1.1 * along_y, 1.3 * along_z], format="csr")

result = partial_svd(A, k=5, which=0.7, factorize=Mumps, rng=0)
print(f"{A.shape[1]:,} unknowns, {result.solves} solves: {result}")
