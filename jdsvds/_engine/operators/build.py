"""From the caller's matrix to the `Products` of its kind."""

from typing import Any

import numpy as np
from scipy import sparse

from ..resources import Resources
from .dense import DenseProducts
from .matrix_free import MatrixFreeProducts
from .products import Products
from .remote import RemoteProducts
from .sparse import SparseProducts


def products_for(source: Any, resources: Resources) -> Products:
    """Return products with ``scale * source``, transposed if that is wide."""
    if sparse.issparse(source):
        return SparseProducts(source, resources)
    if isinstance(source, np.ndarray):
        return DenseProducts(source, resources)
    if hasattr(source, "gram_matmat"):
        return RemoteProducts(source, resources)
    return MatrixFreeProducts(source, resources)
