"""The converged Ritz pairs of a Lanczos run, and their vectors."""

import math
from collections.abc import Sequence

from ..attempts import Attempt, Copies, Status, Vectors
from ..events import Steps
from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..transforms.base import Transform
from .ritz import Approximation, RitzExtraction


class Converged:
    """Some pairs of a run at one step. Their vectors take a pass over its basis."""

    def __init__(
        self,
        transform: Transform,
        run: Lanczos,
        ritz: RitzExtraction,
        converged: Sequence[Approximation],
    ) -> None:
        self.transform, self.run, self.ritz = transform, run, ritz
        self._converged = [found for found in converged if not found.is_beyond]
        self.pairs = [found.pair for found in self._converged]
        self._steps = len(run) // transform.stride

    def vectors(self) -> Steps[Vectors]:
        if not self.pairs:
            return Vectors(self.transform.problem.known.v[:, :0])
        coordinates = self.run.coordinates(self.pairs, self.ritz.tridiagonal)
        vectors = yield from self.run.rebuilt(coordinates, self.transform.step)
        return self.split(coordinates, vectors)

    def split(self, coordinates: Array, eigenvectors: Array) -> Vectors:
        """Return the singular vectors that eigenvectors with these coordinates give."""
        transform = self.transform
        images = transform.images(coordinates)
        right, left = transform.split(eigenvectors)
        error = 0.0 if transform.magnifies else transform.error_bound(0.0)
        return Vectors(
            right, left, images, steps=self._steps, resolution=math.sqrt(error)
        )

    def attempt(self, vectors: Vectors, status: Status = Status.CONVERGED) -> Attempt:
        repeated = (x for x in self._converged if x.copies > 1)
        clusters = (Copies(x.singular_value, x.copies, self._steps) for x in repeated)
        return Attempt(status, vectors, clusters=tuple(clusters))
