"""The solvers that jdsvds races against, all called as ``solver(a, k, which)``."""

import pkgutil
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

RESIDUAL = 1e-10  # Of the norm: asked of every solver, except for "LM".


def scipy_style(svds, problem, **keywords):
    """Bind an ``svds`` to ``RESIDUAL``: its ``tol`` is squared, and relative to s."""
    relative = RESIDUAL * problem["norm"] / max(problem["values"])
    tol = 0 if problem["which"] == "LM" else relative**0.5
    return lambda a, k, which: svds(a, k=k, which=which, tol=tol, rng=0, **keywords)


def propack(a, k, which, **keywords):
    """Run PROPACK with room to converge: its default of 10 k steps is often short."""
    steps = min(*a.shape, max(10 * k, 400) if which == "LM" else 3000)
    return linalg.svds(a, k, which=which, solver="propack", maxiter=steps, **keywords)


def primme(a, k, which):
    """Run PRIMME, the only peer that takes a target without factorising."""
    return pkgutil.resolve_name("primme:svds")(a, k, which=which, tol=RESIDUAL)


def slepc(a, k, which):
    """Run SLEPc on the Gram matrix: Krylov-Schur, on MUMPS's factors for a target."""
    if a.shape[0] < a.shape[1]:
        u, s, vh = slepc(sparse.csr_array(a.T), k, which)
        return vh.T, s, u.T
    petsc, library = map(pkgutil.resolve_name, ("petsc4py.PETSc", "slepc4py.SLEPc"))
    matrix = petsc.Mat().createAIJ(a.shape, csr=(a.indptr, a.indices, a.data))
    v = matrix.createVecRight()
    if which == "LM":
        solver = library.SVD().create()
        solver.setOperators(matrix)
        solver.setType("cross")
        fetch = partial(solver.getSingularTriplet, V=v)
    else:
        gram = matrix.transposeMatMult(matrix)
        gram.setOption(petsc.Mat.Option.SYMMETRIC, True)
        solver = library.EPS().create()
        solver.setOperators(gram)
        solver.setProblemType(library.EPS.ProblemType.HEP)
        solver.setTarget(0 if which == "SM" else which**2)
        solver.setWhichEigenpairs(library.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType("sinvert")
        inner = solver.getST().getKSP()
        inner.setType("preonly")
        inner.getPC().setType("cholesky")
        inner.getPC().setFactorSolverType("mumps")
        fetch = partial(solver.getEigenpair, Vr=v)
    solver.setDimensions(k)
    solver.setTolerances(RESIDUAL, 5000)
    solver.solve()
    vh = np.empty((k, a.shape[1]))
    for index in range(k):
        fetch(index)
        vh[index] = v.array
    u, s, rotation = np.linalg.svd(a @ vh.T, full_matrices=False)
    return u, s, rotation @ vh


def invert_gram(a, k, which):
    """Run the usual recipe: shift-invert ``eigsh`` on the smaller Gram matrix."""
    if a.shape[0] < a.shape[1]:
        u, s, vh = invert_gram(a.conj().T, k, which)
        return vh.conj().T, s, u.conj().T
    tau = 0.0 if which == "SM" else which
    gram = sparse.csc_array(a.conj().T @ a)
    v = np.linalg.qr(linalg.eigsh(gram, k, sigma=tau**2, tol=RESIDUAL)[1])[0]
    u, s, rotation = np.linalg.svd(a @ v, full_matrices=False)
    return u, s, rotation @ v.conj().T


def invert_augmented(a, k, which):
    """Run MATLAB's recipe: shift-invert ``eigsh`` on [0 A; A^H 0]."""
    both = sparse.block_array([[None, a], [a.conj().T, None]], format="csc")
    s, w = linalg.eigsh(both, k, sigma=which, tol=RESIDUAL)
    return np.sqrt(2) * w[: a.shape[0]], s, np.sqrt(2) * w[a.shape[0] :].conj().T


def dense(a, k, which):
    """Compute the whole SVD and keep the wanted triplets."""
    u, s, vh = np.linalg.svd(a.toarray() if sparse.issparse(a) else a, False)
    goal = {"LM": s[0], "SM": 0.0}.get(which, which)
    keep = np.argsort(np.abs(s - goal))[:k]
    return u[:, keep], s[keep], vh[keep]


def peers(a, problem):
    """Return the peers that can take this problem."""
    which = problem["which"]
    found = {}
    if isinstance(which, str):
        found["arpack"] = scipy_style(linalg.svds, problem, solver="arpack")
        found["propack"] = scipy_style(propack, problem)
    if find_spec("primme"):
        found["primme"] = primme
    if find_spec("slepc4py") and sparse.issparse(a) and a.dtype == float:
        found["slepc"] = slepc
    if sparse.issparse(a) and which != "LM":
        found["invert-gram"] = invert_gram
        if which != "SM":
            found["invert-augmented"] = invert_augmented
    if not isinstance(a, linalg.LinearOperator) and min(a.shape) <= 2000:
        found["dense"] = dense
    return found
