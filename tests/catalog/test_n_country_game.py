import numpy as np
import pytest
import scipy.optimize

import banachvi as bvi

KINKS = {"b": [7, 6], "d": [0.9, 0.2], "rho": [0.2, 2.0], "E": [1000, 25], "P0": 5.0}


def solved(comm, name="n-country-game", **parameters):
    case = bvi.catalog.build(name, comm=comm, **parameters)
    result = bvi.solve(case.problem, tol=1e-10)
    return case.problem, result, case.quantities(result)


@pytest.mark.parametrize(
    "parameters", [pytest.param({}, marks=pytest.mark.parallel), {"E": [1000, 1000]}, KINKS]
)
def test_two_countries_give_the_environmental_game(comm, parameters):
    _, _, expected = solved(comm, "environmental-game", cells=50, **parameters)
    _, _, found = solved(comm, countries=2, compare=False, cells=50, **parameters)
    for name in ("multipliers", "S_T", "P_T", "welfare"):
        assert found[name] == pytest.approx(expected[name], rel=1e-8, abs=1e-8)
    assert found["gains"] == pytest.approx([0, 0], abs=1e-8)


def test_the_three_regimes_without_caps(comm):
    """Like countries with the price m emit b - m and invest gamma m / a at home alone."""
    like = {"a": 2, "b": 10, "d": 0.1, "rho": 0.5, "gamma": 0.5, "E": 1000}
    _, _, found = solved(comm, cells=200, **{name: [value] * 4 for name, value in like.items()})
    mean, mean_square, effect = 1.0, 1 + 1 / 12, 1 + 0.5**2 / 2  # of m = 0.1 (10 - t) + 0.5
    for regime, k in [("equilibrium", 1), ("autarky", 1), ("cooperation", 4)]:
        welfare = 10 * (
            50 - effect * k**2 * mean_square / 2 - 4 * (10 * mean - effect * k * mean_square)
        )
        outcome = found["comparison"][regime]
        assert outcome["P_T"] == pytest.approx(40 * (10 - effect * k * mean))
        assert outcome["welfare"] == pytest.approx([welfare] * 4, rel=1e-4)


def test_no_country_gains_by_an_independent_optimiser(comm):
    cells, h = 4, 2.5
    a, b, gamma = np.linspace([2, 10, 0.5], [1, 6, 0.6], 3).T
    d, rho, caps = np.array([0.9, 0.8, 0.1]), np.array([1, 0.7, 0.5]), np.array([5, 40, 18])
    game, result, found = solved(comm, cells=cells, d=d, rho=rho, E=caps)
    controls = game.trajectory(result.x).controls.reshape(cells, 3, 4)
    assert (controls[:, :2, 3] > 0.1).all(axis=1).any()  # two foreigners in one country

    def outcome(i, own):
        u = controls.copy()
        u[:, i] = own.reshape(cells, 4)
        e, investment = u[:, :, 0], u[:, :, 1:]
        home = investment[:, range(3), range(3)]
        foreign = investment.sum(axis=1) - home
        unit_cost = a * np.where(np.arange(3) == i, home / 2, home + foreign / 2)
        flows = h * (e - investment @ gamma)
        P = np.r_[0, np.cumsum(flows.sum(axis=1))]
        running = b[i] * e[:, i] - e[:, i] ** 2 / 2 - (unit_cost * investment[:, i]).sum(axis=1)
        welfare = h * running.sum() - d[i] * np.trapezoid(P, dx=h) - rho[i] * P[-1]
        return welfare, caps[i] - flows[:, i].sum()

    for i in range(3):
        best = scipy.optimize.minimize(
            lambda own, i=i: -outcome(i, own)[0],
            np.ones(4 * cells),
            method="SLSQP",
            bounds=[(0, b[i]), *[(0, None)] * 3] * cells,
            constraints={"type": "ineq", "fun": lambda own, i=i: outcome(i, own)[1]},
            tol=1e-10,
        )
        assert found["welfare"][i] == pytest.approx(-best.fun, abs=1e-5)
    totals = {name: regime["total_welfare"] for name, regime in found["comparison"].items()}
    assert max(totals, key=totals.get) == "cooperation"


def test_lists_must_agree(comm):
    with pytest.raises(bvi.InputError, match="b has 3 entries, for 2 countries"):
        bvi.catalog.build("n-country-game", comm=comm, a=[1, 2], b=[1, 2, 3])
