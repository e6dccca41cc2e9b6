import numpy as np
import pytest

import banachvi as bvi


def harker(**parameters):
    return bvi.catalog.build("harker", **parameters).problem


def cournot(count, **options):
    def firm(i):
        return bvi.Player(lambda q: q[i] * (1 - (10 - q.sum())), bvi.Box(lower=0.0))

    return bvi.Game(count, [firm(i) for i in range(count)], **options)


def test_the_river_basin():
    result = bvi.solve(bvi.catalog.build("river-basin").problem)
    assert result.x == pytest.approx([21.1447960154, 16.0278534470, 2.7259627009], abs=1e-6)
    assert result.multipliers == pytest.approx([0.5743599994, 0], abs=1e-7)
    assert result.gains == pytest.approx([0, 0, 0], abs=1e-9)


def test_other_weights_give_another_generalised_equilibrium():
    weights = np.array([1.0, 1.2, 1.1])
    result = bvi.solve(bvi.catalog.build("river-basin", weights=weights).problem)
    station = np.array([3.25, 1.25, 4.125])
    kkt = np.zeros((4, 4))
    kkt[:3, :3] = np.diag([0.03, 0.11, 0.03]) + 0.01
    kkt[:3, 3], kkt[3, :3] = station / weights, station
    expected = np.linalg.solve(kkt, [2.9, 2.88, 2.85, 100])
    assert [*result.x, result.multipliers[0]] == pytest.approx(expected, abs=1e-6)
    assert result.gains == pytest.approx([0, 0, 0], abs=1e-9)


def test_harkers_game():
    result = bvi.solve(harker())
    assert result.x == pytest.approx([5, 9], abs=1e-6)
    assert result.costs == pytest.approx([-25, -81])


def test_gains_tell_generalised_equilibria_from_other_points():
    game = harker()
    assert game.gains([9.5, 5.5]) == pytest.approx([0, 0], abs=1e-9)
    # Player 0 would go to 17 - 4/3 but stops at 10; so would player 1, at 10 for 11.5.
    assert game.gains([1, 1]) == pytest.approx([183, 108])
    assert game.best_response(0, [1, 9]) == pytest.approx([5, 9], abs=1e-5)


@pytest.mark.parametrize("count", [1, 2, 12])
def test_cournot_with_any_number_of_firms(count):
    result = bvi.solve(cournot(count))
    assert result.x == pytest.approx(np.full(count, 9 / (count + 1)), abs=1e-7)
    assert result.gains == pytest.approx(np.zeros(count), abs=1e-10)


def test_players_with_several_entries_sets_and_gradients():
    target = np.array([3.0, 4.0])
    players = [
        bvi.Player(lambda x: np.sum((x[[0, 2]] - target) ** 2), bvi.Ball(1.0), owns=[0, 2]),
        bvi.Player(lambda x: (x[1] - x[0]) ** 2, owns=1, gradient=lambda x: 2 * (x[1] - x[0])),
    ]
    result = bvi.solve(bvi.Game(3, players))
    assert result.strategies[0] == pytest.approx([0.6, 0.8], abs=1e-7)
    assert result.strategies[1] == pytest.approx([0.6], abs=1e-7)
    assert result.gains == pytest.approx([0, 0], abs=1e-9)


def test_a_strategy_keeps_the_order_of_its_indices():
    def cost(x):
        return np.sum((x - 5) ** 2)

    player = bvi.Player(cost, bvi.Box(upper=[1, 2]), owns=[1, 0])
    result = bvi.solve(bvi.Game(2, [player]))
    assert result.x == pytest.approx([2, 1])
    assert result.strategies[0] == pytest.approx([1, 2])


def test_a_stationary_point_that_is_no_equilibrium_shows_in_the_gains():
    players = [
        bvi.Player(lambda x: -(x[0] ** 2), bvi.Box(-1.0, 1.0)),
        bvi.Player(lambda x: (x[1] - 1) ** 2),
    ]
    assert bvi.solve(bvi.Game(2, players)).gains == pytest.approx([1, 0], abs=1e-9)


def test_a_wrong_gradient_shows_in_the_gains():
    player = bvi.Player(lambda x: (x[0] - 2) ** 2, gradient=lambda x: x - 1)
    assert bvi.solve(bvi.Game(1, [player])).gains[0] > 0.01


def test_the_certificate_can_be_left_out():
    assert np.isnan(bvi.solve(cournot(2, certify=False)).gains).all()


def test_a_cost_that_is_not_finite_is_named():
    players = [bvi.Player(lambda x: x[0] ** 2), bvi.Player(lambda x: np.log(x[1] - 1), name="Ida")]
    with pytest.raises(bvi.ConvergenceError, match="cost of player 'Ida'"):
        bvi.solve(bvi.Game(2, players))


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: bvi.Game(2, [np.sum, np.sum]), "list of one or more Player"),
        (lambda: bvi.Game(3, [bvi.Player(np.sum)]), "no player owns 2"),
        (lambda: bvi.Game(1, [bvi.Player(np.sum), bvi.Player(np.sum, owns=0)]), "the same entries"),
        (lambda: bvi.Game(1, [bvi.Player(np.sum, owns=4)]), "no component 4"),
        (lambda: bvi.solve(bvi.Game(1, [bvi.Player(lambda x: np.nan, gradient=np.sin)])), "finite"),
        (lambda: bvi.Player(np.sum, weight=0), "weight"),
        (lambda: bvi.Player(np.sum, [0, 1]), "owns="),
        (lambda: harker().best_response(2, [0, 0]), "no player 2"),
        (lambda: harker().gains([10, 10]), "outside"),
    ],
)
def test_bad_input(attempt, cause):
    with pytest.raises(bvi.InputError, match=cause):
        attempt()
