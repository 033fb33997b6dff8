"""Orders and their fill, with the core and without, against dense elimination."""

import math

import numpy as np
import pytest
from checks import gaussian
from graphs import (
    PATTERNS,
    cholesky_column_lengths,
    expander,
    mesh,
    power_law_graph,
    with_hubs,
)
from scipy import sparse
from scipy.sparse.linalg import splu

from jdsvds._core import INSTRUCTION_SET
from jdsvds._engine.factorization import ordering, plain_ordering
from jdsvds._engine.factorization.symbolic import Analysis
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.compressed import narrow_indices
from jdsvds._engine.resources import Resources

every_pattern = pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)


def resources(threads=1):
    return Resources.of_process(ThreadPool(threads))


def by_core(pattern, pivoting="none", price=0.0, threads=1):
    """Order in the core; a high price makes it try dissection too."""
    if not INSTRUCTION_SET:
        pytest.skip("needs the compiled core")
    search = ordering.Ordering(pattern.copy(), resources(threads), pivoting)
    return search.fill(math.inf, math.inf, lambda _: price)


def by_twin(pattern, pivoting="none"):
    if pivoting == "rows":
        return plain_ordering.for_pivoting(pattern).fill
    return plain_ordering.minimum_degree(pattern).fill


def by_dissection(pattern):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ordering, "SMALLEST_PART", 3)
        return by_core(pattern, price=1e9)


def assert_exact(pattern, fill):
    lengths = cholesky_column_lengths(pattern, fill.order)
    assert sorted(fill.order) == list(range(pattern.shape[0]))
    assert (fill.entries, fill.work) == (lengths.sum(), lengths @ lengths)


@every_pattern
@pytest.mark.parametrize("order", [by_core, by_dissection, by_twin])
def test_counts_are_exact(pattern, order):
    fill = order(pattern)
    assert_exact(pattern, fill)
    shuffled = np.random.default_rng(0).permutation(pattern.shape[0])
    assert fill.entries <= cholesky_column_lengths(pattern, shuffled).sum()


@pytest.mark.parametrize("seed", range(30))
def test_both_count_any_order_alike(seed, core):
    rng = np.random.default_rng(seed)
    pattern = narrow_indices(power_law_graph(int(rng.integers(2, 90)), 1, seed))
    order = rng.permutation(pattern.shape[0]).astype(np.int32)
    tree = core.EliminationTree(core.Graph(pattern.indptr, pattern.indices), order)
    twin = plain_ordering.count_columns(pattern, order).fill
    assert_exact(pattern, tree)
    assert_exact(pattern, twin)
    assert tree.entries == twin.entries == cholesky_column_lengths(pattern, order).sum()
    assert_exact(pattern, by_dissection(pattern))


@every_pattern
def test_the_envelope_is_a_bound(pattern):
    bound = plain_ordering.envelope(pattern).fill
    lengths = cholesky_column_lengths(pattern, bound.order)
    assert lengths.sum() <= bound.entries <= 4 * lengths.sum()
    assert lengths @ lengths <= bound.work


@every_pattern
@pytest.mark.parametrize("order", [by_core, by_twin])
def test_no_row_swaps_exceed_the_pivoting_bound(pattern, order):
    bound, matrix = order(pattern, "rows"), pattern.copy()
    matrix.data = gaussian(np.random.default_rng(0), matrix.nnz)
    ordered = narrow_indices(matrix[:, bound.order].tocsc())
    lu = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=1, relax=1)
    assert max(lu.L.nnz, lu.U.nnz) <= bound.entries
    assert_exact(abs(pattern.T) @ abs(pattern), bound)


@pytest.mark.parametrize("pivoting", ["none", "rows"])
@pytest.mark.parametrize(
    "pattern", [mesh(60, 50), mesh(12, 13, 14), power_law_graph(2000, 2)]
)
def test_the_core_fills_no_more_than_superlus_orders(pattern, pivoting):
    assert (
        by_core(pattern, pivoting).entries < 1.05 * by_twin(pattern, pivoting).entries
    )


def test_a_tree_does_not_fill():
    parents = np.random.default_rng(0).integers(np.arange(1, 3000))
    tree = sparse.csr_array((np.ones(2999), (range(1, 3000), parents)), (3000, 3000))
    # The last few nodes go unordered.
    assert by_core(tree + tree.T).entries <= 2 * 3000


def test_dissection_saves_work_in_three_dimensions_on_any_threads():
    pattern = mesh(22, 22, 22) @ mesh(22, 22, 22)
    one, three = (by_core(pattern, price=1e9, threads=x) for x in (1, 3))
    assert one.work < 0.8 * by_core(pattern).work
    assert np.array_equal(one.order, three.order)


@pytest.mark.parametrize("order", [by_core, by_twin])
def test_a_hub_is_set_aside(order):
    star = with_hubs(mesh(400), 1)
    fill = order(star)
    assert_exact(star, fill)
    assert fill.entries < 1200


def test_hubs_do_not_slow_minimum_degree(core):
    pattern = narrow_indices(with_hubs(mesh(20_000), 40, stride=40))
    degree = ordering.dense_degree(np.diff(pattern.indptr))
    visits = []
    for most in (degree, 20_000):
        graph = core.Graph(pattern.indptr, pattern.indices)
        reduced = core.ReducedGraph(graph, 20_000, most)
        run = core.MinimumDegree(reduced, np.zeros(reduced.variables, np.int32))
        run.advance(10**9)
        visits.append(run.visits)
    assert 10 * visits[0] < visits[1]


def test_hubs_do_not_widen_the_envelope_of_the_rest():
    bordered = with_hubs(mesh(1200), 3, stride=5)
    bound = plain_ordering.envelope(bordered).fill
    lengths = cholesky_column_lengths(bordered, bound.order)
    assert lengths.sum() <= bound.entries <= 5 * 1200


@pytest.mark.parametrize("graph", [power_law_graph(30_000, 10), expander(30_000, 4)])
def test_a_graph_that_would_stall_the_ordering_is_given_up_on(graph, spy):
    stalled = spy(plain_ordering, "minimum_degree")
    counted = spy(ordering.Ordering, "_counted")
    forecast = Analysis(graph, resources(), "none").forecast(0.1, 0.1, 1e9)
    assert not stalled
    assert not counted
    assert forecast.factor_seconds > 1


@pytest.mark.usefixtures("core")
def test_an_ordering_goes_on_where_its_budget_ended():
    pattern = mesh(70, 70)
    search, bounds = ordering.Ordering(pattern, resources(), "none"), []
    for budget in np.geomspace(1e-4, 1, 100):
        bounds.append(search.fill(budget, math.inf, lambda _: 0.0))
    entries = [bound.entries for bound in bounds]
    assert entries == sorted(entries)
    assert len(set(entries)) > 4
    assert np.array_equal(bounds[-1].order, by_core(pattern).order)
