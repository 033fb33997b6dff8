"""Dask arrays, on threads and on two worker processes, against dense arithmetic."""

import os
import signal
import tracemalloc
import weakref
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
from checks import assert_nearest, gaussian, random_sparse, with_values
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import jdsvds
import jdsvds.dask
from jdsvds.dask import as_operator

VALUES = np.arange(1.0, 9)


def two_workers():
    # The scheduler serves HTTP even with no dashboard, by default on a fixed port.
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    yield from two_workers()


@pytest.fixture
def own_client():
    """A cluster for one test, since Dask does not always replace a killed worker."""
    yield from two_workers()


@pytest.fixture
def on_cluster(client):
    with dask.config.set(scheduler=client):
        yield


@pytest.fixture(params=["threads", "cluster"])
def on_either(request):
    if request.param == "cluster":
        request.getfixturevalue("on_cluster")


def assert_same_products(A, dense):
    rng = np.random.default_rng(0)
    x, y = (gaussian(rng, (size, 3), complex) for size in dense.shape[::-1])
    adjoint = dense.conj().T
    assert A.shape == dense.shape
    assert_allclose(A @ x, dense @ x, atol=1e-12)
    assert_allclose(A.H @ y, adjoint @ y, atol=1e-12)
    assert_allclose(A.rmatvec(y[:, 0]), adjoint @ y[:, 0], atol=1e-12)
    if len(y) < len(x):
        assert_allclose(A.gram_matmat(y), dense @ (adjoint @ y), atol=1e-11)
    else:
        assert_allclose(A.gram_matmat(x), adjoint @ (dense @ x), atol=1e-11)


