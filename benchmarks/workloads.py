"""Race whole jobs that users bring against what they would otherwise run.

For each job the figure is (time of the fastest peer) / (our time), beside the memory
that each side took beyond its data. Peers get the better of one BLAS thread and all.
Every answer of ours is checked. The share of our time in products and solves, which
leaves out factorising, comes from one more run.
Needs scikit-learn, and Linux for the memory.
"""

import argparse
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from known_spectra import incidence, laplacian
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sl
from shares import share_in_products
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.utils.extmath import randomized_svd
from timing import best_run, in_child

import jdsvds
from jdsvds.sklearn import PartialSVD


@dataclass(frozen=True)
class Job:
    """``ours`` returns what ``is_right`` judges."""

    ours: Callable
    is_right: Callable
    peers: dict[str, Callable]


def agrees(a, expected, tol):
    """Return a test of ``(u, s, vh)``: values, residuals and orthogonality."""
    op, norm = sl.aslinearoperator(a), np.max(expected)

    def is_right(answer):
        u, s, vh = answer
        v, limit = vh.conj().T, tol * max(norm, getattr(a, "norm", 0))
        return bool(
            len(s) == len(expected)
            and np.abs(np.sort(s) - np.sort(expected)).max() <= limit
            and linalg.norm(op @ v - u * s, axis=0).max() <= limit
            and linalg.norm(op.H @ u - v * s, axis=0).max() <= limit
            and np.abs(vh @ v - np.eye(len(s))).max() <= 10 * tol
        )

    return is_right


def topics(k, documents=100000, words=30000, seed=0):
    """Latent semantic analysis: tf-idf of a topic model, in single precision."""
    rng = np.random.default_rng(seed)

    def zipf(n, offset, power, size):
        weights = (np.arange(float(n)) + offset) ** -power
        return rng.choice(n, size, p=weights / weights.sum())

    rows = np.repeat(
        np.arange(documents),
        np.maximum(5, rng.lognormal(3.7, 0.6, documents).astype(int)),
    )
    topic = zipf(400, 1, 0.8, (documents, 3))[
        rows, rng.choice(3, len(rows), p=[0.6, 0.3, 0.1])
    ]
    special = rng.integers(50, words, (400, 600))[topic, zipf(600, 2, 1, len(rows))]
    columns = np.where(
        rng.random(len(rows)) < 0.6, zipf(words, 3, 1.05, len(rows)), special
    )
    places = rows.astype(np.int32), columns.astype(np.int32)
    counts = sparse.csr_array((np.ones(len(rows), "f4"), places), (documents, words))
    a = sparse.csr_array(
        TfidfTransformer(sublinear_tf=True).fit_transform(counts), dtype="f4"
    )
    expected = sl.svds(
        a.astype(float), k, solver="propack", rng=0, return_singular_vectors=False
    )
    peers = {
        "propack": lambda: sl.svds(a, k, solver="propack", rng=0),
        "randomized (3% off)": lambda: randomized_svd(a, k, random_state=0),
    }
    return Job(lambda: jdsvds.svds(a, k, rng=0), agrees(a, expected, 1e-5), peers)


def _pca(x, k, solvers, transformer):
    dense = (x.toarray() if sparse.issparse(x) else x).astype(float)
    dense -= dense.mean(axis=0)
    expected = np.sqrt(linalg.eigvalsh(dense.T @ dense)[-k:])

    def ours():
        if not transformer:
            return jdsvds.svds(jdsvds.centered(x), k, rng=0)[1]
        model = PartialSVD(k, center=True, random_state=0)
        model.fit_transform(x)
        return model.singular_values_[::-1]

    def peer(solver):
        return lambda: PCA(k, svd_solver=solver, random_state=0).fit_transform(x)

    peers = {solver: peer(solver) for solver in solvers}
    return Job(ours, lambda s: np.allclose(s, expected, rtol=1e-5, atol=0), peers)


