"""What one call has learned of a matrix serves the next, which counts only its own."""

import numpy as np
from harness import finish, operator_of, problem_of
from known_spectra import laplacian
from numpy.testing import assert_allclose
from scipy import sparse

from jdsvds._engine.call import Call
from jdsvds._engine.driver.solve import solve
from jdsvds._engine.factorization import matrices
from jdsvds._engine.kernels.norm import NORM_STEPS
from jdsvds._engine.prepared import Prepared
from jdsvds._engine.problem import Selection


def test_a_second_call_repeats_neither_the_norm_nor_the_analysis(spy):
    A, values = laplacian(30, 37)
    prepared = Prepared(operator_of(sparse.csr_array(A)).backend)
    analyses, products = spy(matrices, "Analysis"), []
    for target in (1.3, 1.3, 6.1):
        operator = prepared.operator()
        problem = problem_of(operator, Selection(target, 3), solver="shift-invert")
        call = Call(
            prepared, operator, problem.settings, lambda: np.random.default_rng(0)
        )
        found = finish(solve(problem, call)).triplets.s
        nearest = values[np.argsort(abs(values - target))[:3]]
        assert_allclose(np.sort(found), np.sort(nearest), rtol=1e-13)
        products.append(operator.products)
    assert len(analyses) == 1
    assert 0 < products[1] < products[0] - NORM_STEPS
