"""From the caller's matrix to the `Products` of its kind."""

from typing import Any

from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..resources import Resources
from .centered import CenteredMatrixFreeProducts, Centering, centered_products
from .composed import ComposedProducts, matrices_in
from .dense import dense_products
from .matrix_free import MatrixFreeProducts
from .products import Products
from .remote import RemoteProducts
from .sparse import sparse_products


def products_for(source: Any, resources: Resources) -> Products:
    """Return products with ``scale * source``, transposed if that is wide."""
    if sparse.issparse(source):
        return sparse_products(source, resources)
    if not isinstance(source, LinearOperator):
        return dense_products(source, resources)
    if isinstance(centering := getattr(source, "_centering", None), Centering):
        if isinstance(centering.matrix, LinearOperator):
            return CenteredMatrixFreeProducts(source, centering, resources)
        return centered_products(centering, resources)
    if hasattr(source, "gram_matmat"):
        return RemoteProducts(source, resources)
    if matrices := matrices_in(source):
        return ComposedProducts(source, matrices, resources)
    return MatrixFreeProducts(source, resources)
