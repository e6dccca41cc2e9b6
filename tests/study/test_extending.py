import numpy as np
import pytest
from scipy.special import expit, kl_div, logit

import banachvi as bvi
from banachvi.methods import Method, State

ENTROPY = {"derivative": np.log, "inverse": np.exp, "curvature": np.reciprocal}


def entropy(**changes):
    return bvi.PointwiseBregman(
        lambda t: t * np.log(t) - t, **ENTROPY | changes, domain=(0, np.inf)
    )


class MirrorStep(Method):
    def step(self, run, state):
        return State(run.descend(state.x, run.T(state.x), 0.7))


def test_an_entropy_step_on_the_simplex_is_multiplicative():
    x0, cost = np.array([0.2, 0.3, 0.5]), np.array([1.0, -2.0, 30.0])
    problem = bvi.VI(bvi.Euclidean(3), lambda x: cost, bvi.Simplex())
    x = bvi.solve(problem, MirrorStep(), x0=x0, geometry=entropy(), max_iter=1, check=False).x
    weights = x0 * np.exp(-0.7 * cost)
    assert x == pytest.approx(weights / weights.sum(), rel=1e-12, abs=0)


def test_the_entropys_distance_is_kullback_and_leiblers_without_cancellation():
    g, y = entropy().on(bvi.Euclidean(3)), np.array([1e-8, 0.3, 2.0])
    for x in (np.array([0.0, 1.0, 0.1]), 1.0005 * y):
        assert g.bregman(x, y) == pytest.approx(kl_div(x, y).sum(), rel=1e-6)
    assert g.bregman((1 + 1e-9) * y, y) == pytest.approx(0.5e-18 * y.sum(), rel=1e-5, abs=0)


def test_a_bounded_domain():
    fermi = bvi.PointwiseBregman(
        lambda t: t * np.log(t) + (1 - t) * np.log1p(-t),
        derivative=logit,
        inverse=expit,
        curvature=lambda t: 1 / (t * (1 - t)),
        domain=(0, 1),
    )
    levels = np.linspace(-8, 8, 9)
    problem = bvi.VI(bvi.Euclidean(9), lambda x: logit(x) - levels, bvi.Box(0, 1), x0=0.5)
    assert bvi.solve(problem, "extragradient", geometry=fermi).x == pytest.approx(
        expit(levels), abs=1e-7
    )


@pytest.mark.parametrize("name", ENTROPY)
def test_a_slip_in_the_calculus_is_named(name):
    with pytest.raises(bvi.InputError, match=f"{name} is not"):
        entropy(**{name: np.sqrt})


def test_entropy_refuses_a_start_on_its_boundary():
    problem = bvi.VI(bvi.Euclidean(2), lambda x: x - 1, bvi.Box(0))
    with pytest.raises(bvi.InputError, match="strictly between 0 and inf"):
        bvi.solve(problem, "extragradient", geometry=entropy())


def test_a_methods_file_may_import_its_neighbour_and_have_a_main_part(tmp_path):
    (tmp_path / "step_sizes_of_mine.py").write_text("TAU = 1.0\n")
    (tmp_path / "mine.py").write_text(
        "from step_sizes_of_mine import TAU\nfrom banachvi.methods import Method, State\n"
        "class Mine(Method):\n    def step(self, run, state):\n"
        "        return State(run.descend(state.x, run.T(state.x), TAU))\n"
        "assert __name__ != '__main__'\n"
    )
    result = bvi.solve(bvi.VI(bvi.Euclidean(1), lambda x: x - 2), str(tmp_path / "mine.py"))
    assert (result.method, result.iterations, result.x[0]) == ("Mine", 1, 2)
