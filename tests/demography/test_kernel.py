import numpy as np
import pytest
from demography.random_models import exit_matrix, p_and_f
from scipy.integrate import solve_ivp

from msproj.demography import kernel


def random_exits(rng, size, level, singular):
    moves = level * rng.random((size, size)) * 10.0 ** rng.uniform(-4, 0, (size, size)) * (1 - np.eye(size))
    return exit_matrix(rng.random(size) * (not singular), moves)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("size", [1, 2, 5, 20])
def test_a_stack_of_mild_and_stiff_matrices_agrees_with_expm(size, singular):
    rng = np.random.default_rng(size)
    stack = np.array([random_exits(rng, size, level, singular) for level in np.geomspace(1e-9, 1e3, 60)])
    survival, mean, entrant = kernel.exponential(stack)
    expected = np.array([p_and_f(exits) for exits in stack])
    assert np.abs(survival - expected[:, 0]).max() < 1e-12
    assert np.abs(mean - expected[:, 1]).max() < 1e-12
    assert np.abs(np.eye(size) - mean - stack @ entrant).max() < 1e-11
    assert survival.min() >= 0


def test_a_ladder_with_equal_rates_gives_poisson_counts():
    survival = kernel.exponential(exit_matrix(np.zeros(5), 4 * np.eye(5, k=1)))[0]
    assert survival[:4, 0] == pytest.approx(np.exp(-4) * np.array([1, 4, 8, 32 / 3]), rel=1e-13)


@pytest.mark.parametrize("level", [0.1, 3, 50])
def test_survivors_and_person_years_agree_with_an_ode_solver(level):
    rng = np.random.default_rng(1)
    exits, present, entrants = random_exits(rng, 4, level, False), rng.random(4), rng.random(4)

    def change(_, y):
        return np.concatenate([entrants - exits @ y[:4], y[:4]])

    solved = solve_ivp(change, (0, 1), [*present, 0, 0, 0, 0], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    survival, mean, entrant = kernel.exponential(exits)
    assert survival @ present + mean @ entrants == pytest.approx(solved[:4], abs=1e-10)
    assert mean @ present + entrant @ entrants == pytest.approx(solved[4:], abs=1e-10)


def test_the_linear_form_with_ax_is_changs_formula():
    width, rate, ax = 5, 0.03, 1.2
    survival, mean = kernel.linear(np.array([[width * rate]]), np.array([(ax - width / 2) * rate]))
    dying = width * rate / (1 + (width - ax) * rate)
    assert survival.item() == pytest.approx(1 - dying)
    assert width * mean.item() == pytest.approx(width * (1 - dying) + ax * dying)
