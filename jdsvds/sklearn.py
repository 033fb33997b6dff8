"""A scikit-learn transformer for the largest, smallest or any other components."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from ._api import validate
from ._api.centered import Centered
from ._api.moments import Moments, column_moments
from ._api.options import Options
from ._api.partial_svd import partial_svd
from ._api.svds import SCIPY_SOLVERS, svds
from ._api.truncated_svd import truncated
from ._engine.linalg.arrays import Array, epsilon
from ._engine.problem import ROUNDINGS
from ._extras import requires_extra

with requires_extra("sklearn"):
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        TransformerMixin,
    )
    from sklearn.utils import check_array, check_random_state, check_scalar
    from sklearn.utils.extmath import svd_flip
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["PartialSVD"]

# Single precision is kept, and all else becomes the first of these.
FLOATS = (np.float64, np.float32)
FORMATS = ("csr", "csc")
CENTERED_ATTRIBUTES = ("mean_", "n_samples_", "noise_variance_")
# The coordinates differ from ``u * s`` by the residuals, which are relative to the
# largest value. Down to this share of it, that costs at most two digits.
REUSED_SHARE = 0.01


class PartialSVD(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Project onto singular vectors, as ``TruncatedSVD`` or ``PCA`` does.

    Parameters
    ----------
    n_components : int, float or None, default 2
        How many components, up to and including ``min(X.shape)``, which None stands
        for. A float in (0, 1) is the share of the variance to keep, with the fewest
        largest components.
    which : {"LM", "SM"} or float, default "LM"
        The largest singular values, the smallest, or those nearest this number.
    center : bool, default False
        Remove the column means, as ``PCA`` does. Sparse data stays sparse.
    solver : str, default "auto"
        As in `jdsvds.svds`. SciPy's solvers find neither a share nor all the
        components, so ``"auto"`` stands in for them there.
    tol : float, default 0
        As in `jdsvds.svds`.
    random_state : int or RandomState, optional
        The seed.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The right singular vectors, with scikit-learn's signs.
    singular_values_ : ndarray of shape (n_components,)
        Descending.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        The variance of the data along each component, and its share of the total.
    n_components_ : int
        How many components there are.
    mean_, noise_variance_, n_samples_
        With ``center=True`` only, as in ``PCA``.
    n_features_in_, feature_names_in_
        As in every estimator.

    Examples
    --------
    >>> from scipy import sparse
    >>> from jdsvds.sklearn import PartialSVD
    >>> X = sparse.diags_array([1.0, 2.0, 3.0, 4.0, 5.0])
    >>> PartialSVD(2, which=2.4).fit(X).singular_values_.round(9)
    array([3., 2.])
    >>> PartialSVD(0.9, center=True).fit(X).n_components_
    3
    >>> PartialSVD(None).fit(X).n_components_
    5
    """

    def __init__(
        self,
        n_components: float | None = 2,
        *,
        which: str | float = "LM",
        center: bool = False,
        solver: str = "auto",
        tol: float = 0,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.which = which
        self.center = center
        self.solver = solver
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of `X`; `y` is ignored."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Find the components of `X`, and return its coordinates along them."""
        share = self._share()
        check_scalar(self.center, "center", (bool, np.bool_))
        # As in PCA, centring spends one degree of freedom.
        ddof = int(self.center)
        X = validate_data(
            self,
            X,
            accept_sparse=FORMATS,
            dtype=FLOATS,
            ensure_min_samples=1 + ddof,
            # The moments refuse NaN and infinity, without a pass for that alone.
            ensure_all_finite=False,
        )
        samples, features = X.shape
        count = min(X.shape) if self.n_components is None else self.n_components
        if count > min(X.shape):
            raise ValueError(
                f"n_components={self.n_components} must be at most the smaller of "
                f"n_samples={samples} and n_features={features}."
            )
        moments = column_moments(X)
        matrix = X
        for name in CENTERED_ATTRIBUTES:
            self.__dict__.pop(name, None)
        if self.center:
            self.mean_ = moments.mean
            matrix = Centered(X, *moments, np.ones(features))
        if share is None:
            u, values, vh = self._decompose(matrix, int(count))
        else:
            u, values, vh = self._keep_variance(matrix, share, moments)
        self.n_components_ = len(values)
        self.singular_values_ = values[::-1].copy()
        u, self.components_ = svd_flip(
            u[:, ::-1], vh[::-1].copy(), u_based_decision=False
        )
        is_largest = str(self.which).upper() == "LM"
        if is_largest and not self.tol and values[0] >= REUSED_SHARE * values[-1]:
            coordinates: Array = u * self.singular_values_
        else:
            del u
            coordinates = np.asarray(matrix @ self.components_.T)
        variances = coordinates.var(axis=0, ddof=ddof, dtype=float)
        total = (moments.spread**2).sum() * samples / (samples - ddof)
        self.explained_variance_ = variances.astype(X.dtype)
        self.explained_variance_ratio_ = (variances / (total or 1)).astype(X.dtype)
        if self.center:
            self.n_samples_ = samples
            others = min(X.shape) - self.n_components_
            unexplained = max(total - variances.sum(), 0.0)
            self.noise_variance_ = unexplained / others if others else 0.0
        return coordinates

    def transform(self, X: Any) -> Array:
        """Return the coordinates of `X` along the components."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=FORMATS, dtype=FLOATS, reset=False)
        if self.center:
            # The spreads are unknown. Zero has the means taken from the entries, which
            # is the more accurate; infinity keeps sparse data sparse.
            zeros = np.zeros(len(self.mean_))
            spread = zeros + (np.inf if sparse.issparse(X) else 0)
            X = Centered(X, self.mean_, zeros, spread, zeros + 1)
        return np.asarray(X @ self.components_.T)

    def inverse_transform(self, X: Any) -> Array:
        """Return the dense points that have the coordinates `X`."""
        check_is_fitted(self)
        points: Array = check_array(X, dtype=FLOATS) @ self.components_
        if self.center:
            points += self.mean_
        return points

    def _share(self) -> float | None:
        """Check ``n_components``, and return it if it is a share of the variance."""
        number = self.n_components
        if isinstance(number, Real) and 0 < number < 1:
            if str(self.which).upper() != "LM":
                raise ValueError(
                    f'n_components={number} is a share, which needs which="LM".'
                )
            return float(number)
        if number is not None:
            check_scalar(number, "n_components", Integral, min_val=1)
        return None

    @property
    def _own_solver(self) -> str:
        return "auto" if str(self.solver).lower() in SCIPY_SOLVERS else self.solver

    def _keep_variance(
        self, X: Any, share: float, moments: Moments
    ) -> tuple[Array, Array, Array]:
        """Return the fewest largest triplets that explain a share of the variance."""
        variance = float((moments.spread**2).sum())
        if not variance:
            return self._decompose(X, 1)
        # Uncentred, what is left out has no more variance than energy.
        energy = variance + (0 if self.center else float((moments.mean**2).sum()))
        options = Options(
            solver=self._own_solver, rng=check_random_state(self.random_state)
        )
        tol = validate.non_negative(self.tol, "tol")
        result = truncated(
            X, options, energy=1 - (1 - share) * variance / energy, tol=tol
        )
        u, values, vh = result.u, result.s, result.vh
        explained = np.cumsum(
            (u.var(axis=0, dtype=float) * values.astype(float) ** 2)[::-1]
        )
        bar = share * variance * (1 - ROUNDINGS * epsilon(values.dtype))
        kept = slice(-1 - int(np.searchsorted(explained, bar)), None)
        return u[:, kept], values[kept], vh[kept]

    def _decompose(self, X: Any, count: int) -> tuple[Array, Array, Array]:
        """Return the triplets, with ascending values."""
        seed = check_random_state(self.random_state)
        if count == min(X.shape):
            result = partial_svd(
                X, count, self.which, solver=self._own_solver, rng=seed
            )
            return result.u, result.s, result.vh
        return svds(
            X,
            count,
            tol=self.tol,
            which=self.which,
            solver=self.solver,
            random_state=seed,
        )

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
