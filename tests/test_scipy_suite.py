"""The installed SciPy's own tests of ``svds``, run on ours."""

import pytest
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg._eigen.tests import test_svds as scipy_tests

import jdsvds

WANT_DIFFERENT_BITS = ("test_svd_v0", "test_svd_rng", "test_svd_rng_3")


class SciPySuite(scipy_tests.SVDSCommonTests):
    seeds_matter = True

    @pytest.fixture(autouse=True)
    def _use_our_svds(self, monkeypatch, request):
        test = request.node.originalname
        if request.node.name == "test_svds_input_validation_which[0]":
            pytest.skip("which=0 is a target here")
        if test in WANT_DIFFERENT_BITS and not self.seeds_matter:
            pytest.skip("LAPACK gives the same bits for every seed")
        # The tests read `self.solver` to choose what they expect of it.
        self.solver = "arpack" if test == "test_svds_parameter_tol" else self.name
        monkeypatch.setattr(scipy_tests, "svds", self.svds)

    def svds(self, A, *args, **keywords):
        return jdsvds.svds(A, *args, **keywords | {"solver": self.name})

    test_ncv_range = scipy_tests.Test_SVDS_ARPACK.test_svds_input_validation_ncv_1
    test_ncv_type = scipy_tests.Test_SVDS_ARPACK.test_svds_input_validation_ncv_2


class TestAuto(SciPySuite):
    name = "auto"
    seeds_matter = False


class TestHJDSVD(SciPySuite):
    name = "hjdsvd"


class TestRHJDSVD(SciPySuite):
    name = "rhjdsvd"


class TestLanczos(SciPySuite):
    name = "lanczos"


class TestShiftInvert(SciPySuite):
    name = "shift-invert"

    def svds(self, A, *args, **keywords):
        if isinstance(A, LinearOperator):
            pytest.skip("an operator cannot be factorised")
        return super().svds(A, *args, **keywords)


class TestDense(SciPySuite):
    name = "dense"
    seeds_matter = False
