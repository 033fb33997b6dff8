"""Fit the factorisations' part of `CostModel`, and print it beside today's.

Seconds are nominal: they are divided by how much longer a Lanczos step takes here than
the model says. With JDSVDS_CORE=off it fits those of the fallback.
"""

import argparse
import math
import statistics
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import optimize, sparse
from timing import convection_3d, load

from jdsvds._core import INSTRUCTION_SET, compiled
from jdsvds._engine.factorization import ordering, plain_ordering
from jdsvds._engine.factorization.fill import Forecast
from jdsvds._engine.factorization.layout import Layout
from jdsvds._engine.factorization.ldl import Ldl
from jdsvds._engine.factorization.superlu import SuperLU
from jdsvds._engine.kernels.lanczos import Lanczos
from jdsvds._engine.linalg.threads import thread_pool
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.operators.compressed import index_arrays
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.resources import COSTS, Resources

STEPS = 40
# Larger problems would only take long.
MOST_TERMS, MOST_WORK, MOST_LU_WORK = 2e7, 3e10, 3e9
# Each measurement is the best of as many runs as fit in this time.
REPEAT_SECONDS = 0.15

# The fields that one kind of measurement fits, and their samples.
samples = defaultdict(list)


def timed(call):
    times = []
    while sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


def measure(call, **amounts):
    result, seconds = timed(call)
    samples[tuple(amounts)].append([x / seconds for x in amounts.values()])
    return result


def slowness(operator):
    """Return the time of a Lanczos step over the model's."""
    kernel = operator.gram_kernel(STEPS, may_square=False)

    def run():
        start = np.cos(np.arange(operator.columns) ** 2.0)
        lanczos = Lanczos(kernel, start / np.linalg.norm(start), operator.pool)
        while len(lanczos) < STEPS:
            lanczos.advance(STEPS - len(lanczos))

    return timed(run)[1] / STEPS / operator.step_seconds


def analyse_in_core(matrix, pool):
    size, degree = matrix.shape[0], ordering.dense_degree(np.diff(matrix.indptr))

    def reduce():
        graph = compiled.Graph(*index_arrays(matrix))
        return graph, compiled.ReducedGraph(graph, size, degree)

    def order():
        run = compiled.MinimumDegree(reduced, np.zeros(reduced.variables, np.int32))
        run.advance(1 << 60)
        return run

    def analyse():
        layout = Layout(compiled.EliminationTree(reduce()[0], run.order()), pool)
        return layout.schedule

    def dissect():
        dissection = compiled.Dissection(reduced)
        for _ in range(ordering.CUTS):
            dissection.cut(pool.team, ordering.SMALLEST_PART)

    reduced = reduce()[1]
    run = measure(order, ordering_visit=order().visits)
    if run.least_work < MOST_WORK:
        measure(analyse, analysis_node=size, analysis_entry=matrix.nnz)
    if run.least_work > 1e8:
        measure(dissect, dissection_entry=reduced.edges + size)


def factorize(matrix, resources):
    size, b = matrix.shape[0], np.ones(matrix.shape[0])
    if INSTRUCTION_SET:
        analyse_in_core(matrix, resources.pool)
        search = ordering.Ordering(matrix, resources, "none")
        fill = search.fill(math.inf, math.inf, lambda _: 0.0)
    else:
        bound = measure(
            lambda: plain_ordering.envelope(matrix), analysis_entry=matrix.nnz
        )
        if bound.fill.work > 10 * MOST_WORK:
            return
        fill = measure(
            lambda: plain_ordering.minimum_degree(matrix), ordering_pattern=matrix.nnz
        ).fill

    def measure_factors(kind, make):
        amounts = {"call": 1, "node": size, "fill": fill.entries}
        amounts["operation"] = fill.work
        factors = measure(make, **{f"{kind}_{x}": y for x, y in amounts.items()})
        solving = {f"{kind}_solve_{x}": amounts[x] for x in ("node", "fill")}
        measure(lambda: factors.solve(b), **solving)

    if INSTRUCTION_SET and fill.work < MOST_WORK:
        measure_factors("ldl", lambda: Ldl(matrix, fill.layout, resources))
    if fill.work < MOST_LU_WORK:
        forecast, pool = Forecast(0.0, 0.0, 0.0, fill), resources.pool
        measure_factors("lu", lambda: SuperLU(matrix, forecast, "none", pool, True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the matrices are, as NAME.npz")
    folder = parser.parse_args().folder
    matrices = [load(folder, path.stem) for path in sorted(folder.glob("*.npz"))]
    matrices += map(convection_3d, (8, 14, 20, 26))
    ratios = []
    with thread_pool(None) as pool:
        resources = Resources.of_process(pool)
        for a in matrices:
            operator = Operator(products_for(abs(a).astype(float), resources))
            ratios.append(slowness(operator))
            if operator.backend.gram_terms < MOST_TERMS:
                gram = sparse.csr_array(operator.backend.gram_matrix)
                identity = sparse.eye_array(operator.columns)
                factorize(gram + gram.diagonal().mean() * identity, resources)
    scale = statistics.geometric_mean(ratios)
    print(f"A nominal second takes {scale:.2f} s here.\n")
    print("| Field | Fitted | Today | Fit over time: least, most |\n|---|--:|--:|--:|")
    for names, rows in samples.items():
        sizes = np.max(rows, axis=0)
        fitted = optimize.nnls(rows / sizes, np.ones(len(rows)))[0] / sizes
        # Least squares of the ratios would lean low.
        fitted /= statistics.geometric_mean(rows @ fitted)
        errors = rows @ fitted
        for name, seconds in zip(names, fitted / scale, strict=True):
            print(
                f"| {name} | {seconds:.2g} | {getattr(COSTS, name):.2g} "
                f"| {errors.min():.2f}, {errors.max():.2f} |"
            )


if __name__ == "__main__":
    main()
