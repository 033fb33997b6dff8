"""What a few products show of an operator: its size, its noise, a false adjoint."""

import math

import numpy as np

from ..linalg.arrays import (
    EPS,
    SINGLE_EPS,
    Array,
    column_lengths,
    in_single,
    length,
    random_block,
)
from . import scaling
from .products import Products

# Any fixed stream serves that no caller would draw from.
PROBE_SEED = int.from_bytes(b"jdsvds probes an operator")
# Two Gaussian vectors both lie this near orthogonal to the first singular vector
# with a chance of 1e-12.
BLIND_PROBE = 1e-6
# Long inner products round by up to this much themselves.
EXACT = 100 * EPS


def _asymmetry(x: Array, images: Array, y: Array, backs: Array) -> tuple[float, float]:
    """Return the products' size, and the relative gap of ``<A x, y> = <x, A^H y>``."""
    weight = math.sqrt(len(y) / len(x))
    size = max(column_lengths(images).max(), weight * column_lengths(backs).max())
    mismatch = length((y.conj().T @ images - backs.conj().T @ x).ravel()) / x.shape[1]
    return float(size), mismatch * math.sqrt(len(y)) / size if size else 0.0


class ProbedProducts(Products):
    """Products whose entries cannot be seen."""

    # By what share of their size the probes' products failed to be linear, and
    # failed to be those of an adjoint.
    nonlinearity = asymmetry = 0.0
    norm_bound = math.inf

    probe_products = 0

    def probe(self, single: bool) -> None:
        """Set the scale, the noise and a bound on the norm.

        One product each way shows an exact operator to be so. Others take three more.
        """
        rows, columns = self.shape
        rng = np.random.default_rng(PROBE_SEED)
        # Unit vectors, as solvers use: a finite difference errs more on longer ones.
        x = random_block(rng, (columns, 2), self.dtype) / math.sqrt(columns)
        y = random_block(rng, (rows, 2), self.dtype) / math.sqrt(rows)
        images = self.forward(x[:, :1])
        self.scale = scaling.scale_for(scaling.largest_part(images), self.dtype)
        images *= self.scale
        backs, self.probe_products = self.adjoint(y[:, :1]), 2
        # Rounded, so that a product's last bits seldom change the seed.
        self.fingerprint = scaling.fingerprint(images.astype(in_single(self.dtype)))
        size, self.asymmetry = _asymmetry(x[:, :1], images, y[:, :1], backs)
        if self.asymmetry > EXACT:
            images = np.hstack([images, self.forward(x[:, 1:])])
            backs = np.hstack([backs, self.adjoint(y[:, 1:])])
            size, self.asymmetry = _asymmetry(x, images, y, backs)
            mixed, self.probe_products = self.forward(x[:, 0] + x[:, 1] / 3), 5
            self.nonlinearity = length(mixed - images[:, 0] - images[:, 1] / 3) / size
        noise = max(self.nonlinearity, self.asymmetry)
        self.noise = max(noise * (noise > EXACT), SINGLE_EPS / 2 if single else EPS)
        self.norm_bound = size * math.sqrt(2 * rows) / BLIND_PROBE

    def checked(self, image: Array, x: Array, power: int = 1) -> Array:
        """Scale a product in place, and refuse one that this matrix cannot give."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scale != 1:
                image *= self.scale
            flat = image.ravel(order="K")
            size = length(flat)
        if size < self.norm_bound**power * length(x.ravel(order="K")) or not size:
            return image
        if not np.isfinite(flat).all():
            raise ValueError(
                "A returned NaN or infinity for a finite vector. "
                "Check the operator and the data behind it."
            )
        if math.isinf(self.norm_bound):
            return image
        raise ValueError(
            "A returned a product far larger than its first ones allow. "
            "Its products must be linear and repeatable."
        )
