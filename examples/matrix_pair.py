"""Compare two matrices by weights: a generalised SVD, and canonical correlations."""

import numpy as np

from jdsvds import partial_svd

rng = np.random.default_rng(0)

# The directions in which A is largest beside B. With these weights the values are the
# cosines of the generalised SVD, and those of B are the sines.
A, B = rng.normal(size=(300, 40)) * np.linspace(1, 3, 40), rng.normal(size=(200, 40))
_, cosines, directions = partial_svd(A, 3, weights=(None, A.T @ A + B.T @ B))
ratios = cosines / np.sqrt(1 - cosines**2)
print("generalised singular values", ratios.round(4))

# Two sets of measurements of the same samples, with two causes in common.
causes = rng.normal(size=(500, 2))
X, Y = (causes @ rng.normal(size=(2, n)) + rng.normal(size=(500, n)) for n in (12, 9))
X, Y = X - X.mean(axis=0), Y - Y.mean(axis=0)
Cx, Cy, Cxy = X.T @ X, Y.T @ Y, X.T @ Y

# A left weight multiplies, and a right one divides: hence the inverse on the left.
u, correlations, vh = partial_svd(Cxy, 3, weights=(np.linalg.inv(Cx), Cy))
x_scores, y_scores = X @ np.linalg.solve(Cx, u), Y @ vh.T
print("canonical correlations", correlations.round(4))
