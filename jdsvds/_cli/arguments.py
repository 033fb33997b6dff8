"""The arguments of the command."""

import argparse
import csv
import math
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._api.options import OWN_SOLVERS
from .readers import GIGABYTE, ReadOptions

DEFAULT_K = 6
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class UsageError(Exception):
    """The arguments are wrong, whatever the file holds."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="jdsvds",
        usage="%(prog)s FILE [-k K] [--which WHICH | --interval LOW HIGH] [options]",
        description="Print singular values of the matrix in a file.",
        allow_abbrev=False,  # A new flag must not break a script.
    )
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="Matrix Market, Harwell-Boeing, Rutherford-Boeing, .npz, .npy, .mat, "
        "HDF5, .h5ad, Octave, libsvm, CSV, TSV, a list of edges or a tar archive, "
        "gzipped or not",
    )
    parser.add_argument("--version", action="version", version=__version__)
    _add_solving(parser)
    _add_output(parser)
    _add_reading(parser)
    arguments = parser.parse_args(argv)
    _check_question(parser, arguments)
    if arguments.symmetric and not arguments.edges:
        parser.error("--symmetric needs --edges")
    if arguments.edges and arguments.triples:
        parser.error("--edges has one set of labels and --triples two; choose one")
    return arguments


def _check_question(parser: _Parser, arguments: argparse.Namespace) -> None:
    if arguments.interval:
        if arguments.k is not None or arguments.which is not None:
            parser.error("--interval finds every value in it, without -k or --which")
        if arguments.interval[0] > arguments.interval[1]:
            parser.error("--interval needs LOW <= HIGH")
    truncates = arguments.energy is not None or arguments.cutoff is not None
    if truncates and (arguments.interval or arguments.which not in (None, "LM")):
        parser.error("--energy and --cutoff take no --which or --interval")
    if arguments.energy == 0:
        parser.error("--energy must be above 0")
    if arguments.rank or arguments.cond:
        others = arguments.k, arguments.which, arguments.interval, arguments.output
        if truncates or any(other is not None for other in others):
            parser.error(
                "--rank and --cond print a number, without -k, --which, --interval, "
                "--energy, --cutoff or -o"
            )


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        **{field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    )


def _add_solving(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to compute").add_argument
    add(
        "-k",
        type=_positive_count,
        help=f"how many values (default: {DEFAULT_K}, or all if there are fewer)",
    )
    add(
        "--which",
        type=_which,
        help="LM for the largest (default), SM for the smallest, or a number for "
        "the values nearest it",
    )
    add(
        "--interval",
        type=_magnitude,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="every value from LOW to HIGH, which may be inf",
    )
    add(
        "--energy",
        type=_share,
        metavar="E",
        help="the largest values that hold this share of the energy, at most K",
    )
    add(
        "--cutoff",
        type=_share,
        metavar="C",
        help="every value of at least this share of the largest, at most K",
    )
    add("--rank", action="store_true", help="print the rank")
    add("--cond", action="store_true", help="print the condition number")
    add(
        "--center", action="store_true", help="remove the column means first, as in PCA"
    )
    add(
        "--scale",
        action="store_true",
        help="centre, and scale columns to unit variance",
    )
    add("--solver", type=str.lower, choices=OWN_SOLVERS, default="auto")
    add(
        "--rtol",
        type=_magnitude,
        default=0.0,
        help="largest residual, relative to the norm (default: full precision)",
    )
    add(
        "--max-products",
        type=_positive_count,
        metavar="N",
        help="give up after N products with the matrix",
    )
    add("--time-limit", type=_seconds, metavar="S", help="give up after S seconds")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, not a table")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT.npz",
        help="also save u, s, vh, residuals and any labels, as a NumPy archive",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--variable",
        metavar="NAME",
        help="the matrix in a .mat, .npz or HDF5 file, or the member of a tar archive",
    )
    add(
        "--encoding",
        type=_encoding,
        default=ReadOptions.encoding,
        metavar="NAME",
        help="that of a text file without a byte-order mark (default: %(default)s)",
    )
    add("--edges", action="store_true", help="each row is: from to [weight]")
    add("--symmetric", action="store_true", help="add each edge's mirror, if absent")
    add("--triples", action="store_true", help="each row is: row column value")
    add(
        "--drop-columns",
        type=_names,
        action="extend",
        default=[],
        metavar="A,B",
        help="leave out these columns, by heading or by number from 1",
    )
    add(
        "--comments",
        type=_marks,
        metavar="MARKS",
        help="what starts a comment in a table: #, %%, #%% or none (default: #%%, "
        "unless the line fits the columns)",
    )
    add("--skip-rows", type=_count, metavar="N", help="lines above a table's numbers")
    add("--skip-columns", type=_count, metavar="N", help="columns of row labels")
    add("--delimiter", type=_delimiter, help="one character, ::, tab or space")
    add("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")
    add(
        "--sum-duplicates",
        action="store_true",
        help="add up entries that a sparse text file lists more than once",
    )
    add(
        "--size-limit",
        type=_gigabytes,
        default=ReadOptions.size_limit,
        metavar="GB",
        help="refuse a larger file or matrix "
        f"(default: {ReadOptions.size_limit / GIGABYTE:g})",
    )


def _expected(what: str, text: str) -> argparse.ArgumentTypeError:
    return argparse.ArgumentTypeError(f"expected {what}, not {text!r}")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise _expected("a whole number", text)
    return int(text)


def _positive_count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise _expected("a whole number above 0", text)
    return int(text)


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _magnitude(text: str) -> float:
    if not _float_or_nan(text) >= 0:
        raise _expected("a number from 0 up", text)
    return float(text)


def _seconds(text: str) -> float:
    if not _float_or_nan(text) > 0:
        raise _expected("a number of seconds above 0", text)
    return float(text)


def _share(text: str) -> float:
    if not 0 <= _float_or_nan(text) <= 1:
        raise _expected("a share from 0 to 1", text)
    return float(text)


def _which(text: str) -> str | float:
    if text.upper() in ("LM", "SM"):
        return text.upper()
    if not 0 <= _float_or_nan(text) < math.inf:
        raise _expected("LM, SM or a finite number from 0 up", text)
    return float(text)


def _gigabytes(text: str) -> float:
    if not 0 < _float_or_nan(text) < GIGABYTE:
        raise _expected("a number of gigabytes", text)
    return float(text) * GIGABYTE


def _decimal(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise _expected("point or comma", text)
    return _DECIMAL_MARKS[text]


def _encoding(text: str) -> str:
    try:
        "".encode(text)  # Unlike codecs.lookup, this refuses the like of base64.
    except (LookupError, ValueError):
        raise _expected("an encoding such as utf-8, cp1252 or gbk", text) from None
    return text


def _names(text: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([text.replace("\n", " ")]))]
    if not names or not all(names):
        raise _expected("headings or numbers with commas between them", text)
    return names


def _marks(text: str) -> str:
    if text != "none" and text.strip("#%"):
        raise _expected("#, %, #% or none", text)
    return text.removeprefix("none")


def _delimiter(text: str) -> str:
    delimiter = _DELIMITER_NAMES.get(text, text)
    if len(delimiter) != 1 and delimiter != "::":
        raise _expected("one character, ::, tab or space", text)
    return delimiter
