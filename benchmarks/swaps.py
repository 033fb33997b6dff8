"""Race the calls that existing programs make, against what they run without the swap.

The figures are those of workloads.py. Where a program only swaps its import, the peer
is SciPy's default solver, which is what that program ran before.
"""

import sys
from functools import partial
from unittest import mock

import numpy as np
from scipy import linalg, signal, sparse
from scipy.sparse import linalg as sl
from sklearn.decomposition import PCA
from workloads import Job, agrees, main

import jdsvds


def swapped(program, rtol):
    """``program(svds)`` returns values, on which the two must agree."""
    expected = program(sl.svds)
    return Job(
        partial(program, jdsvds.svds),
        lambda s: np.allclose(s, expected, rtol=0, atol=rtol * np.max(expected)),
        {"scipy": partial(program, sl.svds)},
    )


def sparse_pca(shape=(12_000, 2000), k=50, seed=0):
    """scikit-learn and scanpy pass sparse data as a single-precision operator."""
    x = sparse.random_array(shape, density=0.13, rng=seed, dtype="f4", format="csr")

    def program(svds):
        with mock.patch("sklearn.decomposition._pca.svds", svds):
            return PCA(k, svd_solver="arpack", random_state=0).fit(x).singular_values_

    return swapped(program, 1e-5)


def completion(shape=(6000, 3000), k=15, seed=0):
    """Soft-impute: a loop over a sparse matrix plus one of low rank."""
    rng = np.random.default_rng(seed)
    seen = sparse.random_array(shape, density=0.02, rng=rng, format="coo")
    left, right = (rng.normal(size=(n, 10)) for n in shape)
    data = (left[seen.row] * right[seen.col]).sum(axis=1) + rng.normal(size=seen.nnz)

    def program(svds):
        u, vh = np.zeros((shape[0], 1)), np.zeros((1, shape[1]))
        for _ in range(8):
            rest = data - (u[seen.row] * vh.T[seen.col]).sum(axis=1)
            a = sl.aslinearoperator(sparse.csr_array((rest, seen.coords), shape))
            u, s, vh = svds(
                a + sl.aslinearoperator(u) @ sl.aslinearoperator(vh), k, rng=0
            )
            u = u * np.maximum(s - 0.5 * s.max(), 0)
        return s

    return swapped(program, 1e-9)


