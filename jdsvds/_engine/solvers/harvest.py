"""The vectors of a Lanczos run's converged pairs, and what it leaves to the check."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array, random_block
from ..states import Aid, Continuation, Steps, Tear, Vectors
from ..transforms.base import Transform
from .ritz import Approximation, RitzExtraction
from .wanted import as_guards, search_columns

# Rounding mixes a value with one this many roundings away by too little to hide it.
TIE_ROUNDINGS = 64


class Harvest:
    """Some converged pairs of a run at one step."""

    def __init__(
        self,
        transform: Transform,
        run: Lanczos,
        ritz: RitzExtraction,
        converged: Sequence[Approximation],
    ) -> None:
        self._transform, self._run, self._ritz = transform, run, ritz
        self._converged = [found for found in converged if not found.is_beyond]
        self._pairs = [found.pair for found in self._converged]

    def plain(self, aid: Aid | None = None) -> Steps[Vectors]:
        if not self._pairs:
            return Vectors(right=self._transform.problem.known.v[:, :0])
        coordinates = self._run.coordinates(self._pairs, self._ritz.tridiagonal)
        vectors = yield from self._run.rebuilt(coordinates, self._transform.step)
        return self._result(coordinates, vectors, aid)

    def final(self, rng: np.random.Generator) -> Steps[Vectors]:
        """Return the vectors, with an aid for any search that is to follow."""
        transform, problem = self._transform, self._transform.problem
        least = problem.selection.missing(transform.locked.values)
        is_last = len(self._pairs) >= least or not problem.selection.has_fixed_count
        is_searched = is_last and problem.method.check and transform.stride == 1
        if not (self._pairs and is_searched):
            return (yield from self.plain())
        if not (transform.is_dominant and self._run.is_orthogonal):
            return (yield from self._with_guards())
        if not self._can_check_itself():
            return self._with_tear(rng)
        aid = Continuation(self._ritz.tridiagonal, self._run.advance)
        return (yield from self.plain(aid))

    def _can_check_itself(self) -> bool:
        """Tell whether the run, taken further, would be a search of the window.

        It sees its own values, so it can clear only a window that holds none of them.
        That is so where a single value is wanted.
        """
        transform, problem = self._transform, self._transform.problem
        is_single = problem.selection.count == search_columns(transform) == 1
        if not (is_single and self._ritz.is_random):
            return False
        pair, scale = self._pairs[0], self._run.scale
        slack = transform.slack(
            pair.value, problem.tie_margin(transform.value(pair.value))
        )
        return TIE_ROUNDINGS * transform.hidden_residual(pair.value, scale) < slack

    def _with_tear(self, rng: np.random.Generator) -> Vectors:
        operator, ritz = self._transform.problem.operator, self._ritz
        shape = operator.columns, search_columns(self._transform)
        coordinates = self._run.coordinates(self._pairs, ritz.tridiagonal)
        others = random_block(rng, shape, operator.dtype)
        vectors, joint, starts = self._run.apart(coordinates, others)
        tear = Tear(
            tridiagonal=ritz.tridiagonal,
            rounding=ritz.rounding,
            eigenvalues=[pair.value for pair in self._pairs],
            residuals=[pair.residual for pair in self._pairs],
            joint=joint,
            starts=starts,
        )
        return self._result(coordinates, vectors, tear)

    def _with_guards(self) -> Steps[Vectors]:
        run, count = self._run, len(self._pairs)
        further = self._ritz.guards(self._converged)
        coordinates = run.coordinates(self._pairs + further, self._ritz.tridiagonal)
        vectors = yield from run.rebuilt(coordinates, self._transform.step)
        guards = as_guards(
            self._transform,
            run.scale,
            np.array([pair.value for pair in further]),
            np.array([pair.residual for pair in further]),
            vectors[:, count:],
            len(run),
        )
        return self._result(coordinates[:, :count], vectors[:, :count], guards)

    def _result(self, coordinates: Array, vectors: Array, aid: Aid | None) -> Vectors:
        transform = self._transform
        images = transform.images(coordinates)
        right, left = transform.split(vectors)
        blur = 0.0 if transform.magnifies else transform.error_bound(0.0)
        return Vectors(
            right=right,
            left=left,
            images=images,
            aid=aid,
            repeated=tuple(
                (x.singular_value, x.copies) for x in self._converged if x.copies > 1
            ),
            steps=len(self._run) // transform.stride,
            resolution=math.sqrt(blur),
        )
