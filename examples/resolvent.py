"""The greatest gains of a forced flow, in the energy norm of a finite element mesh."""

import numpy as np
from scipy import sparse

from jdsvds import partial_svd

# Linear elements for u' + du/dx = viscosity d2u/dx2 + f, on a graded mesh.
nodes, viscosity, frequency = 300, 0.01, 2.0
h = np.diff(np.sin(np.linspace(0, np.pi / 2, nodes + 2)))


def assemble(diagonal, beside):
    bands = [beside[1:-1], diagonal[:-1] + diagonal[1:], beside[1:-1]]
    return sparse.diags_array(bands, offsets=[-1, 0, 1])


mass, stiffness = assemble(h / 3, h / 6), assemble(1 / h, -1 / h)
advection = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=mass.shape)
A = 1j * frequency * mass + advection + viscosity * stiffness

# The response q solves A q = mass f, so norm(f, mass) is norm(A q, inverse of mass).
# A lumped mass matrix stands for that dense inverse. The gains are then the
# reciprocals of the smallest values, and the resolvent is never formed.
lumped = (h[:-1] + h[1:]) / 2
result = partial_svd(A, 3, "SM", weights=(1 / lumped, mass), rng=0)
gains, responses = 1 / result.s, result.vh.conj().T
print(f"gains: {gains.round(4)}")