def hankel(n=50_000, k=12, seed=0):
    """Singular spectrum analysis: an operator that takes one vector at a time."""
    rng, t = np.random.default_rng(seed), np.arange(2 * n)
    series = rng.normal(size=2 * n) + sum(
        np.sin(t * rng.random()) / (1 + j) for j in range(k // 2)
    )

    def slide(x):
        return signal.fftconvolve(series, x.ravel()[::-1], "valid")

    a = sl.LinearOperator((n + 1, n), slide, slide, dtype=float)
    return swapped(lambda svds: svds(a, k, rng=0)[1], 1e-11)


def hubs(n=50_000, seed=0):
    """HITS, as NetworkX calls it."""
    rng = np.random.default_rng(seed)
    places = rng.integers(n, size=8 * n), rng.zipf(1.3, 8 * n) % n
    a = sparse.csr_array((np.ones(8 * n), places), (n, n))
    return swapped(lambda svds: svds(a, 1, maxiter=100, tol=1e-8, rng=0)[1], 1e-11)


def tiny(sizes=(16, 32, 64), seed=0):
    """A loop of small truncations, as in a tensor network. LAPACK is the limit."""
    rng = np.random.default_rng(seed)
    arrays = [
        rng.normal(size=(n, 2 * n)).view(complex) for n in sizes for _ in range(60)
    ]

    def by_lapack():
        return np.concatenate([np.linalg.svd(a)[1][: len(a) // 2] for a in arrays])

    def ours():
        return np.concatenate([jdsvds.svds(a, len(a) // 2)[1][::-1] for a in arrays])

    expected = by_lapack()
    return Job(ours, lambda s: np.allclose(s, expected), {"lapack": by_lapack})


def weights(shape, place, k=16, seed=0):
    """Values from the middle or the bottom of a layer's single-precision weights."""
    rng, n = np.random.default_rng(seed), shape[1]
    a = (rng.normal(size=shape) * np.geomspace(1, 0.05, n) + 0.1).astype("f4")
    values = np.sqrt(linalg.eigvalsh(a.T.astype(float) @ a))
    which = float(values[int(place * n)]) if place else "SM"
    nearest = np.sort(np.argsort(abs(values - (which if place else 0)))[:k])

    def by_hand():
        b = a.astype(float)
        squares, v = linalg.eigh(b.T @ b, subset_by_index=(nearest[0], nearest[-1]))
        return b @ v / np.sqrt(squares), np.sqrt(squares), v.T

    tol = 3e-6 * values[-1] / values[nearest].max()
    return Job(
        lambda: jdsvds.svds(a, k, which=which, rng=0),
        agrees(a, values[nearest], tol),
        {"gram+eigh, told the place": by_hand},
    )


def pseudospectrum(n=400, side=10):
    """The smallest value of z - A on a grid of points around Grcar's spectrum."""
    a = sparse.diags_array(
        [-1.0, 1, 1, 1, 1], offsets=range(-1, 4), shape=(n, n)
    ).tocsc()
    points = np.linspace(-1, 3, side)[:, None] + 1j * np.linspace(3.2, 4, side)
    shifted = [z * sparse.eye_array(n, format="csc") - a for z in points.ravel()]

    def by_hand(b):
        lu = sl.splu(b)
        inverse = sl.LinearOperator(
            b.shape, lambda x: lu.solve(lu.solve(x, "H")), dtype=complex
        )
        return float(
            sl.eigsh(inverse, 1, tol=1e-8, v0=np.cos(np.arange(n) ** 2))[0][0] ** -0.5
        )

    expected = [linalg.svdvals(b.toarray())[-1] for b in shifted]
    return Job(
        lambda: [
            jdsvds.partial_svd(b, 1, "SM", rtol=1e-8, rng=0).s[0] for b in shifted
        ],
        lambda s: np.allclose(s, expected, rtol=0, atol=1e-7),
        {"splu+arpack": lambda: [by_hand(b) for b in shifted]},
    )


def band(side=160, low=0.48, high=0.52, seed=0):
    """Every state in a band of disordered graphene. The peer is told how many."""
    rng, sites = np.random.default_rng(seed), np.arange(side**2).reshape(side, side)
    neighbours = [sites, np.roll(sites, 1, 0), np.roll(sites, 1, 1)]
    places = np.tile(sites.ravel(), 3), np.ravel(neighbours)
    a = sparse.csr_array((rng.uniform(0.7, 1.3, 3 * side**2), places))
    count = jdsvds.count_singular_values(a, low, high, rng=0)

    def by_hand():
        squares, v = sl.eigsh((a.T @ a).tocsc(), count, sigma=(low**2 + high**2) / 2)
        return a @ v / np.sqrt(squares), np.sqrt(squares), v.T

    def ours():
        found = jdsvds.interval_svd(a, low, high, rng=0)
        return found.u, found.s, found.vh

    return Job(ours, agrees(a, by_hand()[1], 1e-11), {"eigsh": by_hand})


def scaled(scale, *sizes):
    return tuple(round(size * scale**0.5) for size in sizes)


JOBS = {
    "sparse_pca": lambda scale: sparse_pca(scaled(scale, 12_000, 2000)),
    "completion": lambda scale: completion(scaled(scale, 6000, 3000)),
    "hankel": lambda scale: hankel(round(50_000 * scale)),
    "hubs": lambda scale: hubs(round(50_000 * scale)),
    "tiny": lambda scale: tiny(scaled(scale, 16, 32, 64)),
    "embedding_middle": lambda scale: weights(scaled(scale, 16_000, 768), 0.5),
    "embedding_bottom": lambda scale: weights(scaled(scale, 16_000, 768), 0),
    "layer_middle": lambda scale: weights(scaled(scale, 4500, 3000), 0.5),
    "pseudospectrum": lambda scale: pseudospectrum(round(400 * scale)),
    "band": lambda scale: band(*scaled(scale, 160)),
}

if __name__ == "__main__":
    sys.exit(main(JOBS, __doc__))
