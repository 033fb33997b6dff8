"""The installed SciPy's own tests of ``svds``, run on ours."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg._eigen.tests import test_svds as scipy_tests

import jdsvds

WANT_DIFFERENT_BITS = ("test_svd_v0", "test_svd_rng", "test_svd_rng_3")


class SciPySuite(scipy_tests.SVDSCommonTests):
    @pytest.fixture(autouse=True)
    def _use_our_svds(self, monkeypatch, request, lapack, assert_ran):
        test = request.node.originalname
        which = request.node.callspec.params.get("which")
        if test == "test_svds_input_validation_which" and which == 0:
            pytest.skip("which=0 is a target here")
        is_by_lapack = self.name in ("auto", "dense") and lapack == "allowed"
        if test in WANT_DIFFERENT_BITS and is_by_lapack:
            pytest.skip("LAPACK gives the same bits for every seed")
        if test in WANT_DIFFERENT_BITS[:2] and self.name == "shift-invert":
            pytest.skip("a shift on the one wanted value often gives the same bits")
        # The tests read `self.solver` to choose what they expect of it.
        self.solver = "arpack" if test == "test_svds_parameter_tol" else self.name
        self.test, self.assert_ran = test, assert_ran
        monkeypatch.setattr(scipy_tests, "svds", self.svds)

    def svds(self, A, *args, **keywords):
        answer = jdsvds.svds(A, *args, **keywords | {"solver": self.name})
        self.assert_ran(self.name, self.may_stall(A))
        return answer

    def may_stall(self, A):
        """Tell whether squaring hides the wanted values for this solver."""
        if self.test == "test_svd_LM_ones_matrix":
            # Two of the three largest values are zero.
            return self.name != "dense"
        if self.test == "test_small_sigma" and np.finfo(A.dtype).bits == 64:
            # A wanted value is 1e-6 times the norm, which is where the shift stands.
            return self.name == "shift-invert"
        return False

    test_ncv_range = scipy_tests.Test_SVDS_ARPACK.test_svds_input_validation_ncv_1
    test_ncv_type = scipy_tests.Test_SVDS_ARPACK.test_svds_input_validation_ncv_2


class TestAuto(SciPySuite):
    name = "auto"


class TestHJDSVD(SciPySuite):
    name = "hjdsvd"


class TestRHJDSVD(SciPySuite):
    name = "rhjdsvd"


class TestDavidson(SciPySuite):
    name = "davidson"


class TestLanczos(SciPySuite):
    name = "lanczos"


class TestShiftInvert(SciPySuite):
    name = "shift-invert"

    def svds(self, A, *args, **keywords):
        if isinstance(A, LinearOperator):
            pytest.skip("an operator cannot be factorised")
        return super().svds(A, *args, **keywords)


@pytest.mark.parametrize("lapack", ["allowed"], indirect=True)
class TestDense(SciPySuite):
    name = "dense"
