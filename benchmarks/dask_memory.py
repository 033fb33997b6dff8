"""Show the client's peak memory at one and at ten times the rows.

Prints a Markdown table. The scheduler and the workers have processes of their own,
and the peak is that of all Python and NumPy allocations in the client during a call.
"""

import argparse
import asyncio
import logging
import multiprocessing
import tracemalloc

from dask_comparison import generate
from distributed import Client, Nanny, Scheduler

import jdsvds
import jdsvds.dask
from jdsvds.dask import as_operator

METHODS = {"`jdsvds.dask.svds`": jdsvds.dask.svds, "`jdsvds.svds`": jdsvds.svds}


async def serve(pipe):
    local = {"host": "127.0.0.1", "dashboard": False}
    local["dashboard_address"] = "127.0.0.1:0"
    async with (
        Scheduler(port=0, **local) as scheduler,
        Nanny(scheduler.address, nthreads=1, silence_logs=logging.WARNING, **local),
        Nanny(scheduler.address, nthreads=1, silence_logs=logging.WARNING, **local),
    ):
        pipe.send(scheduler.address)
        await asyncio.to_thread(pipe.recv)


def run_cluster(pipe):
    logging.disable(logging.INFO)
    asyncio.run(serve(pipe))


def measure(method, x, k):
    A = as_operator(x)
    tracemalloc.start()
    s = method(A, k, rng=0)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, s[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--columns", type=int, default=100)
    parser.add_argument("--blocks", type=int, default=8)
    parser.add_argument("-k", type=int, default=10)
    arguments = parser.parse_args()
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    cluster = processes.Process(target=run_cluster, args=(theirs,))
    cluster.start()
    # So that a cluster that fails to start ends the wait for its address.
    theirs.close()
    try:
        with Client(ours.recv()):
            print("| Rows | Method | Client's peak, MB | Largest value |")
            print("|--:|---|--:|--:|")
            for rows in arguments.rows, 10 * arguments.rows:
                x = generate(rows, arguments.columns, arguments.blocks)
                for name, method in METHODS.items():
                    peak, value = measure(method, x, arguments.k)
                    print(f"| {rows:,} | {name} | {peak / 1e6:.1f} | {value:.9f} |")
    finally:
        ours.send("stop")
        cluster.join()


if __name__ == "__main__":
    main()
