"""Following generations must give what plain iteration, or the eigenvalues of the whole matrix, give."""

from types import SimpleNamespace

import numpy as np
import pytest
from combinations.outcomes import differences
from demography.both_methods import assert_same_stable_populations
from demography.regions import by_region, levels, regions, ring, scattered
from pytest import approx
from scipy.linalg import block_diag
from support import refusal, value, values

import msproj
from msproj.analyses.years import moment
from msproj.demography import lineages, long_run, series
from msproj.demography.stable import projection_matrix
from msproj.demography.stepper import make_step
from msproj.notes import Notes

SIZE = 10
HALVES = block_diag(scattered(SIZE // 2), scattered(SIZE // 2, 1))
ONE_WAY = HALVES + 0.01 * np.eye(SIZE, k=SIZE // 2)
FIRST, SECOND = np.repeat(np.eye(2), SIZE // 2, axis=1)
TWO_SEXES = {"sexes": ["female", "male"]}
MODELS = {
    "connected": regions(scattered(SIZE), **TWO_SEXES),
    "enough for a series": regions(scattered(series.MANY_STATES + 1)),
    "pooled": regions(scattered(SIZE), open_group="pooled", method="linear"),
    "no moves": regions(np.zeros((SIZE, SIZE))),
    "islands": regions(HALVES, **TWO_SEXES),
    "islands that tie": regions(HALVES, np.ones(SIZE), **TWO_SEXES),
    "a faster source": regions(ONE_WAY, levels(SIZE) + FIRST),
    "a faster destination": regions(ONE_WAY, levels(SIZE) + SECOND),
    "a faster source that is empty": regions(ONE_WAY, levels(SIZE) + FIRST, people=SECOND),
    "a ladder": regions(0.02 * np.eye(SIZE, k=1), np.random.default_rng(0).permutation(np.linspace(0.5, 2, SIZE))),
    "all born in one state": regions(scattered(SIZE), births={"sex_ratio": 1.05, "state": "r003"}),
    "waves": regions(scattered(SIZE), **TWO_SEXES) | {"fertility": {"age": 20, "age_at": "end", "value": 0.5}},
}
YOUNG = {"product": [by_region(levels(SIZE)), {"by_age": {0: 0.1, 25: 0}}]}
MOVED = {"sex_ratio": 1.05, "state": "r003", "mother_moves": {"from": "r003", "to": "r004", "value": 0.5}}
MODELS["the first group bears"] = regions(ONE_WAY, **TWO_SEXES) | {"fertility": YOUNG}
MODELS["and moves as it does"] = regions(scattered(SIZE), births=MOVED, **TWO_SEXES) | {"fertility": YOUNG}
MODELS["and by cohort"] = MODELS["connected"] | {"fertility": YOUNG | {"age_at": "end"}}
MODELS["a long-lived open group"] = regions(scattered(SIZE), 2 * levels(SIZE))
MODELS["a long-lived open group"]["rates"]["mortality"] = 0.004


@pytest.fixture
def no_matrices(monkeypatch):
    """As in a model too large for them, so that nothing falls back on the whole matrix unseen."""
    monkeypatch.setattr(long_run, "limits", SimpleNamespace(MATRIX_VALUES=10))
    monkeypatch.setattr(long_run, "MOST_IN_ONE_MATRIX", 0)


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_plain_iteration(name, no_matrices):
    result = assert_same_stable_populations(MODELS[name], (0, SIZE))
    assert any("waves" in warning for warning in result.warnings) == (name == "waves")
    assert result["stable"]["reproductive_value"].has_nulls() == ("empty" in name)


def test_the_stationary_population_agrees(no_matrices):
    model = regions(
        ONE_WAY,
        0.7 * levels(SIZE),
        immigration={"sex": ["female", "male"], "state": "r002", "age": "0-19", "value": 5},
        **TWO_SEXES,
    )
    assert assert_same_stable_populations(model, with_migration=True)["stationary"]["population"].min() > 0
    young = model | {"fertility": YOUNG | {"scale": 0.5}}
    assert "stationary" in assert_same_stable_populations(young, with_migration=True).tables
    alone = {key: given for key, given in model.items() if key not in ("fertility", "births")}
    assert "stationary" in assert_same_stable_populations(alone, with_migration=True).tables
    growing = model | regions(ONE_WAY, 2 * levels(SIZE), **TWO_SEXES)
    assert "grows without limit" in assert_same_stable_populations(growing, with_migration=True)


def whole_matrix(keys):
    model, notes = msproj.load(keys)._model, Notes()
    return projection_matrix(make_step(model.forces(moment(model, None, notes)), notes)).toarray()


@pytest.mark.parametrize(
    ("moves", "spread"),
    [
        (scattered(140), 0.2),
        (ring(30, 0.01, 0.01), 0.001),
        (ring(30, 0.01, 0.01), 0),
        (block_diag(scattered(15), scattered(15)) + 1e-7 * (np.eye(30, k=15) + 2 * np.eye(30, k=-15)), 0),
    ],
    ids=["quick mixing", "a slow ring", "a ring of equals", "islands that barely touch"],
)
def test_a_search_finds_the_eigenvalues_of_the_whole_matrix(moves, spread, no_matrices, monkeypatch):
    monkeypatch.setattr(lineages, "FEW_STATES", 0)
    keys = regions(moves, levels(len(moves), spread))
    result, bearing = msproj.stable(keys), slice(5 * len(moves))
    matrix = whole_matrix(keys)[bearing, bearing]
    first, second = np.sort(np.abs(np.linalg.eigvals(matrix)))[:-3:-1]
    assert value(result["summary"], indicator="growth_ratio") == approx(first, rel=1e-12)
    assert value(result["summary"], indicator="damping_ratio") == approx(first / second, rel=1e-9)
    for column, own in (("share", matrix), ("reproductive_value", matrix.T)):
        shifted = own - first * (1 + 1e-13) * np.eye(len(own))
        vector = np.linalg.solve(shifted, np.linalg.solve(shifted, np.ones(len(own))))
        found = values(result["stable"], column)[bearing]
        assert found / found.sum() == approx(vector / vector.sum(), rel=1e-7)


def test_round_off_leaves_nothing_below_zero(no_matrices):
    falling = levels(30, 0.25) * (np.arange(30) < 5)
    for model in regions(0.01 * np.eye(30, k=1), falling), regions(ring(30, 1e-10, 1e-10)):
        assert min(msproj.stable(model)["stable"].select("share", "reproductive_value").min().row(0)) >= 0


def test_births_that_feed_themselves_within_a_step_are_refused(no_matrices):
    model = MODELS["connected"] | {"fertility": {"by_age": {0: 1, 25: 0}}}
    refusal(lambda: msproj.stable(model), "too many children within one step", error=msproj.SolutionError)


def test_kin_have_the_same_parents_by_either_method(monkeypatch):
    keys = regions(scattered(3))
    whole = msproj.kin(keys)
    monkeypatch.setattr(long_run, "limits", SimpleNamespace(MATRIX_VALUES=10))
    monkeypatch.setattr(long_run, "MOST_IN_ONE_MATRIX", 0)
    for name, table in msproj.kin(keys).tables.items():
        assert differences(whole[name], table, 1e-9) is None


def test_the_slopes_of_the_growth_rate_agree(no_matrices):
    assert "sensitivity" in assert_same_stable_populations(MODELS["connected"], sensitivity=True).tables


UNSUITED = {
    "the open age group bears children": MODELS["connected"] | {"fertility": {"by_age": {15: 0.1}}},
    "do not keep up with survival": regions(scattered(SIZE), 0.001 * levels(SIZE)),
    "nearly the same rate": regions(0.002 * np.outer(np.arange(SIZE) == 0, SECOND), 1 + SECOND),
}


@pytest.mark.parametrize("cause", UNSUITED)
def test_what_generations_cannot_settle_takes_the_matrix_or_is_refused_by_name(cause, monkeypatch):
    assert "stable" in assert_same_stable_populations(UNSUITED[cause]).tables
    monkeypatch.setattr(long_run, "limits", SimpleNamespace(MATRIX_VALUES=10))
    monkeypatch.setattr(long_run, "MOST_IN_ONE_MATRIX", 0)
    refusal(lambda: msproj.stable(UNSUITED[cause]), cause, "and there are 10", error=msproj.SolutionError)


def test_momentum_alone_is_left_out_if_only_it_needs_the_matrix(no_matrices):
    model = regions(np.zeros((SIZE, SIZE)), 2 * levels(SIZE))
    model["rates"]["mortality"] = {"by_age": {0: 0.004, 30: 1e-9}}
    result = msproj.stable(model)
    assert "momentum" not in result["summary"]["indicator"]
    assert any("momentum was left out" in warning for warning in result.warnings)