def cells(k, count=50000, genes=2000, seed=0):
    """PCA of sparse single-cell counts, normalised and in single precision."""
    rng = np.random.default_rng(seed)
    base = rng.normal(-3, 1.3, genes)
    programs = rng.normal(size=(25, genes)) * (rng.random((25, genes)) < 0.1)
    programs *= np.linspace(1.3, 0.3, 25)[:, None]
    blocks = []
    for _ in range(count // 5000):
        mix = 1.5 * np.eye(25)[rng.integers(25, size=5000)] + rng.normal(
            0, 0.25, (5000, 25)
        )
        reads = rng.poisson(
            np.exp(base + mix @ programs) * rng.lognormal(0, 0.4, (5000, 1))
        )
        depth = np.maximum(reads.sum(axis=1, keepdims=True), 1)
        blocks.append(sparse.csr_array(np.log1p(1000 * reads / depth).astype("f4")))
    return _pca(sparse.vstack(blocks, format="csr"), k, ["arpack"], transformer=False)


def table(k, transformer, shape=(50000, 1000), seed=0):
    """PCA of a tall dense table in single precision."""
    rng, n = np.random.default_rng(seed), shape[1]
    mixing = (
        np.arange(1, n + 1)[:, None] ** -0.5 * linalg.qr(rng.normal(size=(n, n)))[0]
    )
    x = rng.standard_normal(shape, "f4") @ mixing.astype("f4") + np.float32(0.1)
    return _pca(x, k, ["covariance_eigh", "arpack"], transformer)


def _smallest(a, k):
    def by_hand():
        lu = sl.splu(a.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        inverse = sl.LinearOperator(
            a.shape, lu.solve, lambda y: lu.solve(y, "H"), dtype=a.dtype
        )
        return 1 / sl.svds(inverse, k, rng=0)[1]

    a.norm = sl.norm(a, 1)
    is_right = agrees(a, by_hand(), 1e-12)
    return Job(
        lambda: jdsvds.svds(a, k, which="SM", rng=0),
        is_right,
        {"splu+arpack": by_hand},
    )


def resolvent(k, side=200, frequency=0.5):
    """The greatest gains of a flow: the smallest values of i w - L."""
    h = 1 / (side + 1)
    second = (
        sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side)) / h**2
    )
    first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(side, side)) / h
    y = h * np.arange(1, side + 1)
    flow = 5e-3 * sparse.kronsum(second, second) - sparse.kron(
        sparse.diags_array(0.3 + 4 * y * (1 - y)), first
    )
    return _smallest(
        sparse.csr_array(1j * frequency * sparse.eye_array(side**2) - flow), k
    )


def grid(k, sides=(300, 300)):
    """The smallest values of a Laplacian."""
    return _smallest(laplacian(*sides)[0], k)


def _null_space(a, nullity):
    def by_hand():
        # Block inverse iteration, told the nullity. It needs a gap above zero.
        gram = sparse.csc_array(a.T @ a)
        shifted = gram + 1e-12 * sl.norm(gram, 1) * sparse.eye_array(
            a.shape[1], format="csc"
        )
        lu = sl.splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        z = np.random.default_rng(0).standard_normal((nullity, a.shape[1])).T
        for step in range(3):
            for j in range(0, nullity, 16):
                part = z[:, j : j + 16]
                part[:] = part - lu.solve(a.T @ (a @ part)) if step else lu.solve(part)
            z = linalg.blas.dtrsm(
                1.0, linalg.cholesky(z.T @ z), z, side=1, overwrite_b=1
            )
        return z

    def is_right(z):
        return bool(
            z.shape[1] == nullity
            and linalg.norm(a @ z, axis=0).max() <= 1e-12 * sl.norm(a, 1)
            and np.abs(z.T @ z - np.eye(nullity)).max() <= 1e-11
        )

    return Job(
        lambda: jdsvds.null_space(a, rng=0),
        is_right,
        {"by hand": by_hand},
    )


def roads(side=155, seed=0):
    """The null space of a broken grid's incidence matrix: one vector a component."""
    nodes = np.arange(side**2).reshape(side, side)
    tails = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()]
    heads = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()]
    kept = np.random.default_rng(seed).random(len(tails)) < 0.68
    a = incidence(tails[kept], heads[kept], side**2)
    return _null_space(a, csgraph.connected_components(a.T @ a)[0])


