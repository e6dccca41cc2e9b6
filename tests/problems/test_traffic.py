import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

import banachvi as bvi


def parallel(cost, demand=3.0, count=3):
    return bvi.TrafficEquilibrium([(1, 2)] * count, cost, pairs=[(1, 2)], demand=demand)


def linear(free_flow):
    """The costs free_flow + x."""
    return bvi.BPR(free_flow_time=free_flow, capacity=free_flow, b=1, power=1)


def grid(side, rng):
    points = np.array([(x, y) for x in range(side) for y in range(side)])
    blocks = np.abs(points[:, None] - points).sum(axis=2)
    return np.argwhere(blocks == 1), rng.permutation(np.argwhere(blocks > 0))


def least_costs_by_scipy(links, pairs, costs):
    return dijkstra(sparse.csr_array((costs, tuple(links.T))))[tuple(pairs.T)]


def assert_is_equilibrium(result, cost, demand, tol):
    """Wardrop's conditions, from the link flows alone."""
    links, pairs, flows = result.problem.links, result.problem.pairs, result.x
    least = least_costs_by_scipy(links, pairs, cost(flows))
    trips = demand(least)
    outflow = np.bincount(links[:, 0], flows) - np.bincount(links[:, 1], flows)
    supply = np.bincount(pairs[:, 0], trips) - np.bincount(pairs[:, 1], trips)
    assert flows.min() >= 0
    assert outflow == pytest.approx(supply, abs=tol * trips.sum())
    assert trips @ least == pytest.approx(flows @ cost(flows), rel=tol)


@pytest.mark.parametrize("cost", [linear([1, 2, 10]), lambda x: x + np.array([1, 2, 10])])
def test_parallel_links(cost):
    result = bvi.solve(parallel(cost), tol=1e-14)
    assert result.x == pytest.approx([2, 1, 0], abs=1e-13)
    assert result.least_costs == pytest.approx([3])
    assert result.routes(0) == [([0], pytest.approx(2)), ([1], pytest.approx(1))]
    assert result.method == "route-generation"


def test_an_unreachable_pair_is_named_unless_nobody_travels():
    def problem(trips):
        pairs = [("home", "work"), ("home", "island")]
        return bvi.TrafficEquilibrium([("home", "work")], linear(1), pairs=pairs, demand=[3, trips])

    with pytest.raises(bvi.InputError, match="no route from origin home to destination island"):
        bvi.solve(problem(1))
    assert bvi.solve(problem(0)).least_costs == pytest.approx([4, np.inf])


def test_a_stall_is_reported_as_one():
    # No split of 3 trips gives both links the same cost.
    problem = parallel(lambda x: np.array([1.0 + 2 * (x[0] > 1), 2.0]), count=2)
    result = bvi.solve(problem, check=False)
    assert result.status == "stalled"
    assert result.residual > 0.1


def test_braess_paradox():
    def solved(count):
        links = [(1, 3), (1, 4), (3, 2), (4, 2), (3, 4)][:count]
        free_flow, slopes = np.array([[0, 50, 50, 0, 10], [10, 1, 1, 10, 1]])[:, :count]
        problem = bvi.TrafficEquilibrium(
            links, lambda x: free_flow + slopes * x, pairs=[(1, 2)], demand=6
        )
        return bvi.solve(problem, tol=1e-12)

    assert solved(4).least_costs == pytest.approx([83])
    assert solved(5).least_costs == pytest.approx([92])
    assert sorted(links for links, _ in solved(5).routes(0)) == [[0, 2], [0, 4, 3], [1, 3]]


