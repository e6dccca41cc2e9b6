import numpy as np
import pytest
import scipy.integrate

import banachvi as bvi

pytestmark = pytest.mark.parallel


def test_a_regulator_converges_to_its_closed_form_at_second_order(comm):
    """x' = u with the cost (x^2 + u^2) / 2 has the value tanh(T) x0^2 / 2."""
    errors = []
    for cells in (10, 20):
        game = bvi.DifferentialGame(
            0.0, [bvi.LQPlayer(1.0, Q=1.0)], horizon=2, initial=1.0, cells=cells, comm=comm
        )
        errors.append(bvi.solve(game).costs[0] - np.tanh(2) / 2)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


def test_two_players_agree_with_pontryagins_boundary_value_problem(comm):
    def A(t):
        return np.array([[0, 1], [-1 - t, -0.2]])

    def c(t):
        return np.array([0, np.sin(t)])

    B = [np.array([[0.0], [1.0]]), np.array([[1.0, 0.0], [0.5, 1.0]])]
    Q, Q_T = [np.diag([2.0, 0.0]), np.array([[1, 0.3], [0.3, 1]])], [np.eye(2), np.zeros((2, 2))]
    q, q_T = [np.array([-1.0, 0]), np.zeros(2)], [np.zeros(2), np.array([0.5, -1])]
    N = [np.array([[0.1], [0.2]]), np.zeros((2, 2))]
    R_second = np.array([[7, 0.4, 0], [0.4, 2, 0], [0, 0, 1]])  # couples it to the first's control

    def controls(y):
        first = -(B[0].T @ y[2:4] + N[0].T @ y[:2] + 0.3) / 1.5
        second = -np.linalg.solve(R_second[1:, 1:], B[1].T @ y[4:] + R_second[1:, :1] @ first)
        return first, second

    def slopes(t, y):
        u = controls(y)
        adjoints = [
            -(A(t).T @ y[2 + 2 * i :][:2] + Q[i] @ y[:2] + N[i] @ u[i] + q[i]) for i in (0, 1)
        ]
        return np.concatenate([A(t) @ y[:2] + B[0] @ u[0] + B[1] @ u[1] + c(t), *adjoints])

    def ends(first, last):
        adjoints = [last[2 + 2 * i :][:2] - Q_T[i] @ last[:2] - q_T[i] for i in (0, 1)]
        return np.concatenate([first[:2] - [1, 0], *adjoints])

    exact = scipy.integrate.solve_bvp(
        lambda ts, ys: np.transpose([slopes(t, y) for t, y in zip(ts, ys.T, strict=True)]),
        ends,
        np.linspace(0, 2, 40),
        np.zeros((6, 40)),
        tol=1e-5,
    ).sol
    players = [
        bvi.LQPlayer(B[0], Q=Q[0], N=N[0], R=1.5, q=q[0], r=0.3, Q_T=1.0),
        bvi.LQPlayer(B[1], Q=Q[1], R=R_second, q_T=q_T[1]),
    ]
    game = bvi.DifferentialGame(A, players, horizon=2, initial=[1, 0], c=c, cells=400, comm=comm)
    result = bvi.solve(game)
    times, states, found = game.trajectory(result.x)
    assert states == pytest.approx(exact(times)[:2].T, abs=2e-5)
    expected = [np.concatenate(controls(y)) for y in exact((times[1:] + times[:-1]) / 2).T]
    assert found == pytest.approx(np.array(expected), abs=2e-5)
    assert result.gains == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize("cells", [1, 2, 7])
@pytest.mark.parametrize("rate", [0.5, -1e4])
def test_states_and_costs_are_exact_however_stiff(comm, cells, rate):
    player = bvi.LQPlayer(1.0, Q=2.0, R=0.0, lower=1.0, upper=1.0)
    game = bvi.DifferentialGame(rate, [player], horizon=1, cells=cells, comm=comm)
    result = bvi.solve(game)
    integral = (np.expm1(2 * rate) / (2 * rate) - 2 * np.expm1(rate) / rate + 1) / rate**2
    assert result.final_state == pytest.approx([np.expm1(rate) / rate], rel=1e-11)
    assert result.costs == pytest.approx([integral], rel=1e-11)


def test_terminal_equalities_steer_a_cart(comm):
    """The least effort that moves a cart by 1 and stops it is u = 6 - 12 t."""
    ends = [
        bvi.LQConstraint(limit, terminal=row, equality=True)
        for limit, row in [(1, [1, 0]), (0, [0, 1])]
    ]
    game = bvi.DifferentialGame(
        [[0, 1], [0, 0]], [bvi.LQPlayer([0, 1])], horizon=1, constraints=ends, cells=200, comm=comm
    )
    result = bvi.solve(game)
    assert result.costs == pytest.approx([6], rel=1e-4)
    assert result.multipliers == pytest.approx([-12, 6], rel=1e-4)


def test_an_integral_constraint_and_moving_bounds(comm):
    """With x' = u1 + u2 + 1, the integral of x is 1/2 plus that of (1 - t)(u1 + u2)."""
    players = [bvi.LQPlayer(1.0, r=-1.0), bvi.LQPlayer(1.0, r=-9.0, upper=lambda t: t)]
    cap = bvi.LQConstraint(1.5, state=1.0, control=[0, 1])
    game = bvi.DifferentialGame(
        0.0, players, horizon=1, c=1.0, constraints=[cap], cells=200, comm=comm
    )
    result = bvi.solve(game)
    times, _, controls = game.trajectory(result.x)
    t = (times[1:] + times[:-1]) / 2
    assert result.multipliers == pytest.approx([0.5], abs=1e-4)
    assert controls == pytest.approx(np.c_[1 - 0.5 * (1 - t), t], abs=1e-4)


@pytest.mark.parametrize(
    ("A", "player", "options", "cause"),
    [
        (np.eye(3), bvi.LQPlayer([0, 1]), {}, r"A has shape \(3, 3\)"),
        (0.0, bvi.LQPlayer([0, 1], R=np.eye(2)), {}, "R of player 0 has shape"),
        (0.0, bvi.LQPlayer(1.0, Q=np.nan, name="Ida"), {}, "Q of player 'Ida' must be finite"),
        (lambda t: np.inf if t > 0.9 else 0.0, bvi.LQPlayer(1.0), {}, "A must be finite"),
        (0.0, bvi.LQPlayer(1.0, Q_T=np.exp), {}, "one instant"),
        (0.0, bvi.LQPlayer(1.0), {"horizon": 0}, "horizon"),
        (0.0, bvi.LQPlayer(1.0), {"cells": 10**14}, "cannot fit"),
        (
            0.0,
            bvi.LQPlayer(1.0, lower=0),
            {"constraints": [bvi.LQConstraint(-1, terminal=1)]},
            "empty",
        ),
    ],
)
def test_bad_input(comm, A, player, options, cause):
    with pytest.raises(bvi.InputError, match=cause):
        bvi.solve(
            bvi.DifferentialGame(A, [player], **{"horizon": 1, "cells": 10, **options}, comm=comm)
        )