@pytest.mark.parametrize("block", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("dtype", [float, complex, np.float32, np.int8, bool])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("chunks", [(7, -1), (-1, 7), (7, 5)])
def test_products_are_in_double_precision(block, dtype, shape, chunks):
    dense = random_sparse(shape, complex if dtype is complex else float).toarray()
    dense = dense.astype(dtype)
    A = as_operator(da.from_array(dense, chunks).map_blocks(block, dtype=dtype))
    assert_same_products(A, dense)
    assert A.dtype == (dtype if dtype in (complex, np.float32) else float)


@pytest.mark.usefixtures("on_either")
def test_unknown_and_empty_chunks_are_measured():
    dense = gaussian(np.random.default_rng(0), (30, 6)) + np.eye(6)[0] * 20
    keep = np.arange(30) > 12
    x = da.from_array(dense, (7, 4))[da.from_array(keep, 7)]
    assert_same_products(as_operator(x), dense[keep])
    assert_same_products(jdsvds.centered(x), dense[keep] - dense[keep].mean(axis=0))


@pytest.mark.parametrize(
    ("shape", "chunks", "trips"),
    [((40, 8), (10, -1), 1), ((8, 40), (-1, 10), 1), ((8, 40), (2, -1), 2)],
)
@pytest.mark.parametrize("convert", [as_operator, jdsvds.centered])
def test_round_trips_of_a_gram_product(shape, chunks, trips, convert):
    A = convert(da.ones(shape, chunks=chunks))
    A.gram_matmat(np.ones((8, 5)))
    assert A.round_trips == trips


def test_a_block_gets_only_its_own_rows_of_a_long_vector():
    A = as_operator(da.ones((400, 8), chunks=(100, -1)))
    A.rmatmat(np.ones((400, 3)))
    assert (A.round_trips, A.bytes_moved) == (1, 8 * 3 * (400 + 4 * 8))


def test_threads_do_not_hold_all_the_lazy_blocks():
    alive, counts = weakref.WeakValueDictionary(), []

    def read(block_id):
        alive[block_id] = block = np.ones((5, 4))
        counts.append(len(alive))
        return block

    x = da.map_blocks(read, chunks=((5,) * 40, (4,)), meta=np.empty((0, 0)))
    with dask.config.set(num_workers=2):
        jdsvds.centered(x).gram_matmat(np.ones((4, 1)))
    assert len(counts) >= 40
    assert max(counts) <= 8


@pytest.mark.usefixtures("on_either")
def test_every_function_takes_a_dask_array():
    dense = with_values(VALUES, (40, 8))
    x = da.from_array(dense, (10, -1)).map_blocks(sparse.csr_array)
    u, s, vh = jdsvds.svds(x, 2, rng=0)
    assert_allclose(s, [7, 8], rtol=1e-12)
    assert_allclose(dense @ vh.T, u * s, atol=1e-12)
    assert_allclose(jdsvds.partial_svd(x, 2, 3.4, rng=0).s, [3, 4], rtol=1e-12)
    assert_allclose(jdsvds.interval_svd(x, 1.5, 3.5, rng=0).s, [2, 3], rtol=1e-12)
    assert jdsvds.count_singular_values(x, 1.5, 6.5, rng=0) == 5
    assert jdsvds.condition_number(x, rng=0) == pytest.approx(8)
    null = jdsvds.null_space(x, 1.5 / 8, rng=0)
    assert_allclose(np.linalg.norm(dense @ null, axis=0), [1], rtol=1e-12)
    assert_allclose(
        jdsvds.svds(jdsvds.centered(x), 1, return_singular_vectors=False, rng=0),
        np.linalg.norm(dense - dense.mean(axis=0), 2),
    )


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_weights_and_nonzero(shape, dtype):
    dense, (rows, columns) = with_values(VALUES, shape, dtype), shape
    x = da.from_array(dense, 30)
    result = jdsvds.partial_svd(x, 2, "SM", nonzero=True, rng=0)
    assert_allclose(result.s, VALUES[:2])
    areas = np.linspace(1, 5, rows)
    mass = sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(columns,) * 2)
    root = linalg.inv(linalg.cholesky(mass.toarray()))
    values = linalg.svdvals(np.sqrt(areas)[:, None] * dense @ root)[7::-1]
    options = {"weights": (areas, mass), "rng": 0}
    result = jdsvds.partial_svd(x, 2, "SM", nonzero=True, **options)
    assert_allclose(result.s, values[:2])
    assert_allclose(dense @ result.vh.conj().T, result.u * result.s, atol=1e-12)
    assert_allclose(result.vh @ mass @ result.vh.conj().T, np.eye(2), atol=1e-12)
    share = (values[-3:] ** 2).sum() / (values**2).sum() - 1e-6
    assert_allclose(jdsvds.truncated_svd(x, energy=share, **options).s, values[-3:])


@pytest.mark.parametrize("center", [False, True])
def test_the_energy_comes_from_the_blocks(center):
    dense = 1e3 * (with_values(VALUES, (60, 20)) + 0.1)
    x = da.from_array(dense, (30, 7))
    values = linalg.svdvals(dense - center * dense.mean(axis=0))
    for excess, count in ((-1e-6, 3), (1e-6, 4)):
        share = (values[:3] ** 2).sum() / (values**2).sum() + excess
        A = jdsvds.centered(x) if center else x
        result = jdsvds.truncated_svd(A, energy=share, rng=0)
        assert_allclose(result.s[::-1], values[:count])


@pytest.mark.parametrize("is_interval", [False, True])
def test_a_whole_basis_spares_the_check_its_round_trips(is_interval):
    values = np.linspace(1, 2, 200)
    A = as_operator(da.from_array(with_values(values, (300, 200)), (150, -1)))
    if is_interval:
        result = jdsvds.interval_svd(A, values[99], values[101], rng=0)
    else:
        result = jdsvds.partial_svd(A, 3, values[100], rng=0)
    assert_allclose(result.s, values[99:102])
    assert (result.solver, result.completeness) == ("lanczos", "counted")
    assert A.round_trips < 60
    assert result.products < 500


def test_a_whole_basis_decides_nothing_that_squaring_blurs():
    values = np.r_[1e-12, 1e-11, 1e-10, 1e-9, np.linspace(1, 2, 26)]
    x = da.from_array(with_values(values, (60, 30)), (30, -1))
    result = jdsvds.partial_svd(x, 2, "SM", rng=0)
    assert_allclose(result.s, values[:2], atol=2e-13)


