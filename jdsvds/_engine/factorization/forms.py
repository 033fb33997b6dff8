"""Which of the forms to factorise for a target, and whether it is affordable."""

import math

from ..linalg.arrays import EPS
from ..linalg.memory import require_memory
from ..operators.operator import Operator
from ..problem import Settings
from .fill import Forecast
from .matrices import Form, Matrices
from .symbolic import is_compiled

# The least size of a shift, relative to the squared norm, that each form can tell
# from zero. A smaller one is replaced by minus this, below all the values.
LEAST_SHIFT: dict[Form, float] = {
    "gram": 1e3 * EPS,
    "split": 1e3 * EPS,
    "augmented": 1e-11,
    "pivoted": 1e-26,
}
# Squares within this many least shifts of zero have few correct digits.
RESOLUTION = 100

# The share of the other way's cost that may go into an ordering, perhaps in vain.
ORDERING_SHARE = 1 / 3
# The Gram matrix may not resolve the smallest values, so it must be this much cheaper
# than A itself.
SQUARING_RISK = 1.5
# What the caller's own factorisation is taken to cost, in its solves, and one of
# those in products.
CALLERS_FACTOR_SOLVES = 40
CALLERS_SOLVE_PRODUCTS = 10


def for_solver(forecast: Forecast, form: Form) -> Forecast:
    """Return what a form's solver costs, given what one of its factorisations does."""
    factors, solves = 1 + (form == "split"), 1 + (form in ("split", "own", "square"))
    return Forecast(
        factors * forecast.factor_seconds,
        solves * forecast.solve_seconds,
        factors * forecast.memory,
    )


def callers_forecast(operator: Operator) -> Forecast:
    solve = CALLERS_SOLVE_PRODUCTS * operator.backend.gram_seconds
    return Forecast(CALLERS_FACTOR_SOLVES * solve, solve, 0.0)


class Forms:
    def __init__(
        self, operator: Operator, settings: Settings, matrices: Matrices
    ) -> None:
        self._operator, self._settings, self._matrices = operator, settings, matrices
        self._is_callers = callable(settings.factorize)
        # The factors are paid for with their solves, so those may take as long again.
        self._longest = 2 * operator.limits.factor_seconds
        # The forms of A itself that have been tried in vain.
        self.failed: set[Form] = set()

    @property
    def least_shift(self) -> float:
        """The least square at which values can be counted."""
        form = self._matrices.hermitian_form
        return LEAST_SHIFT[form] * self._matrices.rounding_norm(form) ** 2

    def resolves(self, value: float) -> bool:
        """Tell whether the cheapest form can tell a value from zero."""
        return value**2 >= RESOLUTION * self.least_shift

    def hermitian(self, target: float | None) -> Form:
        """Return the form that fills least among those that show the inertia."""
        if not target or self._is_callers or not self.resolves(target):
            return self._matrices.hermitian_form
        splits = self._matrices.splits_at(target)
        return "split" if splits else self._matrices.hermitian_form

    def inverses(self, target: float | None) -> list[Form]:
        """Return the ways to factorise A itself that are left, the cheapest first."""
        is_square = self._operator.rows == self._operator.columns
        if not (is_square and target == 0) or self._is_callers:
            return []
        # SuperLU may crash where a pivot cancels, unless it may swap.
        is_unpivoted = is_compiled("none") and self._matrices.may_be_definite
        forms: list[Form] = ["own", "square"] if is_unpivoted else ["square"]
        return [form for form in forms if form not in self.failed]

    def first_inverse(self, target: float) -> Form | None:
        """Return a way to factorise A itself, if that is the best to begin with."""
        if not (inverses := self.inverses(target)):
            return None
        form = self._cheapest(target, self._longest, self._longest)[0]
        return form if form in inverses else None

    def forecast(
        self, target: float | None, patience: float, budget: float | None
    ) -> Forecast | None:
        budget = ORDERING_SHARE * patience if budget is None else budget
        return self._cheapest(target, patience, budget)[1]

    def demand(self, form: Form) -> Forecast | None:
        """Return the forecast for a factorisation that is about to be made."""
        if self._is_callers:
            return callers_forecast(self._operator)
        analysis, longest = self._matrices.analysis(form), self._longest
        if form == "pivoted" or not self._settings.demands_factorizing:
            memory = self._operator.limits.factor
            forecast = analysis.forecast(ORDERING_SHARE * longest, longest, memory)
            return forecast if self._is_affordable(for_solver(forecast, form)) else None
        forecast = analysis.demand()
        require_memory(
            for_solver(forecast, form).memory,
            "A sparse factorisation of A",
            'Use solver="auto" or "lanczos", without factorize=True.',
        )
        return forecast

    def _cheapest(
        self, target: float | None, patience: float, budget: float
    ) -> tuple[Form, Forecast | None]:
        """Return the form to begin with, and its solver's cost if affordable."""
        forms, memory = [self.hermitian(target)], self._operator.limits.factor
        if inverses := self.inverses(target):
            forms = ["own"] if "own" in inverses else [*forms, "square"]
        best: tuple[Form, Forecast | None] = forms[-1], None
        bar = math.inf
        for form in forms:
            if for_solver(self._matrices.least(form, budget), form).seconds > patience:
                continue
            analysis = self._matrices.analysis(form)
            forecast = analysis.forecast(min(budget, patience), patience, memory)
            forecast = for_solver(forecast, form)
            if self._is_affordable(forecast) and forecast.seconds < bar:
                best, bar = (form, forecast), SQUARING_RISK * forecast.seconds
                patience = min(patience, bar)
        return best

    def _is_affordable(self, forecast: Forecast) -> bool:
        limits = self._operator.limits
        fits = forecast.memory <= limits.factor
        return fits and forecast.factor_seconds < limits.factor_seconds
