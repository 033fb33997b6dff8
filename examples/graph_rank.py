"""Count a graph's components and cycles, and find how well it holds together."""

import numpy as np
from scipy import sparse

from jdsvds import matrix_rank, null_space, partial_svd

nodes, edges = 1000, 1500
ends = np.random.default_rng(0).integers(nodes, size=2 * edges)
signs, rows = np.tile([1.0, -1.0], edges), np.repeat(np.arange(edges), 2)
incidence = sparse.csr_array((signs, (rows, ends)), shape=(edges, nodes))

rank = matrix_rank(incidence, rng=0)
print(f"{nodes - rank} components and {edges - rank} independent cycles")

# A null vector is constant on each component.
basis = null_space(incidence, rng=0)
print(f"the largest has {1 / (basis**2).sum(axis=1).min():.0f} nodes")

weakest = partial_svd(incidence, 1, "SM", nonzero=True, rng=0)
print(f"the least algebraic connectivity is {weakest.s[0] ** 2:.4f}")