def test_the_density_of_a_dask_array():
    x = da.from_array(np.diag([1.0, 1.0, 4.0]), (2, -1))
    assert_allclose(jdsvds.singular_value_density(x, 2, rng=0)[0], [2, 1])


@pytest.mark.parametrize("solver", ["auto", "lanczos", "rhjdsvd"])
@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("dtype", [complex, np.float32])
def test_answers_are_those_in_memory(solver, shape, dtype):
    dense = with_values(np.arange(1.0, 21), shape, dtype)
    ours = jdsvds.svds(da.from_array(dense, (30, -1)), 2, solver=solver, rng=0)
    for part, expected in zip(ours, jdsvds.svds(dense, 2, solver="dense"), strict=True):
        assert part.dtype == expected.dtype
        assert_allclose(part, expected, atol=1e4 * np.finfo(dtype).eps)


def test_a_cluster_gives_the_bits_that_threads_give(client):
    x = da.from_array(random_sparse((200, 9)).toarray(), (10, -1))
    X = gaussian(np.random.default_rng(0), (9, 2))
    expected = as_operator(x).gram_matmat(X)
    with dask.config.set(scheduler=client):
        A = as_operator(x)
    assert_array_equal(A.gram_matmat(X), expected)
    # Each of the 20 blocks answers, but each worker is sent the vectors only once.
    assert A.bytes_moved <= (20 + 2) * X.nbytes


@pytest.mark.usefixtures("on_cluster")
def test_a_cluster_reads_each_block_once(tmp_path):
    def read(block_id):
        with (tmp_path / str(block_id[0])).open("a") as log:
            log.write("read")
        return np.ones((5, 4))

    A = as_operator(da.map_blocks(read, chunks=((5,) * 6, (4,)), meta=np.empty((0, 0))))
    assert_same_products(A, np.ones((30, 4)))
    assert [log.read_text() for log in tmp_path.iterdir()] == ["read"] * 6


@pytest.mark.usefixtures("on_cluster")
def test_long_vectors_travel_without_a_warning():
    A = as_operator(da.ones((1_500_000, 1), chunks=(500_000, 1)))
    assert A.rmatvec(np.ones(1_500_000)) == 1_500_000


def busiest_worker(client):
    held = client.has_what()
    victim = max(held, key=lambda worker: len(held[worker]))
    return victim, client.run(os.getpid, workers=[victim])[victim]


@pytest.mark.parametrize("convert", [as_operator, jdsvds.centered])
def test_a_killed_worker_costs_only_time(own_client, convert):
    client = own_client
    dense = with_values(0.5 ** np.arange(30), (400, 30))
    dense -= dense.mean(axis=0)
    # Only briefly: a restarted worker could not inherit this setting.
    with dask.config.set(scheduler=client):
        A = convert(da.from_array(dense, (25, -1)).map_blocks(np.copy))
    victim, process = busiest_worker(client)
    trips_before_death = []

    def kill_once(step):
        if not trips_before_death:
            trips_before_death.append(A.round_trips)
            os.kill(process, signal.SIGKILL)

    result = jdsvds.partial_svd(A, 2, solver="lanczos", callback=kill_once, rng=0)
    assert A.round_trips > trips_before_death[0]
    assert victim not in client.nthreads()
    assert_allclose(result.s[::-1], np.linalg.svd(dense)[1][:2], rtol=1e-12)