@pytest.mark.parametrize("power", [0.1, 0.5, 1.5, 16.83])
def test_fractional_powers_against_a_link_of_constant_cost(power):
    cost = bvi.BPR(free_flow_time=[1, 1.5], capacity=1, b=[1, 0], power=power)
    result = bvi.solve(parallel(cost, demand=100, count=2), tol=1e-12)
    assert result.x[0] == pytest.approx(0.5 ** (1 / power), rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "load", "cost_unit", "flow_unit"),
    [(0, 1, 1, 1), (1, 30, 1, 1), (2, 3, 1e-10, 1e8), (3, 3, 1e10, 1e-8)],
)
def test_random_networks_with_free_constant_and_jammed_links(seed, load, cost_unit, flow_unit):
    rng = np.random.default_rng(seed)
    links, pairs = grid(6, rng)
    time = cost_unit * rng.choice([0, 1, 2, 3.7], len(links), p=[0.1, 0.3, 0.3, 0.3])
    capacity = flow_unit * rng.uniform(3, 30, len(links))
    b, power = rng.choice([0, 0.15, 1], len(links)), rng.choice([0, 0.5, 1, 4, 5.5], len(links))
    demand = load * flow_unit * rng.random(len(pairs)) ** 4
    cost = bvi.BPR(free_flow_time=time, capacity=capacity, b=b, power=power)
    result = bvi.solve(bvi.TrafficEquilibrium(links, cost, pairs=pairs, demand=demand), tol=1e-11)
    assert_is_equilibrium(
        result, lambda x: time * (1 + b * (x / capacity) ** power), lambda u: demand, 2e-11
    )


@pytest.mark.parametrize(
    "demand", [lambda u: 9 * np.exp(-u / 2), lambda u: np.maximum(12 - 3 * u, 0), lambda u: 9 / u]
)
def test_elastic_demand_on_parallel_links(demand):
    free_flow = np.array([1, 2, 10])
    cost = brentq(lambda u: np.maximum(u - free_flow, 0).sum() - demand(u), 1, 20, xtol=1e-14)
    result = bvi.solve(parallel(linear(free_flow), demand), tol=1e-12)
    assert result.x == pytest.approx(np.maximum(cost - free_flow, 0), abs=1e-10)
    assert result.trips == pytest.approx([demand(cost)])


def test_travel_too_dear_for_anyone():
    result = bvi.solve(parallel(linear([5, 6, 7]), lambda u: np.maximum(4 - u, 0)))
    assert not result.x.any()


def test_costs_that_only_rotate():
    rotation = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    assert bvi.solve(parallel(lambda x: 10 + rotation @ x)).x == pytest.approx(1, abs=1e-6)


def test_a_cost_with_a_pole_at_the_capacity():
    capacity = np.array([3.5, 1, 0.5])
    problem = parallel(lambda x: np.where(x < capacity, 1 / (capacity - x), np.inf), demand=3.4)
    assert bvi.solve(problem, tol=1e-12).x == pytest.approx([2.95, 0.45, 0])


def test_opposing_traffic_and_demands_that_depend_on_each_other():
    rng = np.random.default_rng(4)
    links, pairs = grid(5, rng)
    opposite = np.lexsort(links.T)
    weights, trips = rng.uniform(0, 0.5, len(links)), rng.random(len(pairs))

    def cost(x):
        return 1 + ((x + weights * x[opposite]) / 10) ** 4

    def demand(u):
        return trips * np.clip(2 - u / 5 + u.mean() / 50, 0, 2)

    result = bvi.solve(bvi.TrafficEquilibrium(links, cost, pairs=pairs, demand=demand), tol=1e-10)
    assert (result.trips == 0).any()
    assert_is_equilibrium(result, cost, demand, 1e-9)


def test_a_run_cut_short_reports_the_gap_of_its_flows_and_goes_on_from_them():
    problem = bvi.catalog.build("traffic").problem
    early = bvi.solve(problem, max_iter=2, check=False)
    least = least_costs_by_scipy(problem.links, problem.pairs, early.costs)
    assert early.status == "max_iterations"
    assert early.residual == pytest.approx(1 - problem.demand @ least / (early.x @ early.costs))
    resumed = bvi.solve(problem, x0=early.x, tol=1e-12)
    assert resumed.x == pytest.approx(bvi.solve(problem, tol=1e-12).x, abs=1e-4)


