"""Each change of method, from a status and some prices. Nothing is solved here."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from jdsvds._engine.attempts import Attempt, Copies, Mixture, Status, Trend, Unconverged
from jdsvds._engine.driver.switching import (
    MOST_SHARPENINGS,
    MOST_SWEEPS,
    Situation,
    Tried,
    next_methods,
)
from jdsvds._engine.policy.methods import Method, Sharper, Shift, Solver, Task
from jdsvds._engine.problem import Selection, Settings

TREND, MIXTURE, COPIES = (
    Trend(steps=50, seconds=1.0),
    Mixture(1e-9, 50),
    Copies(2.0, 40, 50),
)
NEAR_TWO, INTERVAL = Selection(2.0, 2), Selection.interval(1.0, 3.0, 100)
LANCZOS, RHJDSVD = Method(Solver.LANCZOS), Method(Solver.RHJDSVD)
INVERTED = Method(Solver.SHIFT_INVERT, factors=Shift())
SINGLE = Method(Solver.BLOCK_LANCZOS, width=8, is_single=True)
# Unless a test says otherwise, nothing is cheaper than going on.
ANSWERS = {
    "is_hopeless": False,
    "cheaper_solver": None,
    "better_factors": None,
    "corrects_by_factors": False,
    "surer_solver": None,
    "after_one_pass": LANCZOS,
    "copies_for_a_block": None,
    "width_for": None,
}


def following(
    method, status, found=(), selection=NEAR_TWO, before=(), settings=None, **prices
):
    """Return the next methods. A price is what `Costs` answers, or a function."""
    answers = ANSWERS | prices
    costs = SimpleNamespace(svd_fits=False, whole_basis_fits=False)
    for name, x in answers.items():
        setattr(
            costs, name, x if callable(x) or name not in ANSWERS else lambda *_, x=x: x
        )
    attempt = status
    if isinstance(status, Status):
        clusters = (MIXTURE,) * (status is Status.INACCURATE)
        attempt = Attempt(status, value=1e-9, trend=TREND, clusters=clusters)
    problem = SimpleNamespace(selection=selection, settings=Settings(**settings or {}))
    history = [*before, Tried(method, attempt.status, len(found))]
    return next_methods(
        attempt, Situation(problem, np.array(found), history, 1.0, costs)
    )


def outline(methods):
    return [(x.solver, x.task, x.factors and type(x.factors)) for x in methods]


class TestTheUsualCourse:
    def test_start_solve_verify(self):
        assert following(RHJDSVD.to(Task.START), Status.STARTED) == [RHJDSVD]
        assert following(RHJDSVD, Status.CONVERGED, [1.9]) == [RHJDSVD]
        assert following(RHJDSVD, Status.CONVERGED, [1.9, 2.2]) == [
            RHJDSVD.to(Task.VERIFY)
        ]

    def test_a_missed_value_is_solved_for_though_k_are_found(self):
        assert following(RHJDSVD.to(Task.VERIFY), Status.MISSED, [1.9, 2.2]) == [
            RHJDSVD
        ]

    def test_a_converged_start_is_only_checked(self):
        (method,) = following(RHJDSVD.to(Task.START), Status.STARTED, [1.9, 2.2])
        assert method.task is Task.VERIFY

    @pytest.mark.parametrize(
        ("method", "selection", "task"),
        [
            (LANCZOS, INTERVAL, Task.VERIFY),
            (RHJDSVD, INTERVAL, Task.SOLVE),
            (LANCZOS, Selection.interval(1.0, math.inf, 100), Task.SOLVE),
        ],
    )
    def test_lanczos_begins_an_interval_as_the_search(self, method, selection, task):
        assert following(method.to(Task.START), Status.STARTED, (), selection) == [
            method.to(task)
        ]

    def test_jacobi_davidson_corrects_by_factors_if_they_pay_and_can_be_had(self):
        methods = following(
            RHJDSVD.to(Task.START), Status.STARTED, corrects_by_factors=True
        )
        assert outline(methods) == [
            (Solver.RHJDSVD, Task.SOLVE, x) for x in (Shift, None)
        ]

    def test_generalised_davidson_takes_no_factors(self):
        davidson = Method(Solver.DAVIDSON)
        assert following(
            davidson.to(Task.START), Status.STARTED, corrects_by_factors=True
        ) == [davidson]

    def test_a_check_from_too_far_returns_to_the_target(self):
        moved = Method(Solver.SHIFT_INVERT, Task.VERIFY, Shift(1.5))
        first, _ = following(moved, Status.SHIFT_TOO_FAR, [1.4, 1.5])
        assert (first.task, first.factors.centre) == (Task.VERIFY, None)


class TestAPausedRun:
    @pytest.mark.parametrize("status", [Status.UNFINISHED, Status.PARTLY_CONVERGED])
    @pytest.mark.parametrize("method", [LANCZOS, INVERTED.to(Task.VERIFY)])
    def test_it_is_resumed(self, method, status):
        (same,) = following(method, status)
        assert same is method

    def test_factors_come_first_and_products_stand_by(self):
        methods = following(
            LANCZOS, Status.UNFINISHED, cheaper_solver=Solver.SHIFT_INVERT
        )
        assert outline(methods[:2]) == outline([INVERTED, LANCZOS])

    def test_a_named_solver_does_not_give_way(self):
        named = {"solver": "lanczos"}
        assert following(
            LANCZOS, Status.UNFINISHED, settings=named, cheaper_solver=Solver.SVD
        ) == [LANCZOS]

    def test_a_shift_goes_beside_the_pair_that_lags_and_solves_for_it(self):
        trend = replace(TREND, unconverged=Unconverged(2.5, 2.4, 0.01))
        attempt = Attempt(Status.UNFINISHED, trend=trend)
        first, *_ = following(
            LANCZOS.to(Task.VERIFY),
            attempt,
            [1.0, 1.1],
            cheaper_solver=Solver.SHIFT_INVERT,
        )
        assert (first.task, first.factors.centre) == (Task.SOLVE, 2.4)

    def test_without_sharper_factors_it_goes_on(self):
        first, second = following(
            INVERTED, Status.UNFINISHED, better_factors=Sharper(1e-9)
        )
        assert (first.factors.value, second) == (1e-9, INVERTED)

    @pytest.mark.parametrize("before", [[], [Tried(INVERTED, Status.UNAVAILABLE)]])
    def test_factors_that_were_refused_are_not_priced_again(self, before):
        asked = []
        following(
            LANCZOS,
            Status.UNFINISHED,
            before=before,
            cheaper_solver=lambda *x: asked.append(x[1]),
        )
        assert asked == [not before]

    @pytest.mark.parametrize(
        ("prices", "solvers"),
        [
            ({}, []),
            ({"svd_fits": True}, [Solver.SVD]),
            ({"svd_fits": True, "whole_basis_fits": True}, [Solver.GOLUB_KAHAN]),
        ],
    )
    def test_a_hopeless_one_ends(self, prices, solvers):
        methods = following(LANCZOS, Status.UNFINISHED, is_hopeless=True, **prices)
        assert [x.solver for x in methods] == solvers


class TestSetbacks:
    @pytest.mark.parametrize(
        "status", [Status.STAGNATED, Status.INACCURATE, Status.NOTHING_NEW]
    )
    def test_the_published_method_has_no_successor(self, status):
        assert (
            following(RHJDSVD, status, settings={"reference": True}, svd_fits=True)
            == []
        )

    def test_nor_has_lapack(self):
        assert following(Method(Solver.SVD), Status.INACCURATE, svd_fits=True) == []

    def test_single_precision_goes_on_in_double(self):
        assert following(SINGLE, Status.INACCURATE) == [
            SINGLE._replace(is_single=False)
        ]

    def test_a_block_that_adds_nothing_gives_way_to_vectors(self):
        assert following(SINGLE, Status.NOTHING_NEW) == [LANCZOS]

    @pytest.mark.parametrize(
        ("named", "solver"), [("auto", Solver.SVD), ("rhjdsvd", Solver.LANCZOS)]
    )
    def test_only_auto_turns_at_once_to_a_direct_method(self, named, solver):
        methods = following(
            RHJDSVD,
            Status.STAGNATED,
            settings={"solver": named},
            surer_solver=Solver.SVD,
        )
        assert methods == [Method(solver)]

    def test_jacobi_davidson_leaves_its_factors_to_lanczos(self):
        assert following(
            RHJDSVD._replace(factors=INVERTED.factors), Status.STAGNATED
        ) == [INVERTED]

    def test_generalised_davidson_lends_its_vectors_and_takes_over_again(self):
        davidson = Method(Solver.DAVIDSON)
        assert following(davidson, Status.STAGNATED) == [RHJDSVD]
        before = [Tried(davidson, Status.STAGNATED)]
        assert following(RHJDSVD, Status.CONVERGED, [1.9], before=before) == [davidson]

    def test_a_mixture_gets_sharper_factors_then_a_block_then_no_squaring(self):
        assert outline(following(INVERTED, Status.INACCURATE)) == [
            (Solver.SHIFT_INVERT, Task.SOLVE, Sharper),
            (Solver.SHIFT_INVERT, Task.CLUSTER, Shift),
            (Solver.GOLUB_KAHAN, Task.SOLVE, None),
        ]

    @pytest.mark.parametrize(("found", "may"), [([], False), ([1.9], True)])
    def test_sharpening_ends_unless_it_finds_something(self, found, may):
        tried = [
            INVERTED._replace(factors=Sharper(1e-9)) for _ in range(MOST_SHARPENINGS)
        ]
        before = [Tried(x, Status.STAGNATED) for x in tried]
        first, *_ = following(tried[-1], Status.STAGNATED, found, before=before)
        assert isinstance(first.factors, Sharper) == may

    @pytest.mark.parametrize(
        ("solver", "status", "may_square"),
        [
            (Solver.RANGE_FINDER, Status.NOTHING_NEW, True),
            (Solver.RANGE_FINDER, Status.INACCURATE, False),
            (Solver.GRAM, Status.NOTHING_NEW, False),
        ],
    )
    def test_a_single_pass_is_finished_by_another_solver(
        self, solver, status, may_square
    ):
        def cheapest(allows_gram):
            return Method(Solver.GRAM) if allows_gram else LANCZOS

        assert following(Method(solver), status, after_one_pass=cheapest) == [
            cheapest(may_square)
        ]

    def test_lapack_solves_and_never_searches(self):
        svd = Method(Solver.SVD)
        methods = following(
            Method(Solver.GRAM), Status.CONVERGED, [1.9, 2.2], after_one_pass=svd
        )
        assert methods == [svd]


class TestClusters:
    def test_copies_are_filtered_in_double_precision(self):
        (method,) = following(
            SINGLE, Status.CONVERGED, [2.0], copies_for_a_block=COPIES
        )
        assert (method.task, method.cluster, method.is_single) == (
            Task.CLUSTER,
            COPIES,
            False,
        )

    def test_a_filter_that_found_nothing_is_not_repeated(self):
        filtering = LANCZOS._replace(task=Task.CLUSTER, cluster=COPIES)
        assert following(filtering, Status.NOTHING_NEW, [2.0]) == [LANCZOS]
        before = [Tried(filtering, Status.NOTHING_NEW)]
        assert following(
            LANCZOS, Status.CONVERGED, [2.0], before=before, copies_for_a_block=COPIES
        ) == [LANCZOS]

    def test_a_mixture_that_it_cannot_take_apart_is_not_squared_again(self):
        filtering = LANCZOS._replace(task=Task.CLUSTER, cluster=MIXTURE)
        assert following(filtering, Status.NOTHING_NEW) == [Method(Solver.GOLUB_KAHAN)]

    @pytest.mark.parametrize(
        ("earlier", "solver"), [(0, Solver.LANCZOS), (1, Solver.GOLUB_KAHAN)]
    )
    def test_one_tie_is_borne_and_a_second_is_not(self, earlier, solver):
        checking = LANCZOS.to(Task.VERIFY)
        before = [Tried(checking, Status.TIED)] * earlier
        first, *_ = following(checking, Status.TIED, [1.9, 2.1, 2.1], before=before)
        assert first == Method(solver, Task.VERIFY)


class TestTheFilterMethod:
    FILTER, FOUND = Method(Solver.FILTER), (1.9, 2.2)
    BEGUN = (Tried(FILTER.to(Task.START), Status.STARTED),)

    def test_it_leaves_the_largest_values_to_lanczos(self):
        start = self.FILTER.to(Task.START)
        assert following(start, Status.STARTED) == [self.FILTER]
        assert following(start, Status.STARTED, (), Selection(math.inf, 2)) == [LANCZOS]

    @pytest.mark.parametrize("status", [Status.STAGNATED, Status.INACCURATE])
    def test_lanczos_takes_over_and_keeps_the_run(self, status):
        assert following(self.FILTER, status) == [LANCZOS]
        asked = []
        before = [Tried(self.FILTER, status)]
        following(
            LANCZOS, Status.UNFINISHED, cheaper_solver=lambda *x: asked.append(x[2])
        )
        following(
            LANCZOS,
            Status.UNFINISHED,
            before=before,
            cheaper_solver=lambda *x: asked.append(x[2]),
        )
        assert asked == [True, False]

    def test_copies_get_a_few_wider_sweeps_if_those_pay(self):
        def after(sweeps, width):
            before = [*self.BEGUN, *[Tried(self.FILTER, Status.CONVERGED)] * sweeps]
            attempt = Attempt(Status.CONVERGED, clusters=(COPIES,))
            return following(
                self.FILTER, attempt, self.FOUND, before=before, width_for=width
            )

        assert after(0, 24) == [Method(Solver.FILTER, width=24)]
        assert after(0, None) == after(MOST_SWEEPS, 24) == [LANCZOS.to(Task.VERIFY)]
