"""Find the states of a disordered lattice that are nearest an energy.

The singular values of a Hermitian H are the sizes of its eigenvalues, so the vectors
for E and -E can mix. Those of ``H + shift`` cannot, if it has no negative eigenvalue.
"""

import numpy as np
from scipy import sparse

from jdsvds import svds

side, energy = 40, -0.7
chain = sparse.diags_array([-1.0, -1.0], offsets=[-1, 1], shape=(side, side))
disorder = np.random.default_rng(0).uniform(-1, 1, side**2)
H = sparse.kronsum(chain, chain) + sparse.diags_array(disorder)

# No eigenvalue lies beyond the largest row sum.
shift = abs(H).sum(axis=1).max()
_, s, vh = svds(H + shift * sparse.eye_array(side**2), 6, which=energy + shift, rng=0)
energies, states = s - shift, vh.conj().T

for value, state in zip(energies, states.T, strict=True):
    print(f"energy {value:.6f}, spread over {1 / (abs(state) ** 4).sum():.0f} sites")