def reactions(species=20700, pools=300, seed=0):
    """The conserved pools of a reaction network with hubs."""
    rng, m = np.random.default_rng(seed), species * 100 // 69
    own = np.r_[np.arange(species), rng.integers(species, size=m - species)]
    near = [(own + rng.integers(low, low + 29, m)) % species for low in (1, 30)]
    columns = np.c_[own, *near, rng.zipf(1.5, m) % 200 * (species // 200)]
    entries = np.c_[
        -rng.integers(1, 4, m), np.ones(m), rng.random(m) < 0.5, rng.integers(-1, 2, m)
    ]
    b = sparse.csc_array(
        (entries.ravel(), (np.repeat(np.arange(m), 4), columns.ravel())), (m, species)
    )
    b.eliminate_zeros()
    pairs = rng.permutation(species)[: 2 * pools]
    a = sparse.hstack([b, -b[:, pairs[:pools]] - b[:, pairs[pools:]]], format="csr")
    return _null_space(a, pools)


def tensor(k, n=2000, decay=12, seed=0):
    """Truncation of a dense complex matrix whose values decay fast."""
    rng = np.random.default_rng(seed)
    u, v = (
        linalg.qr(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))[0]
        for _ in "uv"
    )
    s = np.exp(-np.arange(n) / decay)
    a = (u * s) @ v.conj().T
    peers = {
        "propack": lambda: sl.svds(a, k, solver="propack", rng=0),
        "lapack": lambda: linalg.svd(a),
    }
    return Job(lambda: jdsvds.svds(a, k, rng=0), agrees(a, s[:k], 1e-12), peers)


def _side(length, scale):
    return round(length * scale**0.5)


# Each takes a factor on its number of unknowns, or of entries.
JOBS = {
    "topics_100": lambda x: topics(100, round(100_000 * x)),
    "topics_300": lambda x: topics(300, round(100_000 * x)),
    "cells": lambda x: cells(50, round(50_000 * x)),
    "table": lambda x: table(50, False, (round(50_000 * x), 1000)),
    "table_transformer": lambda x: table(50, True, (round(50_000 * x), 1000)),
    "tensor": lambda x: tensor(222, _side(2000, x)),
    "resolvent": lambda x: resolvent(3, _side(200, x)),
    "grid": lambda x: grid(6, (_side(300, x),) * 2),
    "roads": lambda x: roads(_side(155, x)),
    "reactions": lambda x: reactions(round(20_700 * x)),
}


def measure(call, limit, threads=None, is_right=None):
    return best_run(call, is_right or (lambda _: True), limit, threads, 3, 5)


def race(job, limit):
    """Return a job's cells, its ratio if both sides finished, and whether we did."""
    runs = [
        (outcome, peer)
        for peer, call in job.peers.items()
        for threads in (1, None)
        if not isinstance(outcome := measure(call, limit, threads), str)
    ]
    (best, memory), peer = min(runs, default=((None, None), "none finished"))
    theirs = [f"{peer} {best:.2f}", f"{memory:.0f}"] if runs else [peer, ""]
    ours = measure(job.ours, limit, is_right=job.is_right)
    if isinstance(ours, str):
        return [ours, "", "", *theirs, ""], None, False
    share = in_child(lambda: share_in_products(job.ours), limit)
    share = share if isinstance(share, str) else f"{share:.0%}"
    ratio = best / ours[0] if runs else None
    cells = [f"{ours[0]:.2f}", share, f"{ours[1]:.0f}", *theirs]
    return [*cells, f"{ratio:.2f}" if runs else ""], ratio, True


def main(jobs, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="JOB", help=", ".join(jobs))
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the size")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in jobs]:
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    print("| Job | jdsvds | In products and solves | MiB | Best peer | MiB | Ratio |")
    print("|---|--:|--:|--:|---|--:|--:|", flush=True)
    ratios, failed = [], 0
    for name in args.names or jobs:
        row, ratio, is_solved = race(jobs[name](args.scale), args.limit)
        print(f"| {name} | {' | '.join(row)} |", flush=True)
        failed += not is_solved
        if ratio:
            ratios.append(ratio)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nGeometric mean {mean:.2f} of {len(ratios)} jobs; {failed} failed.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(JOBS, __doc__))
