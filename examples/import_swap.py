"""Swap SciPy's svds for this one: the same call, the same answer, and targets too."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds as scipy_svds

from jdsvds import svds

A = sparse.random_array((1000, 600), density=0.01, rng=np.random.default_rng(0))

print("SciPy:    ", scipy_svds(A, k=4, rng=0)[1])
print("jdsvds:   ", svds(A, k=4, rng=0)[1])
print("nearest 2:", svds(A, k=4, which=2.0, rng=0)[1])