def test_a_cost_that_overflows_on_the_way_is_named():
    problem = parallel(bvi.BPR(free_flow_time=1, capacity=1e-100), count=1)
    with pytest.raises(bvi.ConvergenceError, match=r"non_finite.*link 1 -> 2: the cost is not fin"):
        bvi.solve(problem)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": lambda x: x + np.array([1, np.nan])}, "link 2 -> 3: the cost is not finite"),
        ({"cost": lambda x: x - 1}, "link 1 -> 2: the cost is negative"),
        ({"cost": lambda x: np.ones(3)}, "shape"),
        ({"cost": linear([1, np.inf])}, "link 2 -> 3: free_flow_time is not finite"),
        ({"cost": linear([1, 2, 3])}, "free_flow_time must be one number or 2"),
        ({"cost": [1, 2]}, "cost must be BPR or a function"),
        ({"demand": -1}, "origin 1 to destination 3: the demand is negative"),
        ({"demand": lambda u: 1 - u}, "origin 1 to destination 3: the demand is negative"),
        ({"demand": "many"}, "the demand must be real numbers"),
        ({"links": [(1, 2), (2,)]}, "links must be a list of"),
        ({"links": [(1, 2), (2, 3.5)]}, "links must be a list of"),
        ({"pairs": []}, "pairs is empty"),
        ({"no_through": [2]}, "no route from origin 1 to destination 3"),
        ({"no_through": [7]}, "no_through names the node 7"),
        ({"no_through": 2}, "no_through must be a list"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"links": [(1, 2), (2, 3)], "cost": linear(1), "pairs": [(1, 3)], "demand": 1}
    with pytest.raises(bvi.InputError, match=message):
        bvi.solve(bvi.TrafficEquilibrium(**arguments | changes))


@pytest.mark.parametrize("options", [{"method": "extragradient"}, {"geometry": bvi.Euclidean(3)}])
def test_what_does_not_apply_is_refused(options):
    with pytest.raises(bvi.InputError, match="route-generation"):
        bvi.solve(parallel(linear(1)), **options)


def test_demands_that_mostly_rotate():
    def demand(u):
        return np.maximum(5 + np.array([[-0.1, 2], [-2, -0.1]]) @ (u - 6), 0)

    links = [(1, 2), (3, 4)]
    problem = bvi.TrafficEquilibrium(links, linear(1), pairs=links, demand=demand)
    assert bvi.solve(problem).x == pytest.approx([5, 5])


@pytest.mark.parametrize("name", ["traffic", "elastic-traffic"])
def test_a_checkpoint_keeps_the_routes(tmp_path, name):
    problem, file = bvi.catalog.build(name).problem, tmp_path / "run.h5"
    whole = bvi.solve(problem)
    bvi.solve(problem, max_iter=3, check=False, checkpoint=file)
    resumed = bvi.solve(problem, checkpoint=file, resume=True)
    assert resumed.x == pytest.approx(whole.x, rel=1e-6, abs=1e-6)
    assert resumed.iterations <= whole.iterations + 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": 4}, "another demand"),
        ({"pairs": [(1, 2)]}, "do not join"),
        ({"no_through": [2]}, "do not join"),
    ],
)
def test_a_checkpoint_of_other_trips_is_refused(tmp_path, changes, message):
    links, file = [(1, 2), (2, 3), (1, 3)], tmp_path / "run.h5"
    arguments = {"links": links, "cost": linear(1), "pairs": [(1, 3)], "demand": 3}
    bvi.solve(bvi.TrafficEquilibrium(**arguments), checkpoint=file)
    with pytest.raises(bvi.InputError, match=message):
        bvi.solve(bvi.TrafficEquilibrium(**arguments | changes), checkpoint=file, resume=True)
