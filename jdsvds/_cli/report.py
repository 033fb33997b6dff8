"""The result as text."""

import json
import math

import numpy as np

from .. import SVDResult


def check_finite(result: SVDResult) -> None:
    """JSON has no Infinity or NaN, and neither is an answer."""
    if not np.isfinite([*result.s, *result.residuals, result.norm]).all():
        raise OverflowError(
            f"the singular values overflow {result.s.dtype}; scale the matrix down"
        )


def as_table(result: SVDResult) -> str:
    # The heading is a comment, so that np.loadtxt and gnuplot read the table as it is.
    rows, columns = _shape(result)
    digits = np.finfo(result.s.dtype).precision
    return "\n".join(
        [
            f"# {rows} x {columns} matrix, solver {result.solver}, "
            f"completeness {result.completeness}",
            f"# {'singular value':>20}  {'residual':>9}",
            *(
                f"{value:22.{digits}g}  {residual:9.1e}"
                for value, residual in zip(result.s, result.residuals, strict=True)
            ),
        ]
    )


def as_json(result: SVDResult) -> str:
    return json.dumps(
        {
            "s": result.s.tolist(),
            "residuals": result.residuals.tolist(),
            "shape": _shape(result),
            "norm": float(result.norm),
            "solver": result.solver,
            "completeness": result.completeness,
            "products": int(result.products),
        }
    )


def numbers_as_text(numbers: dict[str, float]) -> str:
    return "\n".join(f"{number:.15g}" for number in numbers.values())


def numbers_as_json(numbers: dict[str, float], shape: tuple[int, int]) -> str:
    # JSON has no Infinity, which is the condition number of a singular matrix.
    finite = {key: x if math.isfinite(x) else None for key, x in numbers.items()}
    return json.dumps({**finite, "shape": shape})


def _shape(result: SVDResult) -> tuple[int, int]:
    return result.u.shape[0], result.vh.shape[1]
