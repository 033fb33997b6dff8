"""The factors that a method asks for."""

from ..call import Call
from ..events import Progress, Steps
from ..policy.methods import Method, Setup, Sharper, Shift
from ..problem import Problem
from .answer import Answer


def announce(problem: Problem, call: Call, answer: Answer) -> Steps[None]:
    """Tell the callbacks of a factorisation, which is one long step."""
    if problem.selection.wants_largest:
        # The shift will stand just above the norm.
        yield from call.estimate_norm()
    value, residual = answer.latest.value, answer.latest.residual
    if not residual:
        value, residual = 0.0, problem.operator.norm
    yield answer.progress(
        problem.selection, Progress(value, residual, 0, "factorising")
    )


def factorized(method: Method, problem: Problem, call: Call) -> Setup:
    """Return a method with the factors at its shift, if they can be had."""
    assert isinstance(method.factors, Shift)
    factorizer, centre = call.factorizer, method.factors.centre
    assert factorizer is not None
    if centre is not None:
        return Setup(method, factorizer.beside(centre, problem.aim(centre)), centre)
    target = call.finite_target(problem.selection)
    factors = factorizer.near(target, problem.aim(target))
    return Setup(method, factors, target if problem.selection.wants_largest else None)


def sharpened(
    last: Setup, method: Method, problem: Problem, call: Call
) -> Setup | None:
    """Return a method with sharper factors than the last, if there are any."""
    assert isinstance(method.factors, Sharper)
    assert call.factorizer is not None
    assert last.factors is not None
    target = problem.selection.target if last.centre is None else last.centre
    factors = call.factorizer.sharper(last.factors, target, method.factors.value)
    return None if factors is None else Setup(method, factors, last.centre)
