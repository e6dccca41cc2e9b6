import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import banachvi as bvi

# The continuous equilibria, from their closed form: the parameters that are not the defaults;
# the multipliers, S(T), P(T) and welfares; the integrals of the controls.
CASES = {
    "both caps bind": (
        {},
        [2.1358685, 1.0882353, 20.0, 18.0, 38.0, 124.2490053, 63.8220588],
        [38.6413151, 15.3396712, 18.2857992, 29.1176471, 18.5294118, 0.0],
    ),
    "no cap binds": (
        {"E": [1000, 1000]},
        [0.0, 0.0, 47.8, 32.8, 80.6, 104.625, 16.275],
        [60.0, 10.0, 12.0, 40.0, 12.0, 0.0],
    ),
    "kinks inside the horizon": (
        {"b": [7, 6], "d": [0.9, 0.2], "rho": [0.2, 2.0], "E": [1000, 25], "P0": 5.0},
        [0.0, 0.0, 12.860746, 18.9107143, 36.7714603, -27.2537172, 23.191982],
        [25.6888889, 11.75, 11.5885714, 30.0, 18.0, 0.5785714],
    ),
}
FIRST, _, KINKS = CASES


def solved(name, method="auto", comm=None, **parameters):
    case = bvi.catalog.build("environmental-game", comm=comm, **CASES[name][0], **parameters)
    return case, bvi.solve(case.problem, method)


@pytest.mark.parametrize(
    ("name", "method", "p"),
    [
        *((name, "korpelevich-cut", 2) for name in CASES),
        *((FIRST, "korpelevich-cut", p) for p in (1.5, 3)),
        *((name, "auto", p) for name in CASES for p in (1.1, 1.5, 2, 3, 10)),
    ],
)
def test_the_continuous_equilibrium_is_met(name, method, p):
    case, result = solved(name, method, cells=2000, p=p)
    q = case.quantities(result)
    found = [*q["multipliers"], *q["S_T"], q["P_T"], *q["welfare"], *q["integrals"].values()]
    np.testing.assert_allclose(found, CASES[name][1] + CASES[name][2], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_piecewise_constant_controls_converge_with_order_one(name):
    coarse, fine = (case.error(r) for case, r in (solved(name, cells=n) for n in (40, 640)))
    assert np.log2(coarse / fine) / 4 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("degree", [1, 2])
def test_higher_degrees_are_exact_but_for_kinks(degree):
    for name in CASES.keys() - {KINKS}:
        case, result = solved(name, cells=5, degree=degree)
        assert case.error(result) < 1e-7
    sizes = 20 * 2 ** np.arange(6)
    errors = [case.error(r) for case, r in (solved(KINKS, cells=n, degree=degree) for n in sizes)]
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(1.5, abs=0.25)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("i", [0, 1])
def test_no_player_gains_by_deviating(name, i):
    n, j = 12, 1 - i
    game = bvi.catalog.lookup("environmental-game")(**CASES[name][0])
    case, result = solved(name, "korpelevich-cut", cells=n)
    order = np.argsort(result.x.function_space.tabulate_dof_coordinates()[:, 0])
    strategies, h = result.x.x.array.reshape(n, 2, 3)[order].transpose(1, 2, 0), game.T / n
    effect = [np.array([1, -game.gamma[k], -game.gamma[1 - k]]) for k in (0, 1)]

    def welfare(own):
        """(38), with P from (39) by time stepping."""
        e, home, abroad = own.reshape(3, n)
        growth = effect[i] @ own.reshape(3, n) + effect[j] @ strategies[j]
        P = game.P0 + h * np.cumsum([0, *growth])
        running = game.b[i] * e - e**2 / 2 - game.a[i] / 2 * home**2
        running -= game.a[j] * abroad * strategies[j][1] + game.a[j] / 2 * abroad**2
        return h * running.sum() - game.d[i] * np.trapezoid(P, dx=h) - game.rho[i] * P[-1]

    best = minimize(
        lambda own: -welfare(own),
        np.zeros(3 * n),
        method="SLSQP",
        bounds=[(0, game.b[i])] * n + [(0, None)] * 2 * n,
        constraints=LinearConstraint(h * np.repeat(effect[i], n), ub=game.E[i]),
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert welfare(strategies[i]) == pytest.approx(-best.fun, rel=1e-8)
    assert case.quantities(result)["welfare"][i] == pytest.approx(-best.fun, rel=1e-8)


@pytest.mark.parametrize(
    "parameters", [{"p": 1}, {"T": 0}, {"a": [1, 0]}, {"b": [1]}, {"cells": 0}, {"degree": -1}]
)
def test_bad_parameters_are_named(parameters):
    with pytest.raises(bvi.InputError, match=f"^{next(iter(parameters))} must be"):
        bvi.catalog.build("environmental-game", **parameters)
