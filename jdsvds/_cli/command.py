"""Read, solve, save and print; and turn every failure into one line."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import (
    NoConvergence,
    SVDResult,
    centered,
    condition_number,
    interval_svd,
    matrix_rank,
    partial_svd,
    truncated_svd,
)
from .answer_size import check_answer_size, least_count
from .arguments import DEFAULT_K, UsageError, parse_arguments, read_options
from .readers import read_matrix
from .readers.assembly import Matrix
from .report import as_json, as_table, check_finite, numbers_as_json, numbers_as_text
from .saving import check_destination, save

# Fixed, so that runs repeat.
_SEED = 0
# Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE.
_FAILED, _BAD_USAGE, _UNCONVERGED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Without ``argv`` the command is the whole process, which Ctrl-C ends by its signal.
    """
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # They may qualify the answer, so no setting of Python's hides them.
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            _run(parse_arguments(argv))
    except UsageError as error:
        return _fail(str(error), _BAD_USAGE)
    except NoConvergence as error:
        # Its own message gives advice in terms of Python.
        return _fail(
            f"no convergence: {len(error.result.s)} triplets found in "
            f"{error.result.products} products; raise --max-products, --time-limit or "
            "--rtol, or try another --solver",
            _UNCONVERGED,
        )
    except KeyboardInterrupt:
        _tell("interrupted")
        if argv is None and os.name == "posix":
            # An ordinary exit would wait for an abandoned factorisation, and would
            # let a shell's loop go on.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return _INTERRUPTED
    except BrokenPipeError:
        return _fail("standard output was closed", _PIPE_CLOSED)
    except OSError as error:
        return _fail(
            f"{error.filename or 'input or output'}: {error.strerror}", _FAILED
        )
    except MemoryError as error:
        return _fail(str(error) or "out of memory", _FAILED)
    except (ValueError, TypeError, OverflowError) as error:
        return _fail(str(error), _FAILED)
    return 0


def _run(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_destination(arguments.output, arguments.file)
    reading = read_matrix(arguments.file, read_options(arguments))
    for remark in reading.remarks:
        _tell(remark)
    if arguments.rank or arguments.cond:
        numbers, shape = _numbers(reading.matrix, arguments), reading.matrix.shape
        _print(
            numbers_as_json(numbers, shape)
            if arguments.json
            else numbers_as_text(numbers)
        )
        return
    with np.errstate(over="ignore"):  # An overflow that matters is a failure below.
        result = _solve(reading.matrix, arguments)
    check_finite(result)
    if arguments.output:
        save(result, reading, arguments.output)
        if arguments.output.suffix.lower() != ".npz":
            _tell(
                f"note: wrote {arguments.output} as a NumPy .npz archive, which "
                "np.load opens; for text, redirect standard output"
            )
    _print(as_json(result) if arguments.json else as_table(result))


def _operand(matrix: Matrix, arguments: argparse.Namespace) -> Any:
    if arguments.center or arguments.scale:
        return centered(matrix, scale=arguments.scale)
    return matrix


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "solver": arguments.solver,
        "rtol": arguments.rtol,
        "max_products": arguments.max_products,
        "time_limit": arguments.time_limit,
        "progress": sys.stderr is not None and sys.stderr.isatty(),
        "rng": _SEED,
    }


def _numbers(matrix: Matrix, arguments: argparse.Namespace) -> dict[str, float]:
    A, numbers = _operand(matrix, arguments), dict[str, float]()
    if arguments.rank:
        numbers["rank"] = matrix_rank(A, **_settings(arguments))
    if arguments.cond:
        numbers["cond"] = condition_number(A, **_settings(arguments))
    return numbers


def _solve(matrix: Matrix, arguments: argparse.Namespace) -> SVDResult:
    A, settings = _operand(matrix, arguments), _settings(arguments)
    if arguments.energy is not None or arguments.cutoff is not None:
        limits = {"cutoff": arguments.cutoff, "energy": arguments.energy}
        return truncated_svd(A, max_rank=arguments.k, **limits, **settings)
    if arguments.interval:
        low, high = arguments.interval
        count = least_count(matrix, low, high) if A is matrix else 0
        check_answer_size(matrix, count, "Narrow --interval.")
        return interval_svd(A, low, high, **settings)
    k = arguments.k or min(DEFAULT_K, *matrix.shape)
    which = "LM" if arguments.which is None else arguments.which
    check_answer_size(matrix, min(k, *matrix.shape), "Lower -k.")
    return partial_svd(A, k, which, **settings)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again as it exits, and would report the failure again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        error.filename = "standard output"
        raise


def _show_warning(message: Warning | str, *_origin: object, **_: object) -> None:
    _tell(f"warning: {message}")


def _fail(message: str, status: int) -> int:
    _tell(message)
    return status


def _tell(message: str) -> None:
    # Messages quote the file, which may hold line ends and terminal escapes.
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    if sys.stderr is not None:  # Or print would turn to standard output.
        print(f"jdsvds: {line}", file=sys.stderr)
