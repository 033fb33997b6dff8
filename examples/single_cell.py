"""PCA of sparse gene counts, centred and scaled without a dense copy."""

import numpy as np
from scipy import sparse

from jdsvds import centered, truncated_svd

# Four types of cell, each with marker genes of its own.
rng = np.random.default_rng(0)
cells, genes, types = 1500, 400, 4
rates = np.where(rng.random((types, genes)) < 0.1, 2.0, 0.05)
labels = rng.integers(types, size=cells)
expression = sparse.csr_array(rng.poisson(rates[labels])).log1p()

pca = truncated_svd(centered(expression, scale=True), cutoff=0.5, max_rank=50, rng=0)
scores = (pca.u * pca.s)[:, ::-1]
print(f"{len(pca.s)} components, of variances {(pca.s[::-1] ** 2 / cells).round(1)}")