@pytest.mark.usefixtures("on_either")
def test_the_error_of_a_block_reaches_the_caller(tmp_path):
    block = dask.delayed(np.load)(tmp_path / "missing.npy")
    with pytest.raises(FileNotFoundError):
        jdsvds.svds(da.from_delayed(block, (9, 4), float), 1)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.ones((3, 2)), "must be a Dask array"),
        (da.ones(3), "must be 2-D"),
        (da.ones((3, 2)).astype("U1"), "numeric"),
        (da.ones((3, 2)).map_blocks(list, meta=np.ones((0, 0))), "not list"),
        (da.ones((3, 2)).map_blocks(lambda x: 1j * x, dtype=float), "are complex"),
        (da.ones((3, 3)), "columns of length 3"),
    ],
)
def test_bad_input_is_refused(x, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_operator(x).gram_matmat(np.ones((2, 1)))


# The long vectors stay on the cluster.


def assert_triplets_of(dense, answer, which="LM"):
    u, s, vh = answer
    is_wide = len(dense) < dense.shape[1]
    assert (isinstance(u, da.Array), isinstance(vh, da.Array)) == (not is_wide, is_wide)
    u, vh = dask.compute(u, vh)
    assert (u.dtype, s.dtype, vh.dtype) == (dense.dtype, dense.real.dtype, dense.dtype)
    limit = 1e-13 if s.dtype == float else 1e-6
    dense = dense.astype(complex)
    values = np.linalg.svd(dense, compute_uv=False)
    target = {"LM": values[0], "SM": 0}.get(which, which)
    expected = np.sort(values[np.argsort(abs(values - target))[: len(s)]])
    close = partial(assert_allclose, rtol=0, atol=limit * values[0])
    close(s, expected)
    close(dense @ vh.conj().T, u * s)
    close(u.conj().T @ dense, s[:, None] * vh)
    for vectors in u, vh.T:
        assert_allclose(vectors.conj().T @ vectors, np.eye(len(s)), atol=limit)


@pytest.mark.parametrize("which", ["LM", "SM", 7.2])
@pytest.mark.parametrize(
    ("shape", "chunks", "dtype", "block"),
    [
        ((90, 20), (40, -1), float, np.asarray),
        ((20, 90), (-1, 40), complex, sparse.csr_array),
        ((90, 20), (40, 8), np.complex64, sparse.coo_matrix),
        ((20, 90), (8, 40), np.float32, np.asarray),
        ((20, 20), (3, -1), float, np.asarray),
    ],
)
def test_long_vectors_are_a_dask_array(shape, chunks, dtype, block, which):
    dense = with_values(np.arange(1.0, 21), shape, dtype)
    x = da.from_array(dense, chunks).map_blocks(block, dtype=dtype)
    assert_triplets_of(dense, jdsvds.dask.svds(x, 3, which=which, rng=0), which)


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize(
    "dense",
    [
        with_values(np.r_[np.zeros(18), 1, 2], (2000, 20)),
        with_values(np.geomspace(1e-14, 1, 20), (2000, 20)),
        with_values(np.ones(20), (2000, 20)) * 1e200,
        np.ones((2000, 20)) * 1e-200,
        np.eye(2000, 20) * (np.arange(20) < 2),
        np.zeros((2000, 20)),
    ],
    ids=["rank 2", "graded", "huge", "tiny", "zero rows", "zero"],
)
def test_long_vectors_of_hard_matrices(dense, which):
    x = da.from_array(dense, (900, -1))
    assert_triplets_of(dense, jdsvds.dask.svds(x, 4, which=which, rng=0), which)


@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd", "dense"])
def test_long_vectors_from_each_solver(solver):
    dense = with_values(np.arange(1.0, 21), (60, 20))
    x = da.from_array(dense, (25, -1))
    assert_triplets_of(dense, jdsvds.dask.svds(x, 2, solver=solver, rng=0))


@pytest.mark.usefixtures("on_either")
def test_long_vectors_of_a_centred_matrix_in_any_chunks():
    dense = random_sparse((12, 70)).toarray()
    x = da.from_array(dense, (7, (30, 0, 40))).map_blocks(sparse.csr_array)
    answer = jdsvds.dask.svds(jdsvds.centered(x), 2, rng=0)
    assert answer[2].chunks == ((2,), (30, 0, 40))
    assert_triplets_of(dense - dense.mean(axis=0), answer)


@pytest.mark.usefixtures("on_cluster")
def test_no_long_vector_reaches_the_client():
    rows = 1_000_000
    x = da.random.default_rng(0).random((rows, 3), chunks=(rows // 2, -1))
    A = as_operator(x)
    tracemalloc.start()
    try:
        u, s, vh = jdsvds.dask.svds(A, 1, rng=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Less than one long vector; Dask's own bookkeeping takes up to half of that.
    assert peak < 8 * rows
    assert abs(x @ vh.T - u * s).max().compute() < 1e-12


def test_a_killed_worker_loses_no_long_vectors(own_client):
    client = own_client
    dense = with_values(0.5 ** np.arange(12), (200, 100))
    with dask.config.set(scheduler=client):
        A = as_operator(da.from_array(dense, (50, -1)).map_blocks(np.copy))
    victims = []

    def kill_once(step):
        # By now the workers hold the long vectors.
        if step.phase == "checking" and not victims:
            victim, process = busiest_worker(client)
            victims.append(victim)
            os.kill(process, signal.SIGKILL)

    u, s, vh = jdsvds.dask.svds(A, 2, rng=0, options={"callback": kill_once})
    assert victims[0] not in client.nthreads()
    with dask.config.set(scheduler=client):
        assert_triplets_of(dense, (u, s, vh))


@pytest.mark.parametrize("shape", [(900, 60), (60, 900)])
def test_an_unfinished_run_has_long_vectors_too(shape):
    x = da.from_array(with_values(np.arange(1.0, 61), shape), 450)
    with pytest.raises(jdsvds.NoConvergence) as caught:
        jdsvds.dask.svds(x, 2, rng=0, options={"max_products": 60})
    best = caught.value.estimate
    assert (best.u.shape, best.vh.shape) == ((shape[0], 2), (2, shape[1]))
    assert_allclose((best.u.T @ x @ best.vh.T).compute(), np.diag(best.s), atol=1e-11)


def test_blocks_that_change_at_the_end_are_noticed():
    dense = with_values(VALUES, (90, 80))
    x = da.map_blocks(lambda: dense.copy(), chunks=((90,), (80,)), dtype=float)

    def spoil(step):
        if step.phase == "checking":
            dense[0, 0] += 1e-9

    with pytest.raises(jdsvds.NoConvergence, match="same each time"):
        jdsvds.dask.svds(x, 2, rng=0, options={"callback": spoil})


def test_a_run_may_not_fill_the_cluster(monkeypatch):
    monkeypatch.setattr(jdsvds.dask, "_SPARE_VECTORS", 2)
    monkeypatch.setattr(jdsvds.dask, "_VECTORS_EACH", 0)
    with pytest.raises(MemoryError, match="more than 2 long vectors"):
        jdsvds.dask.svds(da.from_array(with_values(VALUES, (40, 8))), 2, rng=0)


@pytest.mark.parametrize(
    ("x", "arguments", "message"),
    [
        (np.ones((9, 8)), {}, "must be a Dask array"),
        (da.ones((9, 8)), {"k": 8}, "`k` must be"),
        (da.ones((9, 8)), {"solver": "arpack"}, "long vectors on the client"),
        (da.ones((8, 8)), {"options": {"inverse": np.eye(8)}}, "`inverse` needs"),
        (da.ones((9, 8)), {"options": {"nonzero": True}}, "`nonzero` needs"),
        (da.ones((9, 8)), {"options": {"weights": (None, None)}}, "`weights` needs"),
        (da.ones((9, 8)), {"return_singular_vectors": "v"}, "must be in"),
        (da.ones((9, 8)) * np.nan, {}, "NaN"),
        (da.ones((9, 8)).map_blocks(lambda x: 1j * x, dtype=float), {}, "are complex"),
    ],
)
def test_bad_arguments_for_long_vectors(x, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jdsvds.dask.svds(x, **arguments)


def test_long_vectors_of_an_array_with_unknown_chunks():
    D = np.random.default_rng(0).standard_normal((300, 12))
    x = da.from_array(D, (70, -1))
    u, s, vh = jdsvds.dask.svds(x[x[:, 0] > 0], 2, rng=0)
    assert_nearest(D[D[:, 0] > 0], (u.compute(), s, vh), 2)
