"""Find five singular triplets deep inside the spectrum of a sparse matrix."""

import numpy as np
from scipy import sparse

from jdsvds import partial_svd, show_config

rng = np.random.default_rng(0)
shape, target = (3000, 2000), 4.5
A = sparse.random_array(shape, density=0.002, rng=rng, data_sampler=rng.normal)

# This names the paper's method. Without `solver`, jdsvds picks the fastest.
result = partial_svd(A, k=5, which=target, solver="rhjdsvd", inner_tol=1e-3, rng=0)

print(f"The 5 singular values nearest {target}, of a {shape[0]} x {shape[1]} matrix")
print(f"with {A.nnz} nonzeros and norm {result.norm:.2f}:\n")
print(f"{'value':>16}  residual")
for value, residual in zip(result.s, result.residuals, strict=True):
    print(f"{value:16.12f}  {residual:8.1e}")
core = show_config("dicts")["core"]
place = f"the compiled core ({core})" if core else "NumPy and SciPy, without the core"
print(f"\nsolver: {result.solver}, on {place}")
print(f"completeness: {result.completeness} (see docs/guarantees.md)")
print(f"iterations: {result.outer_iterations} outer, {result.inner_iterations} inner")
print(f"products: {result.products}")
