"""Partial SVDs: the largest triplets, the smallest, or those nearest any target."""

from . import _old_names  # noqa: F401
from ._api.centered import centered
from ._api.config import show_config
from ._api.partial_svd import partial_svd
from ._api.prepared import prepare
from ._api.queries import (
    condition_number,
    count_singular_values,
    interval_svd,
    matrix_rank,
    null_space,
    singular_value_density,
)
from ._api.svds import svds
from ._api.truncated_svd import truncated_svd
from ._result import NoConvergence, SVDResult

__version__ = "0.3.0"

__all__ = [
    "NoConvergence",
    "SVDResult",
    "centered",
    "condition_number",
    "count_singular_values",
    "interval_svd",
    "matrix_rank",
    "null_space",
    "partial_svd",
    "prepare",
    "show_config",
    "singular_value_density",
    "svds",
    "truncated_svd",
]

# Pickles then hold the public names, which outlast any move of the code.
centered.__module__ = prepare.__module__ = __name__
SVDResult.__module__ = NoConvergence.__module__ = __name__
