"""A sweep's census must never clear a range that hides a value."""

import numpy as np
import pytest
from checks import assert_known
from known_spectra import mixed

from jdsvds import interval_svd, partial_svd
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.solvers import bandpass
from jdsvds._engine.transforms.deflated import DeflatedGram
from jdsvds._engine.verify import census

pytestmark = pytest.mark.usefixtures("no_dense")

BULK = np.linspace(0.05, 1, 700)


@pytest.fixture
def verdicts(monkeypatch):
    """Return the list of the ranges that censuses clear, with None for a refusal."""
    found, cleared = [], census.cleared

    def watched(*arguments):
        found.append(cleared(*arguments))
        return found[-1]

    monkeypatch.setattr(census, "cleared", watched)
    return found


def solved(values, k=4, seed=0, is_complex=False):
    A = mixed(values, is_complex=is_complex, seed=seed)
    result = partial_svd(A, k, 0.5, solver="filter", rng=seed)
    assert_known(A, result, values, k, 0.5)
    return result


def losing(monkeypatch, lost):
    """Take some Ritz pair out of each sweep, as if the extraction had missed it."""
    sweep = bandpass.sweep

    def forgetful(*arguments):
        found = yield from sweep(*arguments)
        kept = np.arange(len(found.ritz.squares)) != lost(found.ritz.values)
        return found._replace(ritz=bandpass.Ritz(*(x[..., kept] for x in found.ritz)))

    monkeypatch.setattr(bandpass, "sweep", forgetful)


@pytest.mark.parametrize("rank", range(4))
@pytest.mark.parametrize("twin", [0, 1e-11, 1e-8, 1e-5])
def test_a_lost_value_is_noticed_even_beside_its_twin(
    rank, twin, monkeypatch, verdicts
):
    losing(monkeypatch, lambda values: abs(values - 0.5).argsort()[rank])
    solved(np.r_[BULK, 0.5001, 0.5001 + twin], seed=rank)
    assert verdicts[0] is None


@pytest.mark.parametrize("part", [0.3, 0.1])
def test_so_is_one_that_the_random_block_hardly_holds(part, monkeypatch, verdicts):
    values, draw = np.r_[BULK, 0.5001], bandpass.random_block
    A = mixed(values)
    _, s, vh = np.linalg.svd(A.toarray())
    hidden = vh[abs(s - 0.5001).argmin()]

    def nearly_blind(rng, shape, dtype):
        # So small a part has a chance of 2e-7 or 3e-11, which a call must allow for.
        x = draw(rng, shape, dtype)
        return x - np.outer(hidden, hidden @ x) * (
            1 - part / np.linalg.norm(hidden @ x)
        )

    monkeypatch.setattr(bandpass, "random_block", nearly_blind)
    losing(monkeypatch, lambda values: abs(values - 0.5001).argmin())
    assert_known(A, partial_svd(A, 3, 0.5, solver="filter", rng=0), values, 3, 0.5)
    assert verdicts[0] is None


@pytest.mark.parametrize("copies", [2, 3, 7, 8, 9, 20])
@pytest.mark.parametrize("spread", [0, 1e-13, 1e-10, 1e-7])
@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
def test_copies_and_near_copies_are_all_found(copies, spread, is_complex, verdicts):
    values = np.r_[BULK, 0.5001 + spread * np.arange(copies)]
    solved(values, copies + 2, copies, is_complex)
    if copies <= 3:
        assert verdicts[0] is not None
    if copies > 8 and not spread:
        assert verdicts[0] is None


def test_a_second_block_is_sized_for_the_copies_that_are_left(trace, set_costs):
    # Single vectors are dear, so that no Lanczos run looks for them.
    set_costs(sparse_row=1e-6)
    values = np.r_[BULK, np.full(20, 0.5001)]
    result = interval_svd(mixed(values), 0.498, 0.502, solver="filter", rng=0)
    assert len(result.s) == ((values >= 0.498) & (values <= 0.502)).sum()
    assert (trace.solvers, trace.searches) == ([Solver.FILTER] * 2, [])


def test_rounding_counts_against_the_evidence(monkeypatch, verdicts):
    solved(BULK)
    monkeypatch.setattr(DeflatedGram, "error", lambda *_: 1e-3)
    solved(BULK)
    assert [x is None for x in verdicts] == [False, True]


@pytest.mark.parametrize("found", range(4))
def test_the_least_singular_values_are_as_rare_as_claimed(found):
    rng, chance, width = np.random.default_rng(found), 0.2, 4
    bound = census.least_singular_values(chance, 1, width)[found]
    blocks = rng.standard_normal((20_000, found + 1, width))
    share = (np.linalg.svd(blocks, compute_uv=False)[:, -1] < bound).mean()
    assert chance / width / 20 < share < 1.1 * chance / width
