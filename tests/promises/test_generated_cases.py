"""A share of the generated cases; benchmarks/promises.py runs many more."""

from dataclasses import replace

import matrices
import numpy as np
import oracles
import pytest
import questions
import thresholds

import jdsvds

BATCHES, BATCH = 24, 10


@pytest.mark.parametrize(
    ("run", "first"),
    [
        *((questions.run, x) for x in range(0, BATCHES * BATCH, BATCH)),
        *((questions.run_pipeline, x) for x in range(0, 3 * BATCH, BATCH)),
    ],
)
def test_every_promise_holds(run, first):
    refused = 0
    for seed in range(first, first + BATCH):
        notes = {"seed": seed}
        try:
            run(seed, notes, largest=60)
        except jdsvds.NoConvergence:
            refused += 1
        except Exception as error:
            error.add_note(str(notes))
            raise
    # Raising keeps every promise, so it must stay rare.
    assert refused <= 2


@pytest.mark.parametrize(
    "seed",
    [
        100794,
        103197,
        108020,
        112437,
        115282,
        209473,
        302754,
        410202,
        511817,
        513730,
        515862,
        517889,
    ],
)
def test_cases_that_once_broke_a_promise(seed):
    questions.run(seed, {}, largest=60)


@pytest.mark.parametrize("seed", [700168, 700480])
def test_fixing_signs_rounds_no_vector_again(seed):
    questions.run(seed, {})


def test_every_lowered_constant_exists():
    names = {name for module in thresholds.engine_modules() for name in vars(module)}
    assert thresholds.CONSTANTS.keys() <= names


def swapped(result):
    """Put the fourth largest triplet, which is a true one, in place of the third."""
    u, s, vh = result.u.copy(), result.s.copy(), result.vh.copy()
    u[:, 0], s[0], vh[0] = np.eye(6)[2], 3, np.eye(6)[2]
    return replace(result, u=u, s=s, vh=vh)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda x: replace(x, s=x.s + 1e-11), "residual"),
        (lambda x: replace(x, s=x.s + 3e-13), "understated"),
        (lambda x: replace(x, u=x.u * (1 + 1e-11), vh=x.vh * (1 + 1e-11)), "overlap"),
        (lambda x: replace(x, s=x.s[::-1]), "order"),
        (lambda x: replace(x, completeness="unchecked"), "completeness"),
        (swapped, "values off"),
    ],
)
def test_the_oracles_catch_a_wrong_answer(spoil, complaint, monkeypatch):
    A, solve = np.diag(np.arange(1.0, 7)), jdsvds.partial_svd
    problem = matrices.Problem(A, A, is_single=False, has_entries=True)
    case = questions.Case(np.random.default_rng(0), problem, {"container": "C"})
    case.k, case.options, case.limit = 3, {}, oracles.tolerance(problem, 0)
    case.nearest("LM")
    monkeypatch.setattr(jdsvds, "partial_svd", lambda *x, **y: spoil(solve(*x, **y)))
    with pytest.raises(oracles.BrokenPromise, match=complaint):
        case.nearest("LM")
